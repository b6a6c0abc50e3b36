package miniscript

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/txscript/v2"
)

const (
	maxDepth     = 128  // of brackets, and of the wrappers before one fragment
	maxArguments = 1000 // as many as the stack holds; pricing thresh() is quadratic in them
)

// signatures gives each fragment's arguments: n is a number, k a key, x an
// expression, and h and H a hash of 20 and 32 bytes. A + repeats the last.
var signatures = map[string]string{
	"pk_k": "k", "pk_h": "k", "pk": "k", "pkh": "k",
	"older": "n", "after": "n",
	"sha256": "H", "hash256": "H", "ripemd160": "h", "hash160": "h",
	"andor": "xxx", "and_v": "xx", "and_b": "xx", "and_n": "xx",
	"or_b": "xx", "or_c": "xx", "or_d": "xx", "or_i": "xx",
	"thresh": "nx+", "multi": "nk+", "multi_a": "nk+",
}

// Begins reports whether word, the text before a bracket, starts an expression.
func Begins(word string) bool {
	return signatures[word] != "" || word == "0" || word == "1" || strings.Contains(word, ":")
}

// Parse reads the expression at the start of text, and returns what follows it.
//
// It appends the expression to canonical, with numbers and hashes in their
// usual spelling. It calls key for each key in turn, which must check it and
// append it. No error of its own quotes what could be a private key.
func Parse(
	text string, context Context, canonical *strings.Builder, key func(string) error,
) (s *Script, rest string, err error) {
	p := parser{rest: text, context: context, canonical: canonical, key: key}
	root, err := p.expression(0)
	if err != nil {
		return nil, "", err
	}
	if !root.has(base) {
		return nil, "", fmt.Errorf("the miniscript is ill-typed: the whole must be of type B, and is %s",
			root.properties)
	}
	s = &Script{context: context, root: root}
	s.compile(root, context)
	limit := maxSegwitBytes
	if context == Tapscript {
		limit = maxTapscriptBytes
	}
	if len(s.code) > limit {
		return nil, "", overLimit(len(s.code), "bytes", limit)
	}
	return s, p.rest, nil
}

type parser struct {
	rest      string
	context   Context
	canonical *strings.Builder
	key       func(string) error
	keys      int // read so far
}

// until takes the text up to the first of marks.
func (p *parser) until(marks string) string {
	end := strings.IndexAny(p.rest, marks)
	if end < 0 {
		end = len(p.rest)
	}
	word := p.rest[:end]
	p.rest = p.rest[end:]
	return word
}

func (p *parser) accept(mark string) bool {
	rest, found := strings.CutPrefix(p.rest, mark)
	if found {
		p.rest = rest
		p.canonical.WriteString(mark)
	}
	return found
}

func (p *parser) expression(depth int) (*node, error) {
	word := p.until("(){},")
	p.canonical.WriteString(word)
	wrappers, name, wrapped := strings.Cut(word, ":")
	switch {
	case !wrapped:
		wrappers = ""
		name = word
	case wrappers == "" || strings.Trim(wrappers, "acdjlnstuv") != "":
		return nil, errors.New("the miniscript wrappers before a colon are a, c, d, j, l, n, s, t, u and v")
	}
	if depth > maxDepth || len(wrappers) > maxDepth {
		return nil, fmt.Errorf("the miniscript is nested too deeply: the nesting limit is %d", maxDepth)
	}
	n, err := p.fragment(name, depth)
	for i := len(wrappers) - 1; i >= 0 && err == nil; i-- {
		n, err = p.build(&node{name: wrappers[i:i+1] + ":", subs: []*node{n}})
	}
	return n, err
}

