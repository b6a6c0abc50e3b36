package descriptor

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"unicode"

	"github.com/btcsuite/btcd/chaincfg/v2"
)

const (
	maxItemBytes = 256 << 10
	bothBranches = "/<0;1>/*"
	uriScheme    = "bitcoin:"
)

var errSilentPayments = errors.New("silent payments (sp) are not supported: finding them takes a private scan key")

// Parse reads an address, a bitcoin: URI, an extended public key or an
// output descriptor. It returns one Descriptor for each branch and script
// type; an address becomes addr(...). The note, if any, is for the user.
//
// Private keys and seed phrases yield [ErrSecret]. No error repeats text that
// could be one, so callers should not add the item to the message.
func Parse(text string, net *chaincfg.Params) (descriptors []*Descriptor, note string, err error) {
	if len(text) > maxItemBytes {
		if err := checkNesting(text); err != nil {
			return nil, "", err
		}
		return nil, "", fmt.Errorf("the item is over the limit of %d KiB", maxItemBytes>>10)
	}
	text = strings.TrimFunc(text, isBlank)
	switch {
	case text == "":
		err = errors.New("the item is empty: expected an address, an extended public key or a descriptor")
	case len(text) >= len(uriScheme) && strings.EqualFold(text[:len(uriScheme)], uriScheme):
		descriptors, err = parseURI(text[len(uriScheme):], net)
	case strings.Contains(text, "("):
		descriptors, note, err = parseDescriptor(text, net)
	case text[0] == '[' || looksExtended(text) && len(text) > maxBase58Address:
		descriptors, note, err = parseAccountKey(withoutSpace(text), net)
	default:
		descriptors, err = parseAddress(text, net)
	}
	if err != nil && holdsSecret(text) {
		err = ErrSecret
	}
	return descriptors, note, err
}

func parseAddress(text string, net *chaincfg.Params) ([]*Descriptor, error) {
	script, canonical, err := decodeAddress(text, net)
	if err != nil {
		return nil, err
	}
	return []*Descriptor{{text: withChecksum("addr(" + canonical + ")"), script: string(script)}}, nil
}

// parseURI reads what follows the scheme of a BIP21 or BIP321 URI.
func parseURI(text string, net *chaincfg.Params) ([]*Descriptor, error) {
	target, query, _ := strings.Cut(strings.TrimPrefix(text, "//"), "?")
	if holdsSecret(query) {
		return nil, ErrSecret
	}
	if target == "" {
		// The other parameters are about paying, so flaws in them do not matter.
		parameters, _ := url.ParseQuery(strings.ToLower(query))
		if target = parameters.Get(net.Bech32HRPSegwit); target == "" {
			return nil, fmt.Errorf("the bitcoin: URI holds no address for %s", net.Name)
		}
	}
	return parseAddress(strings.TrimFunc(strings.TrimSuffix(target, "/"), isBlank), net)
}

// parseAccountKey reads an extended public key outside a descriptor. It may
// have an origin before it and a path after it.
func parseAccountKey(text string, net *chaincfg.Params) ([]*Descriptor, string, error) {
	key, _, hasPath := strings.Cut(text[strings.IndexByte(text, ']')+1:], "/")
	if !looksExtended(key) || strings.ContainsAny(text, "){},#") {
		return nil, "", errUnrecognised
	}
	_, version, err := decodeExtendedKey(key, net)
	if err != nil {
		return nil, "", err
	}
	if len(version.forms) == 0 {
		return nil, "", fmt.Errorf("a %s key is one cosigner of a multisig wallet and does not tell its addresses; give the wallet's descriptor, like wsh(sortedmulti(2,...))", key[:4])
	}
	if !hasPath {
		text += bothBranches
	}
	var all []*Descriptor
	for _, form := range version.forms {
		descriptors, _, err := parseDescriptor(fmt.Sprintf(form, text), net)
		if err != nil {
			return nil, "", err
		}
		all = append(all, descriptors...)
	}
	if len(version.forms) == 1 {
		return all, "", nil
	}
	return all, fmt.Sprintf("a bare %s does not tell its script type, so all four are watched: wpkh, tr, sh(wpkh) and pkh; give a descriptor to watch only one", key[:4]), nil
}

// isBlank includes the invisible marks that come along with copied text.
func isBlank(r rune) bool {
	return unicode.IsSpace(r) || r > unicode.MaxASCII && unicode.Is(unicode.Cf, r)
}

func withoutSpace(text string) string {
	for i := range len(text) {
		if text[i] <= ' ' || text[i] > unicode.MaxASCII {
			return strings.Join(strings.FieldsFunc(text, isBlank), "")
		}
	}
	return text
}
