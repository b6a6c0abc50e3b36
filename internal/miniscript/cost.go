package miniscript

// A cost bounds what the ways of running a piece of script use. The zero cost
// stands for no way at all. Stack heights are counted from the height at the end.
type cost struct {
	possible     bool
	shrink       int // the height at the start
	peak         int // the greatest height on the way
	multisigKeys int // each counts as an operation, but only if its check runs
}

var (
	never   = cost{}
	nothing = cost{possible: true}
	push    = cost{possible: true, shrink: -1}
	pop     = cost{possible: true, shrink: 1, peak: 1} // also an operator that makes one item of two
)

// sequence is the cost of running all steps in turn.
func sequence(steps ...cost) cost {
	sum := nothing
	for _, step := range steps {
		if !step.possible {
			return never
		}
		sum.shrink += step.shrink
		sum.peak = max(step.peak, sum.peak+step.shrink)
		sum.multisigKeys += step.multisigKeys
	}
	return sum
}

// worse is the cost of running either.
func worse(a, b cost) cost {
	switch {
	case !a.possible:
		return b
	case !b.possible:
		return a
	default:
		return cost{
			possible:     true,
			shrink:       max(a.shrink, b.shrink),
			peak:         max(a.peak, b.peak),
			multisigKeys: max(a.multisigKeys, b.multisigKeys),
		}
	}
}

// costs covers the satisfactions and dissatisfactions that the BIP calls canonical.
func (n *node) costs() (sat, dsat cost) {
	var operands [3]*node
	copy(operands[:], n.subs)
	x, y, z := operands[0], operands[1], operands[2]
	both := func(c cost) (cost, cost) { return c, c }
	k := int(n.number)
	keys := len(n.keys)
	switch n.name {
	case "0":
		return never, push
	case "1", "older", "after":
		return push, never
	case "pk_k":
		return both(push)
	case "pk_h":
		return both(sequence(push, push, pop, pop))
	case "multi":
		return both(cost{possible: true, shrink: k, peak: k + keys + 2, multisigKeys: keys})
	case "multi_a":
		return both(cost{possible: true, shrink: keys - 1, peak: keys})
	case "andor":
		return worse(sequence(x.sat, pop, y.sat), sequence(x.dsat, pop, z.sat)), sequence(x.dsat, pop, z.dsat)
	case "and_v":
		return sequence(x.sat, y.sat), never
	case "and_b":
		return sequence(x.sat, y.sat, pop), sequence(x.dsat, y.dsat, pop)
	case "or_b":
		return worse(sequence(x.sat, y.dsat, pop), sequence(x.dsat, y.sat, pop)), sequence(x.dsat, y.dsat, pop)
	case "or_c":
		return worse(sequence(x.sat, pop), sequence(x.dsat, pop, y.sat)), never
	case "or_d":
		return worse(sequence(x.sat, push, pop), sequence(x.dsat, pop, y.sat)), sequence(x.dsat, pop, y.dsat)
	case "or_i":
		return sequence(pop, worse(x.sat, y.sat)), sequence(pop, worse(x.dsat, y.dsat))
	case "thresh":
		return n.thresholdCosts(k)
	case "a:", "s:", "n:":
		return x.sat, x.dsat
	case "c:":
		return sequence(x.sat, pop), sequence(x.dsat, pop)
	case "d:", "j:":
		return sequence(push, pop, x.sat), sequence(push, pop)
	case "v:":
		return sequence(x.sat, pop), never
	default: // a hash: its size is compared, and then itself
		return sequence(push, push, pop, pop, push, pop), never
	}
}

func (n *node) thresholdCosts(k int) (sat, dsat cost) {
	satisfied := make([]cost, k+1) // by how many of the subexpressions so far are
	satisfied[0] = nothing
	add := nothing
	for i, sub := range n.subs {
		for count := min(k, i+1); count > 0; count-- {
			without := sequence(satisfied[count], sub.dsat, add)
			with := sequence(satisfied[count-1], sub.sat, add)
			satisfied[count] = worse(without, with)
		}
		satisfied[0] = sequence(satisfied[0], sub.dsat, add)
		add = pop // each after the first is added to the sum
	}
	return sequence(satisfied[k], push, pop), sequence(satisfied[0], push, pop)
}
