package descriptor

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spvnode/spvnode/internal/miniscript"
	"github.com/spvnode/spvnode/internal/text/lazy"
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

// Names this short cannot be a private key, so an error may repeat them.
var quotableName = lazy.Regexp(`^([A-Za-z][a-z_]{0,15}|[A-Z]{1,5})$`)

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
	start := p.rest
	f := &fragment{name: p.word()}
	onlyMiniscript := fragmentPlacings[f.name] == 0 && miniscript.Begins(f.name)
	// At the top, only a plain call is worth the message that miniscript cannot stand there.
	isPlainCall := p.next('(') && !strings.Contains(f.name, ":")
	if onlyMiniscript && (place != atTop || isPlainCall) {
		return p.miniscript(start, f, place)
	}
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

// miniscript reads the expression at the start of text into f.
func (p *descriptorParser) miniscript(text string, f *fragment, place placing) (*fragment, error) {
	context, ok := map[placing]miniscript.Context{inWsh: miniscript.Segwit, inTr: miniscript.Tapscript}[place]
	if !ok {
		return nil, errors.New("miniscript can stand only inside wsh() or tr()")
	}
	addKey := func(key string) error { return p.addKey(f, key, place) }
	var err error
	f.miniscript, p.rest, err = miniscript.Parse(text, context, &p.canonical, addKey)
	if err != nil {
		return nil, err
	}
	if err := f.miniscript.Check(); err != nil {
		return nil, err
	}
	keys, err := f.keysAt(0)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(keys, bytes.Compare)
	distinct := slices.CompactFunc(keys, bytes.Equal)
	if len(distinct) < len(f.keys) {
		return nil, errors.New("the miniscript uses a key twice, so a signature for one path could serve another")
	}
	return f, nil
}

func unsupportedFragment(name string) error {
	switch {
	case name == "musig":
		return errors.New("musig() keys are not supported; watch the wallet's addresses instead")
	case name == "sp":
		return errSilentPayments
	case quotableName().MatchString(name):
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
		if err := p.key(f, inTr); err != nil {
			return err
		}
		if !p.accept(',') {
			return nil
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
