package descriptor

import (
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"
)

const (
	maxNesting         = 128
	maxMultipaths      = 16
	maxDerivationSteps = 10_000 // in all paths of all keys, which bounds the time to parse
	maxBareKeys        = 3
)

// A placing is a set of places where a fragment may stand.
type placing uint8

const (
	atTop placing = 1 << iota
	inSh
	inWsh
	inTr
)

func (p placing) String() string {
	return map[placing]string{atTop: "on its own", inSh: "inside sh()", inWsh: "inside wsh()", inTr: "inside tr()"}[p]
}

var fragmentPlacings = map[string]placing{
	"addr": atTop, "raw": atTop, "combo": atTop, "sh": atTop, "tr": atTop, "rawtr": atTop,
	"wpkh": atTop | inSh, "wsh": atTop | inSh,
	"multi": atTop | inSh | inWsh, "sortedmulti": atTop | inSh | inWsh,
	"pk": atTop | inSh | inWsh | inTr, "pkh": atTop | inSh | inWsh | inTr,
	"multi_a": inTr, "sortedmulti_a": inTr,
}

var (
	miniscriptName = regexp.MustCompile(`^([acdjlnstuv]{1,8}:[a-z0-9_]{1,13}|pk_[kh]|older|after|sha256|hash256|ripemd160|hash160|andor|and_[vbn]|or_[bcdi]|thresh)$`)
	// Names this short cannot be a private key, so an error may repeat them.
	quotableName = regexp.MustCompile(`^([A-Za-z][a-z_]{0,15}|[A-Z]{1,5})$`)
)

// parseDescriptor returns one Descriptor for each path in text.
func parseDescriptor(text string, net *chaincfg.Params) ([]*Descriptor, string, error) {
	written, checksum, hasChecksum := strings.Cut(text, "#")
	// Mail and paper wrap long descriptors, and no part of one holds a space.
	body := withoutSpace(written)
	if hasChecksum && !checksumMatches(body, withoutSpace(checksum)) && !checksumMatches(written, checksum) {
		return nil, "", errors.New("the descriptor's checksum does not match: it was mistyped or edited; copy it again from the wallet")
	}
	if inner, ok := soleArgument(body, "addr("); ok {
		script, canonical, err := decodeAddress(inner, net)
		if err != nil {
			return nil, "", err
		}
		if !hasChecksum || canonical != inner || len(text) != len(body)+1+checksumLength {
			text = withChecksum("addr(" + canonical + ")")
		}
		return []*Descriptor{{text: text, script: string(script)}}, "", nil
	}
	if inner, ok := soleArgument(body, "raw("); ok {
		return parseRaw(inner)
	}
	if err := checkNesting(body); err != nil {
		return nil, "", err
	}

	var descriptors []*Descriptor
	for path := 0; ; path++ {
		p := descriptorParser{rest: body, net: net, path: path}
		root, err := p.fragment(atTop)
		if err != nil {
			return nil, "", err
		}
		if p.rest != "" {
			return nil, "", errors.New("text follows the descriptor's closing bracket; give one descriptor at a time")
		}
		descriptors = append(descriptors, &Descriptor{
			text:   withChecksum(p.canonical.String()),
			root:   root,
			ranged: p.rangedKeys > 0,
			change: p.isChange(),
		})
		if path+1 >= p.paths {
			if p.pathlessKey && p.rangedKeys == 0 {
				return descriptors, "the extended key has no path, so it stands for one key only; write /<0;1>/* after it to watch the whole account", nil
			}
			return descriptors, "", nil
		}
	}
}

func soleArgument(body, opening string) (string, bool) {
	inner, opened := strings.CutPrefix(body, opening)
	inner, closed := strings.CutSuffix(inner, ")")
	return inner, opened && closed
}

func parseRaw(digits string) ([]*Descriptor, string, error) {
	script, err := hex.DecodeString(digits)
	if err != nil || len(script) == 0 {
		return nil, "", errors.New("raw() takes a script as an even number of hex digits")
	}
	if len(script) > txscript.MaxScriptSize {
		return nil, "", fmt.Errorf("the script in raw() is over %d bytes and could never be spent", txscript.MaxScriptSize)
	}
	note := "the script in raw() pushes no data, or is malformed, so a bloom filter (BIP37) cannot match payments to it"
	if pushes, err := txscript.PushedData(script); err == nil {
		for _, data := range pushes {
			if len(data) > 0 {
				note = ""
			}
		}
	}
	return []*Descriptor{{text: withChecksum("raw(" + hex.EncodeToString(script) + ")"), script: string(script)}}, note, nil
}

func checkNesting(body string) error {
	depth := 0
	for i := range len(body) {
		switch body[i] {
		case '(', '{':
			if depth++; depth > maxNesting {
				return fmt.Errorf("the descriptor is nested too deeply: the nesting limit is %d", maxNesting)
			}
		case ')', '}':
			depth--
		}
	}
	if depth != 0 {
		return errors.New("the descriptor's brackets do not balance: part of it is missing; copy it again, in quotes")
	}
	return nil
}

