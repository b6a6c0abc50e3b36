package walletfile

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/lazy"
	"github.com/spvnode/spvnode/wallet"
)

const maxLabelBytes = 64 << 10

var (
	outpoint = lazy.Regexp(`^[0-9A-Fa-f]{64}:(0|[1-9]\d{0,9})$`)

	// hexRefs describes the references of the BIP329 types written in hex.
	hexRefs = map[string]struct {
		shape       lazy.Pattern
		description string
	}{
		"tx":     {transactionID, "a transaction ID of 64 hex digits"},
		"input":  {outpoint, "TXID:INDEX"},
		"output": {outpoint, "TXID:INDEX"},
		"pubkey": {lazy.Regexp(`^(?i)([0-9a-f]{64}|[0-9a-f]{66}|[0-9a-f]{130})$`), "a public key in hex"},
	}
)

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
	switch err := im.read(); {
	case errors.Is(err, errNothing), err == nil && len(im.Labels) == 0 && !im.onlyLabels():
		return File{}, errors.New("the file is not BIP329 labels, which are one JSON object a line, nor a wallet file or sheet that has labels")
	case err != nil:
		return File{}, err
	case len(im.Entries) > 0:
		im.Notes = []string{"only the file's labels were read, and its wallet was not imported"}
	}
	return File{Form: im.Form, Notes: im.Notes, Labels: im.Labels}, nil
}

// WriteLabels writes BIP329 JSON Lines.
func WriteLabels(w io.Writer, labels []wallet.Label) error {
	buffered := bufio.NewWriter(w)
	encoder := json.NewEncoder(buffered)
	encoder.SetEscapeHTML(false)
	for _, label := range labels {
		if err := encoder.Encode(label); err != nil {
			return err
		}
	}
	return buffered.Flush()
}

func readLabel(im *intake, d document) error {
	v, record := d.value, d.record
	label := wallet.Label{
		Type:   strings.ToLower(trim(record["type"].str())),
		Ref:    trim(record["ref"].str()),
		Label:  record["label"].str(),
		Origin: record["origin"].str(),
	}
	if label.Type == "" || label.Ref == "" {
		return im.fail(v, errors.New(`a BIP329 record needs "type" and "ref"`))
	}
	if _, known := hexRefs[label.Type]; !known && label.Type != "addr" && label.Type != "xpub" {
		im.note("labels of types other than tx, addr, pubkey, input, output and xpub were left out")
		return nil
	}
	if record["label"].isObject() || record["label"].isArray() {
		return im.fail(v, errors.New(`"label" must be text`))
	}
	if flag := record["spendable"]; flag.present() && label.Type == "output" {
		spendable, err := im.boolean(flag, "spendable")
		if err != nil {
			return err
		}
		label.Spendable = &spendable
	}
	if !record["label"].present() && label.Spendable == nil {
		return nil // it changes nothing
	}
	return im.fail(v, im.addLabel(label))
}

// addLabel checks a label's reference and keeps it in its usual spelling.
func (im *intake) addLabel(label wallet.Label) error {
	switch ref := hexRefs[label.Type]; label.Type {
	case "addr":
		descriptors, _, err := descriptor.Parse(label.Ref, im.net)
		if err != nil {
			return err
		}
		if label.Ref = addressOf(descriptors[0]); label.Ref == "" {
			return errors.New(`the "ref" of type addr must be an address`)
		}
	case "xpub":
		if err := im.refuseSecret(label.Ref); err != nil {
			return err
		}
		if !extendedKey().MatchString(label.Ref) {
			return errors.New(`the "ref" of type xpub must be an extended public key`)
		}
	default:
		if !ref.shape().MatchString(label.Ref) {
			return fmt.Errorf(`the "ref" of type %s must be %s`, label.Type, ref.description)
		}
		label.Ref = strings.ToLower(label.Ref)
	}
	return im.keepLabel(label)
}

// labelItem keeps the label that a file gives to an item.
func (im *intake) labelItem(item string, descriptors []*descriptor.Descriptor, text string) error {
	if text == "" {
		return nil
	}
	if addressOf(descriptors[0]) != "" {
		var err error
		for _, d := range descriptors { // a URI can have several
			err = cmp.Or(err, im.keepLabel(wallet.Label{Type: "addr", Ref: addressOf(d), Label: text}))
		}
		return err
	}
	if extendedKey().MatchString(item) {
		return im.keepLabel(wallet.Label{Type: "xpub", Ref: item, Label: text})
	}
	im.note("labels of descriptors were left out, as BIP329 has no type for them")
	return nil
}

// freeze keeps a coin from being spent, as the wallet that wrote the file did.
func (im *intake) freeze(coin string) error {
	return im.addLabel(wallet.Label{Type: "output", Ref: coin, Spendable: new(false)})
}

func (im *intake) keepLabel(label wallet.Label) error {
	for _, text := range []string{label.Label, label.Origin} {
		if len(text) > maxLabelBytes {
			return errors.New("the label is over the limit of 64 KiB")
		}
		if !utf8.ValidString(text) {
			return errCodePage
		}
		if err := im.refuseSecret(text); err != nil {
			return err
		}
	}
	if len(im.Labels) == maxItems {
		return errTooMany
	}
	im.Labels = append(im.Labels, label)
	return nil
}

// addressOf returns the address in an addr() descriptor, or "".
func addressOf(d *descriptor.Descriptor) string {
	rest, isAddress := strings.CutPrefix(d.String(), "addr(")
	if !isAddress {
		return ""
	}
	address, _, _ := strings.Cut(rest, ")")
	return address
}