func (p *parser) fragment(name string, depth int) (*node, error) {
	n := &node{name: name}
	signature, repeats := strings.CutSuffix(signatures[name], "+")
	switch {
	case name == "0" || name == "1":
		return p.build(n)
	case name == "sortedmulti" || name == "sortedmulti_a":
		return nil, fmt.Errorf("%s() cannot stand inside miniscript, which keeps keys in their order", name)
	case signature == "" || !p.accept("("):
		return nil, errors.New("expected a miniscript fragment, such as pk(KEY), older(N) or and_v(X,Y)")
	}
	for i := 0; i < len(signature) || (repeats && strings.HasPrefix(p.rest, ",")); i++ {
		if i > 0 && !p.accept(",") {
			return nil, fmt.Errorf("%s() has too few arguments", name)
		}
		if i > maxArguments {
			return nil, fmt.Errorf("%s() has over %d arguments", name, maxArguments)
		}
		if err := p.argument(n, signature[min(i, len(signature)-1)], depth); err != nil {
			return nil, err
		}
	}
	if !p.accept(")") {
		return nil, fmt.Errorf("expected the closing bracket of %s(): it has too many arguments", name)
	}
	if repeats {
		if err := p.checkThreshold(n); err != nil {
			return nil, err
		}
	}
	return p.build(n)
}

func (p *parser) argument(n *node, kind byte, depth int) error {
	switch kind {
	case 'x':
		sub, err := p.expression(depth + 1)
		n.subs = append(n.subs, sub)
		return err
	case 'k':
		n.keys = append(n.keys, p.keys)
		p.keys++
		return p.key(p.until(",)"))
	case 'n':
		number, err := strconv.ParseUint(p.until(",)"), 10, 31)
		if err != nil || number == 0 {
			return fmt.Errorf("%s() starts with a number from 1 to 2147483647", n.name)
		}
		n.number = int64(number)
		p.canonical.WriteString(strconv.FormatUint(number, 10))
		return nil
	}
	size := hash160Size
	if kind == 'H' {
		size = 32
	}
	hash, err := hex.DecodeString(p.until(",)"))
	if err != nil || len(hash) != size {
		return fmt.Errorf("%s() takes a hash of %d hex digits", n.name, 2*size)
	}
	n.hash = hash
	p.canonical.WriteString(hex.EncodeToString(n.hash))
	return nil
}

func (p *parser) checkThreshold(n *node) error {
	count := len(n.keys) + len(n.subs)
	switch {
	case n.name == "multi" && p.context == Tapscript:
		return errors.New("multi() cannot stand inside tr(), which has multi_a()")
	case n.name == "multi_a" && p.context == Segwit:
		return errors.New("multi_a() cannot stand inside wsh(), which has multi()")
	case n.name == "multi" && count > txscript.MaxPubKeysPerMultiSig:
		return fmt.Errorf("multi() takes at most %d keys", txscript.MaxPubKeysPerMultiSig)
	case n.name == "multi_a" && count >= txscript.MaxStackSize:
		return fmt.Errorf("multi_a() takes at most %d keys", txscript.MaxStackSize-1)
	case n.number > int64(count):
		return fmt.Errorf("%s() cannot need %d of %d", n.name, n.number, count)
	default:
		return nil
	}
}

// build spells n out if it is a shorthand, and works out its type and costs.
func (p *parser) build(n *node) (*node, error) {
	leaf := func(name string) *node {
		sub, _ := p.build(&node{name: name, keys: n.keys}) // only subexpressions can be ill-typed
		return sub
	}
	written := n.name
	switch written {
	case "pk":
		n = &node{name: "c:", subs: []*node{leaf("pk_k")}}
	case "pkh":
		n = &node{name: "c:", subs: []*node{leaf("pk_h")}}
	case "and_n":
		n = &node{name: "andor", subs: []*node{n.subs[0], n.subs[1], leaf("0")}}
	case "t:":
		n = &node{name: "and_v", subs: []*node{n.subs[0], leaf("1")}}
	case "u:":
		n = &node{name: "or_i", subs: []*node{n.subs[0], leaf("0")}}
	case "l:":
		n = &node{name: "or_i", subs: []*node{leaf("0"), n.subs[0]}}
	}
	if err := n.checkArguments(); err != nil {
		return nil, fmt.Errorf("the miniscript is ill-typed: %s %w", written, err)
	}
	n.typing = typing{properties: n.correctness(p.context) | n.malleability(), lockUnits: n.unitsOfLocks()}
	n.sat, n.dsat = n.costs()
	return n, nil
}
