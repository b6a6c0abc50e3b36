package descriptor

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/address/v2/base58"
	"github.com/btcsuite/btcd/btcec/v2"

	"github.com/spvnode/spvnode/internal/miniscript"
)

// key reads a key expression and adds it to f.
func (p *descriptorParser) key(f *fragment, place placing) error {
	text := p.word()
	if p.next('(') {
		text += "("
	}
	return p.addKey(f, text, place)
}

func (p *descriptorParser) addKey(f *fragment, text string, place placing) error {
	if name, _, isCall := strings.Cut(text, "("); isCall {
		if fragmentPlacings[name] != 0 || miniscript.Begins(name) {
			return errors.New("a script stands where the descriptor takes a key")
		}
		return unsupportedFragment(name)
	}
	if strings.HasPrefix(text, "@") {
		return errors.New("this is the template of a wallet policy (BIP388), and needs its keys: list them after it")
	}
	p.keys++
	k := &keyExpr{xOnly: place == inTr}
	f.keys = append(f.keys, k)

	err := p.readKey(k, text, place)
	if err != nil && p.keys > 1 {
		return fmt.Errorf("key %d: %w", p.keys, err)
	}
	return err
}

func (p *descriptorParser) readKey(k *keyExpr, text string, place placing) error {
	origin, text, err := cutOrigin(text)
	if err != nil {
		return err
	}
	if origin != nil {
		k.origin = origin
		fmt.Fprintf(&p.canonical, "[%s]", origin)
	}
	if looksExtended(text) {
		return p.extendedKey(k, text)
	}
	return p.hexKey(k, text, place)
}

func (p *descriptorParser) hexKey(k *keyExpr, text string, place placing) error {
	digits, _, hasPath := strings.Cut(text, "/")
	raw, err := hex.DecodeString(digits)
	if err != nil || len(raw) == 0 {
		return errors.New("expected a public key, in hex or as an xpub")
	}
	p.canonical.WriteString(hex.EncodeToString(raw))
	k.uncompressed = len(raw) == 65
	switch {
	case hasPath:
		return errors.New("a path can follow an extended key only, not a hex key")
	case len(raw) == 32 && place != inTr:
		return errors.New("a key of 64 hex digits can stand only inside tr()")
	case len(raw) == 32:
		raw = append([]byte{2}, raw...)
	case k.uncompressed && raw[0] != 4:
		return errors.New("an uncompressed public key starts with 04")
	case k.uncompressed && place&(inWsh|inTr) != 0:
		return errors.New("segwit and taproot scripts cannot use an uncompressed key")
	}
	k.written = raw
	return k.setPoint(raw)
}

func (k *keyExpr) setPoint(serialised []byte) error {
	key, err := btcec.ParsePubKey(serialised)
	if err != nil {
		return errors.New("the public key is not a point on the curve; copy it again")
	}
	key.AsJacobian(&k.point)
	k.point.X.Normalize()
	k.point.Y.Normalize()
	return nil
}

func (p *descriptorParser) extendedKey(k *keyExpr, text string) error {
	if account, ok := strings.CutSuffix(text, "/**"); ok { // BIP388's shorthand
		text = account + bothBranches
	}
	parts := strings.Split(text, "/")
	raw, _, err := decodeExtendedKey(parts[0], p.net)
	if err != nil {
		return err
	}
	if err := k.setPoint(raw[publicKeyStart:]); err != nil {
		return err
	}
	k.written = raw
	k.chainCode = raw[chainCodeStart:publicKeyStart]
	p.canonical.WriteString(base58.CheckEncode(raw[1:], raw[0]))

	steps := parts[1:]
	p.pathlessKey = p.pathlessKey || len(steps) == 0
	k.ranged = strings.HasSuffix(text, "/*")
	if k.ranged {
		steps = steps[:len(steps)-1]
	}
	if strings.Count(text, "<") > 1 {
		return errors.New("a key can have only one multipath step such as <0;1>")
	}
	for _, step := range steps {
		index, err := p.choose(step)
		if err != nil {
			return err
		}
		p.steps++
		if p.steps*max(p.paths, 1) > maxDerivationSteps {
			return fmt.Errorf("the descriptor has over %d derivation steps", maxDerivationSteps)
		}
		if err := k.descend(index); err != nil {
			return err
		}
		k.steps = append(k.steps, index)
		fmt.Fprintf(&p.canonical, "/%d", index)
	}
	if k.ranged {
		p.canonical.WriteString("/*")
		p.rangedKeys++
		switch {
		case strings.HasSuffix(p.canonical.String(), "/0/*"):
			p.receiveKeys++
		case strings.HasSuffix(p.canonical.String(), "/1/*"):
			p.changeKeys++
		}
	}
	return nil
}

// choose returns the index that a step after an extended key has on this path.
func (p *descriptorParser) choose(step string) (uint32, error) {
	list, multipath := strings.CutPrefix(step, "<")
	if !multipath {
		return parsePublicStep(step)
	}
	list, closed := strings.CutSuffix(list, ">")
	choices := strings.Split(list, ";")
	if !closed || len(choices) < 2 || len(choices) > maxMultipaths {
		return 0, fmt.Errorf("a multipath step lists 2 to %d numbers, like <0;1>", maxMultipaths)
	}
	if p.paths != 0 && p.paths != len(choices) {
		return 0, errors.New("all multipath steps in a descriptor must list the same number of paths")
	}
	p.paths = len(choices)
	var indexes []uint32
	for _, choice := range choices {
		index, err := parsePublicStep(choice)
		if err != nil {
			return 0, err
		}
		if slices.Contains(indexes, index) {
			return 0, fmt.Errorf("a multipath step lists %d twice", index)
		}
		indexes = append(indexes, index)
	}
	return indexes[p.path], nil
}

func parsePublicStep(step string) (uint32, error) {
	index, hardened, err := parsePathStep(step)
	if hardened {
		return 0, errors.New("a hardened step cannot be derived from an extended public key; " +
			"export the account's own xpub, which comes after the last hardened step")
	}
	return index, err
}

// Word processors curl the apostrophe.
var hardenedMarks = []string{"h", "'", "H", "’"}

func parsePathStep(step string) (index uint32, hardened bool, err error) {
	for _, mark := range hardenedMarks {
		step, hardened = strings.CutSuffix(step, mark)
		if hardened {
			break
		}
	}
	n, err := strconv.ParseUint(step, 10, 31)
	if err != nil {
		return 0, hardened, fmt.Errorf("a path step is a number from 0 to %d, or * at the very end", firstHardened-1)
	}
	return uint32(n), hardened, nil
}
