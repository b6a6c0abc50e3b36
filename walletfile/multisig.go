package walletfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

var (
	// Commented out or not: the keys are cosigners' all the same.
	setupField = lazy.Regexp(`(?im)^[#\s"]*` +
		`(?:policy\s*:\s*\d|format\s*:\s*p2(?:w?sh)|derivation\s*:\s*m/4[58]\D)`)
	cosignerLine = lazy.Regexp(`(?m)^[\s"]*([0-9A-Fa-f]{8})\s*:\s*[xtYZUV]pub`)
	policyValue  = lazy.Regexp(`^(\d\d?)\D+(\d\d?)$`)

	multisigWords = lazy.Regexp(`(?i)multi-?sig|quorum|\b\d\d?[ -]?of[ -]?\d\d?\b|\b\d\d?-of-\s`)
	cosignerWord  = lazy.Regexp(`(?im)co-?signer|^@\d`)
	untypedKey    = lazy.Regexp(`\b[xt]pub[0-9A-Za-z]{20}`)
)

func isMultisigSetup(d document) bool {
	if d.record != nil || !strings.Contains(d.text, "pub") {
		return false
	}
	// Eight digits before one key may be a label, such as a date.
	keys := cosignerLine().FindAllStringSubmatch(d.text, 2)
	if len(keys) == 2 {
		return true
	}
	if len(keys) == 1 && strings.Trim(keys[0][1], "0123456789") != "" {
		return true
	}
	return setupField().MatchString(d.text) && !isDescriptorFile(d.text)
}

var descriptorLine = lazy.Regexp(`(?m)^[^#\n]*` + functionPattern + `[^\n]*pub|^[^#\n]*\d-of-.pub`)

func isDescriptorFile(text string) bool { return descriptorLine().MatchString(text) }

// isCosignerList matches bare keys in a text that calls them a multisig wallet's.
func isCosignerList(d document) bool {
	if d.record != nil || !strings.Contains(d.text, "pub") {
		return false
	}
	keys := 0
	called := cosignerWord().MatchString(d.text)
	for text := range strings.Lines(d.text) {
		if !anyExtendedKey().MatchString(text) {
			if multisigWords().MatchString(text) && !mayHideItem(text) {
				called = true
			}
		} else if !isDescriptorFile(text) {
			keys += len(untypedKey().FindAllString(text, 2))
		}
	}
	return called && keys > 1
}

// A setup is a multisig setup file, part read.
type setup struct {
	multisig
	*importer
	policyLine int
	path       string // of the keys that follow
	nextPath   string // of the next key alone
}

// readMultisigSetup reads the text that Coldcard defined, and that Sparrow,
// Electrum, BlueWallet, Caravan and Jade write too.
func readMultisigSetup(im *importer, _ document) error {
	lines, err := im.lines()
	if err != nil {
		return err
	}
	s := setup{importer: im}
	for _, l := range lines {
		if err := s.readLine(l); err != nil {
			return atLine(l.number, err)
		}
	}
	if s.policyLine == 0 {
		return errors.New(`there is no "Policy:" line to say how many keys must sign; export the wallet again`)
	}
	if s.kind == "" {
		if slices.ContainsFunc(s.keys, isForSegwit) {
			return errors.New(`there is no "Format:" line, which means P2SH, but the keys are those of a segwit wallet; ` +
				`export the wallet's descriptor instead`)
		}
		s.kind = descriptor.SH
		im.note(`the file has no "Format:" line, which means a legacy (P2SH) wallet`)
	}
	item, err := s.descriptor()
	if err != nil {
		return atLine(s.policyLine, err)
	}
	return atLine(s.policyLine, im.add(Entry{Item: item}, ""))
}

// isForSegwit goes by the prefix, or by BIP48's last step.
func isForSegwit(key accountKey) bool {
	const hardened = 1 << 31
	if o := key.origin; o != nil && len(o.Path) == 4 && o.Path[0] == hardened+48 && o.Path[3] > hardened {
		return true
	}
	return key.byPrefix != ""
}

func (s *setup) readLine(l line) (err error) {
	if l.isComment() {
		// BlueWallet and early Electrum give one key's path in a comment.
		if path, found := strings.CutPrefix(l.text, "# derivation:"); found {
			s.nextPath = path
		}
		return nil
	}
	text, _, _ := strings.Cut(l.text, "#")
	name, content, named := strings.Cut(strings.Trim(trim(text), `"`), ":")
	if !named {
		content = name
		name = noMaster
	}
	name = strings.ToLower(trim(name))
	content = trim(content)
	switch name {
	case "name":
	case "policy":
		err = s.readPolicy(l.number, content)
	case "format":
		earlier := s.kind
		s.kind, err = multisigKind(content)
		if err == nil && earlier != "" && earlier != s.kind {
			err = errSecondWallet
		}
	case "derivation":
		s.path = content
	case "sorted":
		var sorted bool
		if sorted, err = strconv.ParseBool(content); err != nil {
			err = errors.New("expected True or False")
		}
		s.keepsKeysInOrder = !sorted
	case "blindingkey":
		return errors.New(`"BlindingKey:" belongs to a wallet on Liquid, which spvnode does not follow; ` +
			"if the same keys hold bitcoin too, remove that line")
	case "seed":
		return descriptor.ErrSecret
	default:
		return s.readKey(name, content)
	}
	if err != nil {
		return fmt.Errorf("%q: %w", strings.ToUpper(name[:1])+name[1:]+":", err)
	}
	return nil
}

var errSecondWallet = errors.New("it is given twice; import one wallet at a time")

func (s *setup) readPolicy(number int, text string) error {
	match := policyValue().FindStringSubmatch(text)
	if match == nil {
		return errors.New("expected two numbers, like 2 of 3")
	}
	if s.policyLine != 0 {
		return errSecondWallet
	}
	s.policyLine = number
	s.needed, _ = strconv.ParseInt(match[1], 10, 64) // two digits at most
	s.signers, _ = strconv.ParseInt(match[2], 10, 64)
	return nil
}

func (s *setup) readKey(fingerprint, xpub string) error {
	if len(fingerprint) != len(noMaster) || !strings.Contains(xpub, "pub") {
		return errors.New("expected Name, Policy, Format, Derivation or FINGERPRINT: XPUB; " +
			"export the wallet again, or its descriptor")
	}
	key, err := newAccountKey(xpub, fingerprint, cmp.Or(s.nextPath, s.path), s.net)
	s.keys = append(s.keys, key)
	s.nextPath = ""
	return err
}
