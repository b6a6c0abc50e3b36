package miniscript

import "slices"

// A tally sums up the ways of satisfying a script as a T: the best witness, say,
// or the signatures that are missing. The zero T stands for no way at all.
type tally[T any] interface {
	items(items ...[]byte) T // that anyone can put on the stack
	publicKey(key int) T
	signature(key int) T
	timelock(needed Locks) T
	both(below, above T) T // the script reads above first
	either(a, b T) T
}

// ways are those of satisfying an expression, and of dissatisfying it.
type ways[T any] struct{ sat, dsat T }

var (
	itemFalse = []byte{}
	itemTrue  = []byte{1}
)

// waysOf follows BIP379's table of satisfactions. It leaves out those that the BIP
// calls non-canonical, which a script that passes [Script.Check] never needs, and
// those that take the preimage of a hash, which a watch-only wallet does not have.
func waysOf[T any](t tally[T], n *node) ways[T] {
	subs := make([]ways[T], len(n.subs))
	for i, sub := range n.subs {
		subs[i] = waysOf(t, sub)
	}
	var operands [3]ways[T]
	copy(operands[:], subs)
	x, y, z := operands[0], operands[1], operands[2]

	var w ways[T]
	switch n.name {
	case "0":
		w.dsat = t.items()
	case "1":
		w.sat = t.items()
	case "older":
		w.sat = t.timelock(Locks{Older: uint32(n.number)})
	case "after":
		w.sat = t.timelock(Locks{After: uint32(n.number)})
	case "pk_k":
		w.sat = t.signature(n.keys[0])
		w.dsat = t.items(itemFalse)
	case "pk_h":
		w.sat = t.both(t.signature(n.keys[0]), t.publicKey(n.keys[0]))
		w.dsat = t.both(t.items(itemFalse), t.publicKey(n.keys[0]))
	case "multi":
		// OP_CHECKMULTISIG pops one item too many.
		w.sat = t.both(t.items(itemFalse), threshold(t, signers(t, n.keys, t.items()), int(n.number)).sat)
		w.dsat = t.items(slices.Repeat([][]byte{itemFalse}, int(n.number)+1)...)
	case "multi_a":
		keys := signers(t, n.keys, t.items(itemFalse))
		slices.Reverse(keys)
		w = threshold(t, keys, int(n.number))
	case "thresh":
		slices.Reverse(subs)
		w = threshold(t, subs, int(n.number))
	case "andor":
		w.sat = t.either(t.both(y.sat, x.sat), t.both(z.sat, x.dsat))
		w.dsat = t.both(z.dsat, x.dsat)
	case "and_v":
		w.sat = t.both(y.sat, x.sat)
	case "and_b":
		w.sat = t.both(y.sat, x.sat)
		w.dsat = t.both(y.dsat, x.dsat)
	case "or_b":
		w.sat = t.either(t.both(y.dsat, x.sat), t.both(y.sat, x.dsat))
		w.dsat = t.both(y.dsat, x.dsat)
	case "or_c":
		w.sat = t.either(x.sat, t.both(y.sat, x.dsat))
	case "or_d":
		w.sat = t.either(x.sat, t.both(y.sat, x.dsat))
		w.dsat = t.both(y.dsat, x.dsat)
	case "or_i":
		w.sat = t.either(t.both(x.sat, t.items(itemTrue)), t.both(y.sat, t.items(itemFalse)))
		w.dsat = t.either(t.both(x.dsat, t.items(itemTrue)), t.both(y.dsat, t.items(itemFalse)))
	case "a:", "s:", "c:", "n:":
		w = x
	case "d:":
		w.sat = t.both(x.sat, t.items(itemTrue))
		w.dsat = t.items(itemFalse)
	case "j:":
		w.sat = x.sat
		w.dsat = t.items(itemFalse)
	case "v:":
		w.sat = x.sat
	default: // a hash, which any other 32 bytes dissatisfy
		w.dsat = t.items(make([]byte, 32))
	}
	return w
}

// signers returns the ways of each key of a multisig. One that does not sign shows absent.
func signers[T any](t tally[T], keys []int, absent T) []ways[T] {
	list := make([]ways[T], len(keys))
	for i, key := range keys {
		list[i] = ways[T]{sat: t.signature(key), dsat: absent}
	}
	return list
}

// threshold satisfies exactly k of the parts, or none. The first is at the bottom of the stack.
func threshold[T any](t tally[T], parts []ways[T], k int) ways[T] {
	satisfied := make([]T, k+1) // by how many of the parts so far are
	satisfied[0] = t.items()
	for i, part := range parts {
		for count := min(k, i+1); count > 0; count-- {
			without := t.both(satisfied[count], part.dsat)
			with := t.both(satisfied[count-1], part.sat)
			satisfied[count] = t.either(without, with)
		}
		satisfied[0] = t.both(satisfied[0], part.dsat)
	}
	return ways[T]{sat: satisfied[k], dsat: satisfied[0]}
}
