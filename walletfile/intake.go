package walletfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

const (
	maxFileBytes = 256 << 20
	maxLineBytes = 1 << 20 // of a list or sheet, and of the whole of another text form
	maxItems     = 5_000_000
	maxIndexes   = 5_000_000 // of a range or a gap
)

var (
	errTooMany = errors.New("the file has more than the limit of 5 million items; split it")
	errNothing = errors.New("the file holds no address, extended public key or descriptor")
)

// An intake is one file on its way to a File. The forms put into it what they find.
type intake struct {
	File
	text   string // with \n for every line ending; UTF-8 unless in an unnamed code page
	net    *chaincfg.Params
	column string

	branches []branch            // the entries' descriptors, other than addresses
	listed   map[string]struct{} // the descriptors that addListed has seen
}

type branch struct {
	*descriptor.Descriptor
	entry int
}

func open(r io.Reader, net *chaincfg.Params, opts Options) (*intake, error) {
	im := &intake{net: net, column: opts.Column, listed: map[string]struct{}{}}
	return im, im.load(r, opts.Encoding)
}

func (im *intake) load(r io.Reader, encoding string) (err error) {
	if im.text, err = readText(r, encoding); err != nil {
		return err
	}
	if offset := findPrivateKey(im.text); offset >= 0 {
		return atLine(im.lineAt(offset), im.explainSecret(offset))
	}
	return nil
}

var fieldBefore = lazy.Regexp(`"([a-z_0-9/']{1,20})"\s*:\s*"[^"]*$`)

// explainSecret names the form and the field that hold the private key at offset.
func (im *intake) explainSecret(offset int) error {
	err := descriptor.ErrSecret
	if field := fieldBefore().FindStringSubmatch(im.text[max(offset-1<<10, 0):offset]); field != nil {
		err = fmt.Errorf("%q: %w", field[1], err)
	}
	trial := &intake{text: im.text, net: im.net, listed: map[string]struct{}{}}
	if looksLikeJSON(im.text) {
		_ = trial.read() // only the form matters
	}
	if trial.Form == "" {
		return err
	}
	return fmt.Errorf("%s: %w", trial.Form, err)
}

// add checks an entry and keeps it, with its label if it has one.
func (im *intake) add(entry Entry, label string) error {
	descriptors, note, err := descriptor.Parse(entry.Item, im.net)
	if err != nil {
		return err
	}
	im.note(note)
	return cmp.Or(im.keep(entry, descriptors), im.labelItem(entry.Item, descriptors, label))
}

// addExport is add for a wallet's descriptor, in which a key without a path
// stands for its account.
func (im *intake) addExport(entry Entry) error {
	entry, err := annotated(entry)
	if err != nil {
		return err
	}
	entry.Item = descriptor.WithBranches(specterBranches.Replace(entry.Item))
	return im.add(entry, "")
}

// addListed is add for a line of a list, which may repeat another: Sparrow
// lists each branch in a multipath descriptor and again alone.
func (im *intake) addListed(item string) ([]*descriptor.Descriptor, error) {
	descriptors, note, err := descriptor.Parse(item, im.net)
	if err != nil {
		return nil, err
	}
	known := len(im.listed)
	for _, d := range descriptors {
		im.listed[d.String()] = struct{}{}
	}
	if len(im.listed) == known {
		return descriptors, nil
	}
	// By the standard this is one key, and by some wallets' habit its account.
	if d := descriptors[0]; note != "" && !d.Ranged() && descriptor.WithBranches(d.String()) != d.String() {
		note = "a descriptor's extended key has no path, so both the key itself and its account, /<0;1>/*, are watched"
		err = im.addExport(Entry{Item: item})
	} else {
		err = im.addImpliedAccount(item, d)
	}
	im.note(note)
	return descriptors, cmp.Or(err, im.keep(Entry{Item: item}, descriptors))
}

// addImpliedAccount adds the wallet that Nunchuk would mean by item, if that is
// not what the standard means. It goes first, so that new addresses are its own.
func (im *intake) addImpliedAccount(item string, d *descriptor.Descriptor) error {
	account := d.ImpliedAccount()
	if account == "" {
		return nil
	}
	im.note("the descriptor has /* straight after an account's key, which is how Nunchuk writes /<0;1>/*: both readings are watched, and new addresses come from /0/*")
	entry, err := annotated(Entry{Item: item})
	entry.Item = account
	return cmp.Or(err, im.add(entry, ""))
}

func (im *intake) keep(entry Entry, descriptors []*descriptor.Descriptor) (err error) {
	if len(im.Entries) == maxItems {
		return errTooMany
	}
	if descriptor.AnnotationsOf(entry.Item) != (descriptor.Annotations{}) {
		entry, err = annotated(entry)
	}
	for _, d := range descriptors {
		if label.AddressOf(d) == "" {
			im.branches = append(im.branches, branch{d, len(im.Entries)})
		}
	}
	im.Entries = append(im.Entries, entry)
	return err
}

// annotated verifies a descriptor's checksum and drops it, and moves its
// annotations into the entry.
func annotated(entry Entry) (Entry, error) {
	body, a, err := descriptor.Unwrap(trim(entry.Item))
	if a.Gap > maxIndexes {
		err = fmt.Errorf("the annotation gl is over the limit of %d", maxIndexes)
	}
	if entry.Time.IsZero() && a.Height > 0 && (entry.Height == 0 || a.Height < entry.Height) {
		entry.Height = a.Height
	}
	entry.Item, entry.Gap = body, max(entry.Gap, a.Gap)
	return entry, err
}

func (im *intake) note(note string) {
	if note != "" && !slices.Contains(im.Notes, note) {
		im.Notes = append(im.Notes, note)
	}
}

// A line is one of a text form's, trimmed.
type line struct {
	number int
	text   string
}

func (l line) isComment() bool { return strings.HasPrefix(l.text, "#") }

// lines returns those that are not blank, for the text forms that hold one wallet.
func (im *intake) lines() ([]line, error) {
	if len(im.text) > maxLineBytes {
		return nil, errors.New("the file is over the limit of 1 MiB for its form")
	}
	var lines []line
	for i, text := range strings.Split(im.text, "\n") {
		if err := im.refuseSecret(text); err != nil {
			return nil, atLine(i+1, err)
		}
		if text = trim(text); text != "" {
			lines = append(lines, line{i + 1, text})
		}
	}
	return lines, nil
}

// statements is lines without the comments.
func (im *intake) statements() ([]line, error) {
	lines, err := im.lines()
	return slices.DeleteFunc(lines, line.isComment), err
}

type lineError struct {
	line int
	err  error
}

func (e lineError) Error() string { return fmt.Sprintf("line %d: %v", e.line, e.err) }
func (e lineError) Unwrap() error { return e.err }

func atLine(line int, err error) error {
	if err == nil {
		return nil
	}
	return lineError{line, err}
}