// A descriptorParser reads one path of a descriptor and writes its canonical
// form on the way. Its errors never quote a key: it might be a private one.
type descriptorParser struct {
	rest      string
	net       *chaincfg.Params
	canonical strings.Builder

	path  int // which alternative of each <a;b> to take
	paths int // how many there are; 0 without multipath

	keys, steps                         int
	rangedKeys, receiveKeys, changeKeys int // all that end in /*, in /0/* and in /1/*
	pathlessKey                         bool
}

// isChange trusts /0/* and /1/* over a path's place in a multipath.
func (p *descriptorParser) isChange() bool {
	if p.rangedKeys > 0 && (p.changeKeys == p.rangedKeys || p.receiveKeys == p.rangedKeys) {
		return p.changeKeys > 0
	}
	return p.path == 1
}

// word takes the text up to the next bracket or comma.
func (p *descriptorParser) word() string {
	end := strings.IndexAny(p.rest, "(){},")
	if end < 0 {
		end = len(p.rest)
	}
	word := p.rest[:end]
	p.rest = p.rest[end:]
	return word
}

func (p *descriptorParser) next(mark byte) bool { return p.rest != "" && p.rest[0] == mark }

func (p *descriptorParser) accept(mark byte) bool {
	if !p.next(mark) {
		return false
	}
	p.rest = p.rest[1:]
	p.canonical.WriteByte(mark)
	return true
}

func (p *descriptorParser) fragment(place placing) (*fragment, error) {
	f := &fragment{name: p.word()}
	p.canonical.WriteString(f.name)
	if !p.accept('(') {
		return nil, fmt.Errorf("expected a script such as pk(KEY) %s", place)
	}
	allowed, known := fragmentPlacings[f.name]
	if !known {
		return nil, unsupportedFragment(f.name)
	}
	if allowed&place == 0 {
		return nil, fmt.Errorf("%s() cannot stand %s", f.name, place)
	}
	if err := p.arguments(f, place); err != nil {
		return nil, err
	}
	if !p.accept(')') {
		return nil, fmt.Errorf("expected the closing bracket of %s(): it has too many arguments", f.name)
	}
	return f, nil
}

func unsupportedFragment(name string) error {
	switch {
	case name == "musig":
		return errors.New("musig() keys are not supported; watch the wallet's addresses instead")
	case name == "sp":
		return errSilentPayments
	case miniscriptName.MatchString(name):
		return fmt.Errorf("the miniscript fragment %s() is not supported; watch the wallet's addresses instead", name)
	case quotableName.MatchString(name):
		return fmt.Errorf("%s() is not a descriptor function; the common ones are wpkh, tr, pkh, sh and wsh", name)
	default:
		return errors.New("a descriptor starts with a function such as wpkh, tr, pkh, sh or wsh")
	}
}

func (p *descriptorParser) arguments(f *fragment, place placing) error {
	var child *fragment
	var err error
	switch f.name {
	case "addr", "raw":
		return fmt.Errorf("%s() takes one argument, and nothing may follow it", f.name)
	case "multi", "sortedmulti", "multi_a", "sortedmulti_a":
		return p.multisig(f, place)
	case "pk", "pkh", "combo":
		return p.key(f, place)
	case "wpkh":
		return p.key(f, inWsh)
	case "rawtr":
		return p.key(f, inTr)
	case "tr":
		if err = p.key(f, inTr); err != nil || !p.accept(',') {
			return err
		}
		child, err = p.tree()
	case "sh":
		child, err = p.fragment(inSh)
	case "wsh":
		child, err = p.fragment(inWsh)
	}
	f.children = []*fragment{child}
	return err
}

func (p *descriptorParser) tree() (*fragment, error) {
	if !p.accept('{') {
		return p.fragment(inTr)
	}
	fork := &fragment{name: tapFork}
	for _, end := range []byte{',', '}'} {
		child, err := p.tree()
		if err != nil {
			return nil, err
		}
		if !p.accept(end) {
			return nil, errors.New("braces in tr() hold exactly two scripts or subtrees: {left,right}")
		}
		fork.children = append(fork.children, child)
	}
	return fork, nil
}

func (p *descriptorParser) multisig(f *fragment, place placing) error {
	threshold, err := strconv.ParseUint(p.word(), 10, 16)
	if err != nil {
		return fmt.Errorf("%s() starts with the number of signatures needed", f.name)
	}
	f.threshold = int(threshold)
	p.canonical.WriteString(strconv.Itoa(f.threshold))

	limit := txscript.MaxPubKeysPerMultiSig
	switch place {
	case atTop:
		limit = maxBareKeys
	case inTr:
		limit = txscript.MaxStackSize - 1
	}
	for p.accept(',') {
		if len(f.keys) == limit {
			return fmt.Errorf("%s() takes at most %d keys %s", f.name, limit, place)
		}
		if err := p.key(f, place); err != nil {
			return err
		}
	}
	if f.threshold < 1 || f.threshold > len(f.keys) {
		return fmt.Errorf("%s() cannot need %d of %d keys", f.name, f.threshold, len(f.keys))
	}
	if place != inSh {
		return nil
	}
	script, err := f.script(0)
	if len(script) > txscript.MaxScriptElementSize {
		return fmt.Errorf("%s() inside sh() makes a script of %d bytes, and over %d can never be spent",
			f.name, len(script), txscript.MaxScriptElementSize)
	}
	return err
}
