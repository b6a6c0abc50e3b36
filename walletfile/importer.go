package walletfile

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/label"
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

// An importer builds the File of one input. Each form's reader adds to it what it finds.
type importer struct {
	File
	*source
	net     *chaincfg.Params
	options Options
	again   io.Reader // the same file, to count its rows; nil if it is small or cannot be read twice

	branches []branch               // the entries' descriptors, other than addresses
	listed   map[listedKey]struct{} // the descriptors that addListed has seen
	active   []int                  // the entries that Bitcoin Core marks as active
}

// A branch is a descriptor, with the index of the entry that it came from.
type branch struct {
	*descriptor.Descriptor
	entry int
}

// A listedKey is half of a descriptor's SHA-256, which takes far less memory than its text.
type listedKey [16]byte

func newImporter(net *chaincfg.Params, opts Options) *importer {
	return &importer{net: net, options: opts, listed: map[listedKey]struct{}{}}
}

func open(r io.Reader, net *chaincfg.Params, opts Options) (*importer, error) {
	im := newImporter(net, opts)
	return im, im.load(r, opts.Encoding)
}

// load starts on a file, which takes the place of the one being read.
func (im *importer) load(r io.Reader, encoding string) (err error) {
	im.again = secondReader(r)
	im.source, err = openSource(r, encoding)
	if errors.Is(err, descriptor.ErrSecret) && looksLikeJSON(im.text) {
		trial := newImporter(im.net, Options{})
		trial.source = &source{text: im.text, ended: true}
		_ = trial.read() // only the form matters
		if trial.Form != "" {
			return inForm(trial.Form, err)
		}
	}
	return err
}

// add checks an entry and keeps it, with its label if it has one.
func (im *importer) add(entry Entry, label string) error {
	descriptors, note, err := descriptor.Parse(entry.Item, im.net)
	if err != nil {
		return err
	}
	im.note(note)
	if err := im.keep(entry, descriptors); err != nil {
		return err
	}
	return im.labelItem(entry.Item, descriptors, label)
}

// addExport is add for a wallet's descriptor, in which a key without a path
// stands for its account.
func (im *importer) addExport(entry Entry) error {
	entry, err := annotated(entry)
	if err != nil {
		return err
	}
	entry.Item = descriptor.WithBranches(specterBranches.Replace(entry.Item))
	return im.add(entry, "")
}

// addListed is add for a line of a list, which may repeat another: Sparrow
// lists each branch in a multipath descriptor and again alone.
func (im *importer) addListed(item string) ([]*descriptor.Descriptor, error) {
	descriptors, note, err := descriptor.Parse(item, im.net)
	if err != nil {
		return nil, err
	}
	known := len(im.listed)
	for _, d := range descriptors {
		hash := sha256.Sum256([]byte(d.String()))
		im.listed[listedKey(hash[:])] = struct{}{}
	}
	if len(im.listed) == known {
		return descriptors, nil
	}
	// By the standard this is one key, and by some wallets' habit its account.
	first := descriptors[0]
	if note != "" && !first.Ranged() && descriptor.WithBranches(first.String()) != first.String() {
		note = "a descriptor's extended key has no path, so both the key itself and its account, /<0;1>/*, are watched"
		err = im.addExport(Entry{Item: item})
	} else {
		err = im.addImpliedAccount(item, first)
	}
	if err != nil {
		return nil, err
	}
	im.note(note)
	return descriptors, im.keep(Entry{Item: item}, descriptors)
}

// addImpliedAccount adds the wallet that Nunchuk would mean by item, if that is
// not what the standard means. It goes first, so that new addresses are its own.
func (im *importer) addImpliedAccount(item string, d *descriptor.Descriptor) error {
	account := d.ImpliedAccount()
	if account == "" {
		return nil
	}
	im.note("the descriptor has /* straight after an account's key, which is how Nunchuk writes /<0;1>/*: " +
		"both readings are watched, and new addresses come from /0/*")
	entry, err := annotated(Entry{Item: item})
	if err != nil {
		return err
	}
	entry.Item = account
	return im.add(entry, "")
}

func (im *importer) keep(entry Entry, descriptors []*descriptor.Descriptor) (err error) {
	if len(im.Entries) == maxItems {
		return errTooMany
	}
	if descriptor.AnnotationsOf(entry.Item) != (descriptor.Annotations{}) {
		if entry, err = annotated(entry); err != nil {
			return err
		}
	}
	for _, d := range descriptors {
		if label.AddressOf(d) == "" {
			im.branches = append(im.branches, branch{Descriptor: d, entry: len(im.Entries)})
		}
	}
	entry.Item = strings.Clone(entry.Item) // or it would keep its piece of the file in memory
	im.Entries = append(im.Entries, entry)
	return nil
}

// annotated verifies a descriptor's checksum and drops it, and moves its
// annotations into the entry.
func annotated(entry Entry) (Entry, error) {
	body, a, err := descriptor.Unwrap(trim(entry.Item))
	if err != nil {
		return entry, err
	}
	if a.Gap > maxIndexes {
		return entry, fmt.Errorf("the annotation gl is over the limit of %d", maxIndexes)
	}
	if entry.Time.IsZero() && a.Height > 0 && (entry.Height == 0 || a.Height < entry.Height) {
		entry.Height = a.Height
	}
	entry.Item = body
	entry.Gap = max(entry.Gap, a.Gap)
	return entry, nil
}

func (im *importer) note(note string) {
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
func (im *importer) lines() ([]line, error) {
	if len(im.text) > maxLineBytes {
		return nil, errors.New("the file is over the limit of 1 MiB for its form")
	}
	var lines []line
	for i, text := range strings.Split(im.text, "\n") {
		if err := im.refuseSecret(text); err != nil {
			return nil, atLine(i+1, err)
		}
		text = trim(text)
		if text != "" {
			lines = append(lines, line{number: i + 1, text: text})
		}
	}
	return lines, nil
}

// statements is lines without the comments.
func (im *importer) statements() ([]line, error) {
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
	return lineError{line: line, err: err}
}

// inForm puts the name of a form into an error, after the line if it starts with one.
func inForm(name string, err error) error {
	if located, ok := errors.AsType[lineError](err); ok && strings.HasPrefix(err.Error(), "line ") {
		return atLine(located.line, fmt.Errorf("%s: %w", name, located.err))
	}
	return fmt.Errorf("%s: %w", name, err)
}
