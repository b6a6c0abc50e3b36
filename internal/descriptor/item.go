package descriptor

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/btcsuite/btcd/chaincfg/v2"
)

const (
	maxItemBytes = 256 << 10
	bothBranches = "/<0;1>/*"
	uriScheme    = "bitcoin:"
)

var (
	errTooLong        = fmt.Errorf("the item is over the limit of %d KiB", maxItemBytes>>10)
	errSilentPayments = errors.New("silent payments (sp) are not supported: finding them takes a private scan key")
)

// Parse reads an address, a bitcoin: URI, an extended public key, a derivation
// scheme or an output descriptor. It returns one Descriptor for each branch and script
// type; an address becomes addr(...). The note, if any, is for the user.
//
// Private keys and seed phrases yield [ErrSecret]. No error repeats text that
// could be one, so callers should not add the item to the message.
func Parse(text string, net *chaincfg.Params) (descriptors []*Descriptor, note string, err error) {
	if len(text) > maxItemBytes {
		if err := checkNesting(text); err != nil {
			return nil, "", err
		}
		return nil, "", errTooLong
	}
	text = strings.TrimFunc(text, isBlank)
	switch {
	case text == "":
		err = errors.New("the item is empty: expected an address, an extended public key or a descriptor")
	case isURI(text):
		descriptors, note, err = parseURI(text[len(uriScheme):], net)
	case strings.Contains(text, "("):
		descriptors, note, err = parseDescriptor(text, net)
	case IsScheme(text):
		descriptors, note, err = parseScheme(withoutSpace(text), net)
	case text[0] == '[' || (looksExtended(text) && len(text) > maxBase58Address):
		descriptors, note, err = parseAccountKey(withoutSpace(text), net)
	default:
		var d *Descriptor
		if d, err = parseAddress(text, net); err == nil {
			descriptors = []*Descriptor{d}
		}
	}
	if err != nil {
		err = hideSecret(text, err)
	}
	return descriptors, note, err
}

func parseAddress(text string, net *chaincfg.Params) (*Descriptor, error) {
	script, canonical, err := decodeAddress(text, net)
	if err != nil {
		return nil, err
	}
	return &Descriptor{text: withChecksum("addr(" + canonical + ")"), script: string(script)}, nil
}

func isURI(text string) bool {
	return len(text) >= len(uriScheme) && strings.EqualFold(text[:len(uriScheme)], uriScheme)
}

// parseURI reads what follows the scheme of a BIP21 or BIP321 URI. A payer may
// choose any of its addresses, so all are watched.
func parseURI(text string, net *chaincfg.Params) (descriptors []*Descriptor, note string, err error) {
	path, query, _ := strings.Cut(strings.TrimPrefix(text, "//"), "?")
	unescaped, _ := url.QueryUnescape(query) // empty if the query is malformed
	if HoldsSecret(query) || HoldsSecret(unescaped) {
		return nil, "", ErrSecret
	}
	targets := []string{strings.TrimSuffix(path, "/")}
	silent := false
	// Split by hand, as url.ParseQuery drops a malformed pair.
	for pair := range strings.SplitSeq(strings.ToLower(query), "&") {
		name, value, _ := strings.Cut(pair, "=")
		name = strings.TrimPrefix(name, "amp;") // left by HTML
		switch strings.TrimPrefix(name, "req-") {
		case net.Bech32HRPSegwit:
			if unescaped, err := url.QueryUnescape(value); err == nil {
				value = unescaped
			}
			targets = append(targets, value)
		case "sp":
			silent = true
		}
	}
	for _, target := range targets {
		target = strings.TrimFunc(target, isBlank)
		if target == "" {
			continue
		}
		d, err := parseAddress(target, net)
		if err != nil {
			return nil, "", err
		}
		if !slices.ContainsFunc(descriptors, func(known *Descriptor) bool { return known.text == d.text }) {
			descriptors = append(descriptors, d)
		}
	}
	switch {
	case len(descriptors) == 0:
		return nil, "", fmt.Errorf("the bitcoin: URI holds no address for %s", net.Name)
	case silent:
		note = "the bitcoin: URI also offers a silent payment address, and payments to that cannot be seen"
	case len(descriptors) > 1:
		note = "the bitcoin: URI offers several addresses, and all are watched"
	}
	return descriptors, note, nil
}

// isBlank includes the invisible marks that come along with copied text.
func isBlank(r rune) bool {
	return unicode.IsSpace(r) || (r > unicode.MaxASCII && unicode.Is(unicode.Cf, r))
}

func withoutSpace(text string) string {
	for i := range len(text) {
		if text[i] <= ' ' || text[i] > unicode.MaxASCII {
			return strings.Join(strings.FieldsFunc(text, isBlank), "")
		}
	}
	return text
}
