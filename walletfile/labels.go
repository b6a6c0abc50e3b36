package walletfile

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/text/lazy"
	"github.com/spvnode/spvnode/wallet"
)

var outpoint = lazy.Regexp(`^[0-9A-Fa-f]{64}:(0|[1-9]\d{0,9})$`)

var errNoLabels = errors.New("the file is not BIP329 labels, which are one JSON object a line, " +
	"nor a wallet file or sheet that has labels")

// ReadLabels is [Read] for the labels alone: those of BIP329 JSON Lines, of
// Electrum's label export, or of any wallet file or sheet that has some. An empty
// file has no labels. A record that only says whether a coin is spendable comes
// with an empty Label, which should leave the coin's label as it is.
func ReadLabels(r io.Reader, net *chaincfg.Params, opts Options) (File, error) {
	im, err := open(r, net, opts)
	if err != nil {
		return File{}, err
	}
	if text := trim(im.text); text == "" || text == "[]" || text == "{}" {
		return File{Form: formLabels}, nil
	}
	err = im.read()
	lacksLabels := err == nil && len(im.Labels) == 0 && !im.onlyLabels()
	if lacksLabels || errors.Is(err, errNothing) {
		return File{}, errNoLabels
	}
	if err != nil {
		return File{}, err
	}
	if len(im.Entries) > 0 {
		im.Notes = []string{"only the file's labels were read, and its wallet was not imported"}
	}
	return File{Form: im.Form, Notes: im.Notes, Labels: im.Labels}, nil
}

// WriteLabels writes BIP329 JSON Lines.
func WriteLabels(w io.Writer, labels []wallet.Label) error {
	buffered := bufio.NewWriter(w)
	encoder := json.NewEncoder(buffered)
	encoder.SetEscapeHTML(false)
	for _, l := range labels {
		if err := encoder.Encode(l); err != nil {
			return err
		}
	}
	return buffered.Flush()
}

func readLabel(im *importer, d document) error {
	record := d.record
	l := wallet.Label{
		Type:   strings.ToLower(trim(record["type"].str())),
		Ref:    trim(record["ref"].str()),
		Label:  record["label"].str(),
		Origin: record["origin"].str(),
	}
	if l.Type == "" || l.Ref == "" {
		return im.fail(d.value, errors.New(`a BIP329 record needs "type" and "ref"`))
	}
	if !slices.Contains(label.Types, l.Type) {
		im.note("labels of types other than tx, addr, pubkey, input, output and xpub were left out")
		return nil
	}
	if record["label"].isObject() || record["label"].isArray() {
		return im.fail(d.value, errors.New(`"label" must be text`))
	}
	if flag := record["spendable"]; flag.present() {
		spendable, err := im.boolean(flag, "spendable")
		if err == nil {
			l.Spendable = &spendable
		} else if l.Type == "output" || l.Type == "addr" { // it freezes nothing else
			return err
		}
	}
	if !record["label"].present() && l.Spendable == nil {
		return nil // it changes nothing
	}
	return im.fail(d.value, im.addLabel(l))
}

// addLabel checks a label, and keeps it in its usual spelling.
func (im *importer) addLabel(l wallet.Label) error {
	checked, err := label.Check(l, im.net)
	return im.keepChecked(checked, err)
}

// keepLabel is addLabel for a reference that is known to be right.
func (im *importer) keepLabel(l wallet.Label) error {
	return im.keepChecked(l, label.CheckText(l.Label))
}

// keepChecked keeps l, unless its check gave an error.
func (im *importer) keepChecked(l wallet.Label, refusal error) error {
	switch {
	case errors.Is(refusal, label.ErrNotUTF8):
		return errCodePage
	case refusal != nil:
		return refusal
	case len(im.Labels) == maxItems:
		return errTooMany
	}
	im.Labels = append(im.Labels, l)
	return nil
}

// labelItem keeps the label that a file gives to an item.
func (im *importer) labelItem(item string, descriptors []*descriptor.Descriptor, text string) error {
	if text == "" {
		return nil
	}
	if label.AddressOf(descriptors[0]) != "" {
		for _, d := range descriptors { // a URI can have several
			if err := im.keepLabel(wallet.Label{Type: "addr", Ref: label.AddressOf(d), Label: text}); err != nil {
				return err
			}
		}
		return nil
	}
	if extendedKey().MatchString(item) {
		return im.addLabel(wallet.Label{Type: "xpub", Ref: item, Label: text})
	}
	im.note("labels of descriptors were left out, as BIP329 has no type for them")
	return nil
}

// freeze keeps a coin from being spent, as the wallet that wrote the file did.
func (im *importer) freeze(coin string) error {
	return im.addLabel(wallet.Label{Type: "output", Ref: coin, Spendable: new(false)})
}
