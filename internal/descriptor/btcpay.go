package descriptor

import (
	"errors"
	"fmt"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

var schemeStart = lazy.Regexp(`^(?:\d\d?-of-.pub|.pub[0-9A-Za-z]+-\[)`)

// IsScheme reports whether text is meant as a derivation scheme of BTCPay Server and
// NBXplorer, such as XPUB-[legacy] or 2-of-XPUB-XPUB-XPUB.
func IsScheme(text string) bool {
	return strings.Contains(text, "-") && schemeStart().MatchString(text)
}

// A scheme is a derivation scheme in its parts.
type scheme struct {
	threshold string // empty for a single key
	keys      []string
	options   map[string]bool
}

// parseScheme returns both branches of a derivation scheme.
func parseScheme(text string, net *chaincfg.Params) ([]*Descriptor, string, error) {
	s, err := splitScheme(text)
	if err != nil {
		return nil, "", err
	}
	kind, err := s.kind()
	if err != nil {
		return nil, "", err
	}
	for i, key := range s.keys {
		byPrefix, err := PrefixKind(key, net)
		if err != nil {
			return nil, "", fmt.Errorf("key %d of the derivation scheme: %w", i+1, err)
		}
		if byPrefix != "" && byPrefix != kind {
			return nil, "", fmt.Errorf("the derivation scheme says %s, and its %s key says %s; "+
				"give the wallet's descriptor instead", kind, key[:4], byPrefix)
		}
	}
	descriptors, _, err := parseDescriptor(kind.Wrap(s.script()), net)
	if err != nil {
		return nil, "", err
	}
	return descriptors, fmt.Sprintf("the derivation scheme was read as BTCPay Server reads it, as %s", kind), nil
}

func splitScheme(text string) (scheme, error) {
	s := scheme{options: map[string]bool{}}
	if threshold, rest, isMultisig := strings.Cut(text, "-of-"); isMultisig {
		s.threshold = threshold
		text = rest
	}
	for part := range strings.SplitSeq(text, "-") {
		switch option := strings.ToLower(part); {
		case option == "[legacy]" || option == "[p2sh]" || option == "[taproot]" || option == "[keeporder]":
			s.options[strings.Trim(option, "[]")] = true
		case strings.HasPrefix(part, "["):
			return s, errors.New("a derivation scheme's options are [legacy], [p2sh], [taproot] and [keeporder]")
		default:
			s.keys = append(s.keys, part)
		}
	}
	if s.threshold == "" && len(s.keys) > 1 {
		return s, errors.New("a derivation scheme with several keys starts with the signatures needed, like 2-of-")
	}
	return s, nil
}

// kind returns the script type, which is native segwit unless an option says otherwise.
func (s scheme) kind() (Kind, error) {
	multisig := s.threshold != ""
	switch {
	case s.options["taproot"] && (multisig || s.options["legacy"] || s.options["p2sh"]):
		return "", errors.New("a derivation scheme with [taproot] has one key, and no other script type")
	case s.options["taproot"]:
		return TR, nil
	case s.options["legacy"] && multisig:
		return SH, nil
	case s.options["legacy"]:
		return PKH, nil
	case s.options["p2sh"] && multisig:
		return SHWSH, nil
	case s.options["p2sh"]:
		return SHWPKH, nil
	case multisig:
		return WSH, nil
	}
	return WPKH, nil
}

// script returns what the script type wraps.
func (s scheme) script() string {
	keys := strings.Join(s.keys, bothBranches+",") + bothBranches
	switch {
	case s.threshold == "":
		return keys
	case s.options["keeporder"]:
		return "multi(" + s.threshold + "," + keys + ")"
	}
	return "sortedmulti(" + s.threshold + "," + keys + ")"
}
