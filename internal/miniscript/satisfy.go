package miniscript

import (
	"math/big"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"
)

// Satisfy returns the smallest stack that satisfies the script and that nobody else
// could change, bottom first. Keys are in the order of [Script.Encode], and each has
// its signature at the same position, or nil. It returns false if they are too few.
func (s *Script) Satisfy(keys, signatures [][]byte, locks Locks) (stack [][]byte, ok bool) {
	t := witnessTally{keys: keys, signatures: signatures, locks: locks, choose: safer}
	w := waysOf[*witness](t, s.root).sat
	if w == nil || w.malleable {
		return nil, false
	}
	return w.appendTo(nil), true
}

// Largest returns the largest stack that signers can make under the locks, with
// placeholder for each signature. It returns false if they can make none.
func (s *Script) Largest(keys [][]byte, placeholder []byte, locks Locks) (stack [][]byte, ok bool) {
	signatures := slices.Repeat([][]byte{placeholder}, len(keys))
	t := witnessTally{keys: keys, signatures: signatures, locks: locks, choose: larger}
	w := waysOf[*witness](t, s.root).sat
	if w == nil {
		return nil, false
	}
	return w.appendTo(nil), true
}

// A witness is a stack, kept as a tree so that joining two copies nothing.
type witness struct {
	items        [][]byte
	below, above *witness // in place of items

	size      int  // in bytes, with the length before each item
	signed    bool // it holds a signature
	malleable bool // someone without keys could put another in its place
}

func (w *witness) appendTo(stack [][]byte) [][]byte {
	if w.below == nil {
		return append(stack, w.items...)
	}
	return w.above.appendTo(w.below.appendTo(stack))
}

// A witnessTally keeps one witness of those that are possible.
type witnessTally struct {
	keys, signatures [][]byte
	locks            Locks
	choose           func(a, b *witness) *witness
}

func (witnessTally) items(items ...[]byte) *witness {
	w := &witness{items: items}
	for _, item := range items {
		w.size += wire.VarIntSerializeSize(uint64(len(item))) + len(item)
	}
	return w
}

func (t witnessTally) publicKey(key int) *witness { return t.items(t.keys[key]) }

func (t witnessTally) signature(key int) *witness {
	if t.signatures[key] == nil {
		return nil
	}
	w := t.items(t.signatures[key])
	w.signed = true
	return w
}

func (t witnessTally) timelock(needed Locks) *witness {
	if !t.locks.Meet(needed) {
		return nil
	}
	return t.items()
}

func (witnessTally) both(below, above *witness) *witness {
	if below == nil || above == nil {
		return nil
	}
	return &witness{
		below:     below,
		above:     above,
		size:      below.size + above.size,
		signed:    below.signed || above.signed,
		malleable: below.malleable || above.malleable,
	}
}

func (t witnessTally) either(a, b *witness) *witness {
	switch {
	case a == nil:
		return b
	case b == nil:
		return a
	}
	return t.choose(a, b)
}

func larger(a, b *witness) *witness {
	if b.size > a.size {
		return b
	}
	return a
}

// safer is BIP379's choice. A witness without a signature must be taken if there is
// one, since anyone could put it in place of the other.
func safer(a, b *witness) *witness {
	if b.size < a.size {
		a, b = b, a
	}
	switch {
	case !a.signed && !b.signed:
		smaller := *a
		smaller.malleable = true
		return &smaller
	case !a.signed:
		return a
	case !b.signed:
		return b
	case a.malleable && !b.malleable:
		return b
	}
	return a
}

// Progress returns the fewest signatures that must be added to those given, and the
// positions of all keys that can sign under the locks.
func (s *Script) Progress(signatures [][]byte, locks Locks) (needed int, signers []int) {
	p := waysOf[*progress](progressTally{signatures: signatures, locks: locks}, s.root).sat
	if p == nil {
		return 0, nil
	}
	for key := range signatures {
		if p.signers.Bit(key) == 1 {
			signers = append(signers, key)
		}
	}
	return p.needed, signers
}

type progress struct {
	needed  int
	signers big.Int // a bit for each key
}

type progressTally struct {
	signatures [][]byte
	locks      Locks
}

func (progressTally) items(...[]byte) *progress { return new(progress) }
func (progressTally) publicKey(int) *progress   { return new(progress) }

func (t progressTally) signature(key int) *progress {
	p := new(progress)
	p.signers.SetBit(&p.signers, key, 1)
	if t.signatures[key] == nil {
		p.needed = 1
	}
	return p
}

func (t progressTally) timelock(needed Locks) *progress {
	if !t.locks.Meet(needed) {
		return nil
	}
	return new(progress)
}

func (progressTally) both(below, above *progress) *progress {
	if below == nil || above == nil {
		return nil
	}
	p := &progress{needed: below.needed + above.needed}
	p.signers.Or(&below.signers, &above.signers)
	return p
}

func (progressTally) either(a, b *progress) *progress {
	switch {
	case a == nil:
		return b
	case b == nil:
		return a
	}
	p := &progress{needed: min(a.needed, b.needed)}
	p.signers.Or(&a.signers, &b.signers)
	return p
}
