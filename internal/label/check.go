package label

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/lazy"
	"github.com/spvnode/spvnode/wallet"
)

// Types are the types of label that BIP329 defines.
var Types = []string{"tx", "addr", "pubkey", "input", "output", "xpub"}

const (
	maxTextBytes = 64 << 10

	// maxShortText is the length in characters at which BIP329 lets other wallets cut a label.
	maxShortText = 255
)

// ErrNotUTF8 is the error for a label in another encoding.
var ErrNotUTF8 = errors.New("the label is not UTF-8 text")

// secretError is a [wallet.ErrSecret] in a label, where its advice would not fit.
type secretError struct{}

func (secretError) Error() string {
	return "this looks like a private key or a seed phrase, which a watch-only wallet never takes, not even in a label"
}

func (secretError) Unwrap() error { return wallet.ErrSecret }

// A refShape is the form of one type's references.
type refShape struct {
	pattern     lazy.Pattern
	description string
}

var outpointShape = refShape{pattern: lazy.Regexp(`^[0-9A-Fa-f]{64}:(0|[1-9]\d{0,9})$`), description: "TXID:INDEX"}

var refShapes = map[string]refShape{
	"tx":     {pattern: lazy.Regexp(`^[0-9A-Fa-f]{64}$`), description: "a transaction ID of 64 hex digits"},
	"input":  outpointShape,
	"output": outpointShape,
	"pubkey": {pattern: lazy.Regexp(`^(?i)([0-9a-f]{64}|[0-9a-f]{66}|[0-9a-f]{130})$`), description: "a public key in hex"},
	"xpub":   {pattern: lazy.Regexp(`^[xyztuvYZUV]pub[0-9A-Za-z]{20,200}$`), description: "an extended public key"},
}

// Check returns l as it is to be stored, with its type and reference in their usual
// spelling, or else why it is refused. Every way in calls it, so that what is
// stored can be exported and imported again. No error repeats a secret.
func Check(l wallet.Label, net *chaincfg.Params) (wallet.Label, error) {
	l.Type = strings.ToLower(strings.TrimSpace(l.Type))
	l.Ref = strings.TrimSpace(l.Ref)
	if l.Type == "" || l.Ref == "" {
		return wallet.Label{}, errors.New("a label needs a type and a reference")
	}
	if !slices.Contains(Types, l.Type) {
		return wallet.Label{}, fmt.Errorf("a label's type is one of %s", strings.Join(Types, ", "))
	}
	ref, err := usualRef(l.Type, l.Ref, net)
	if err != nil {
		return wallet.Label{}, err
	}
	l.Ref = ref
	for _, text := range []string{l.Label, l.Origin} {
		if err := CheckText(text); err != nil {
			return wallet.Label{}, err
		}
	}
	return l, nil
}

// CheckChange is [Check], but passes any removal, which stores nothing. Version 0.2.0
// and earlier stored labels unchecked, and those must be removable.
func CheckChange(l wallet.Label, net *chaincfg.Params) (wallet.Label, error) {
	checked, err := Check(l, net)
	if err != nil && IsRemoval(l) && l.Type != "" && l.Ref != "" {
		return l, nil
	}
	return checked, err
}

// CheckText is [Check] for the text alone, where the reference is the node's own.
func CheckText(text string) error {
	switch {
	case len(text) > maxTextBytes:
		return errors.New("the label is over the limit of 64 KiB")
	case !utf8.ValidString(text):
		return ErrNotUTF8
	case descriptor.HoldsSecret(text):
		return secretError{}
	}
	return nil
}

// CheckShortText is [CheckText] for a label that also goes into a payment link,
// such as a reservation's or an order's.
func CheckShortText(text string) error {
	if !IsShortText(text) {
		return errors.New("an address's label is UTF-8 text of at most 255 characters")
	}
	return CheckText(text)
}

// IsShortText reports whether text is UTF-8 of at most 255 characters.
func IsShortText(text string) bool {
	return utf8.ValidString(text) && utf8.RuneCountInString(text) <= maxShortText
}

// WithoutSecrets returns a label that may have been stored unchecked, less each text that
// holds a private key or a seed phrase. If its reference holds one, nothing is left.
func WithoutSecrets(l wallet.Label) wallet.Label {
	if descriptor.HoldsSecret(l.Type) || descriptor.HoldsSecret(l.Ref) {
		return wallet.Label{}
	}
	if descriptor.HoldsSecret(l.Label) {
		l.Label = ""
	}
	if descriptor.HoldsSecret(l.Origin) {
		l.Origin = ""
	}
	return l
}

func usualRef(labelType, ref string, net *chaincfg.Params) (string, error) {
	if labelType == "addr" {
		return usualAddress(ref, net)
	}
	if descriptor.HoldsSecret(ref) {
		return "", secretError{}
	}
	shape := refShapes[labelType]
	if !shape.pattern().MatchString(ref) {
		return "", fmt.Errorf(`the "ref" of type %s must be %s`, labelType, shape.description)
	}
	if labelType == "xpub" {
		return ref, nil
	}
	return strings.ToLower(ref), nil
}

func usualAddress(ref string, net *chaincfg.Params) (string, error) {
	descriptors, _, err := descriptor.Parse(ref, net)
	if err != nil {
		return "", err
	}
	address := AddressOf(descriptors[0])
	if address == "" {
		return "", errors.New(`the "ref" of type addr must be an address`)
	}
	return address, nil
}

// AddressOf returns the address in an addr() descriptor, or "".
func AddressOf(d *descriptor.Descriptor) string {
	rest, isAddress := strings.CutPrefix(d.String(), "addr(")
	if !isAddress {
		return ""
	}
	address, _, _ := strings.Cut(rest, ")")
	return address
}
