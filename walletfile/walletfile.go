// Package walletfile reads the files that people bring from other wallets.
//
// [Read] tells the form from the content: a list or sheet (which covers
// Sparrow's descriptor export), Bitcoin Core's descriptors, a Specter export,
// an Electrum watch-only wallet, or BIP329 labels. It checks every item and
// returns all of them or an error, which names the line and, where the file is
// ambiguous, the flag that settles it. A file that holds a private key is
// refused with [wallet.ErrSecret], and no error quotes what could be one.
//
// [ReadLabels] and [WriteLabels] move labels as BIP329 JSON Lines.
package walletfile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/wallet"
)

const (
	maxFileBytes = 256 << 20
	maxLineBytes = 1 << 20 // of a list or sheet
	maxItems     = 5_000_000
	maxIndexes   = 5_000_000 // of a range or a gap
)

// The values of [Result.Form].
const (
	FormList     = "list"
	FormSheet    = "sheet"
	FormCore     = "Bitcoin Core descriptors"
	FormSpecter  = "Specter wallet"
	FormElectrum = "Electrum wallet"
	FormLabels   = "BIP329 labels"
)

// Options settles what a file leaves open. The zero value detects everything.
type Options struct {
	// Encoding (--encoding) names the character set of a file that has no
	// byte-order mark, such as "windows-1252".
	Encoding string
	// Column (--column) picks a sheet's item columns by header or by number
	// from 1, with commas between several.
	Column string
}

// Result is everything that a file holds.
type Result struct {
	Form    string
	Notes   []string // for the user, each once; includes those of wallet.ParseItem
	Entries []Entry
	Labels  []wallet.Label
}

// An Entry is one thing to watch. Fields that the file does not give are zero.
type Entry struct {
	Item   string    // accepted by wallet.ParseItem
	Height int32     // the birthday as a height
	Time   time.Time // the birthday as a time, with Core's two hours already taken off
	Gap    uint32
	Range  uint32 // how many indexes from 0 to watch whatever the gap
	Change bool   // marked as change by the file, whatever its path
}

var (
	errTooMany = errors.New("the file has more than the limit of 5 million items; split it")
	errNothing = errors.New("the file holds no address, extended public key or descriptor")
)

// Read reads a file of any form. On error the Result is empty.
func Read(r io.Reader, net *chaincfg.Params, opts Options) (Result, error) {
	im, err := open(r, net, opts)
	if err != nil {
		return Result{}, err
	}
	if looksLikeJSON(im.text) {
		err = im.readJSON()
	} else {
		err = im.readSheet(opts.Column)
	}
	if err != nil {
		return Result{}, err
	}
	if len(im.Entries) == 0 && im.Form != FormLabels {
		return Result{}, errNothing
	}
	return im.Result, nil
}

// An intake is one file on its way to a Result.
type intake struct {
	Result
	text string // with \n for every line ending; UTF-8 unless in an unnamed code page
	net  *chaincfg.Params
}

func open(r io.Reader, net *chaincfg.Params, opts Options) (*intake, error) {
	text, err := readText(r, opts.Encoding)
	if err != nil {
		return nil, err
	}
	im := &intake{text: text, net: net}
	if offset := findPrivateKey(text); offset >= 0 {
		return nil, atLine(im.lineAt(offset), wallet.ErrSecret)
	}
	return im, nil
}

// parse checks an item and keeps its note.
func (im *intake) parse(item string) ([]*wallet.Descriptor, error) {
	descriptors, note, err := wallet.ParseItem(item, im.net)
	if note != "" {
		im.note(note)
	}
	return descriptors, err
}

// add checks an entry and keeps it, with its label if it has one.
func (im *intake) add(entry Entry, label string) error {
	descriptors, err := im.parse(entry.Item)
	if err != nil {
		return err
	}
	if err := im.keep(entry); err != nil {
		return err
	}
	return im.labelItem(entry.Item, descriptors[0], label)
}

func (im *intake) keep(entry Entry) error {
	if len(im.Entries) == maxItems {
		return errTooMany
	}
	im.Entries = append(im.Entries, entry)
	return nil
}

func (im *intake) note(note string) {
	if !slices.Contains(im.Notes, note) {
		im.Notes = append(im.Notes, note)
	}
}

func atLine(line int, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("line %d: %w", line, err)
}
