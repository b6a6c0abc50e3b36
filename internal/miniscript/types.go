package miniscript

import (
	"fmt"
	"strings"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// typing is what BIP379's type system knows of an expression.
type typing struct {
	properties
	lockUnits
}

// properties is a set of BIP379's letters.
type properties uint16

const letters = "BVKWzondusfem"

const (
	base properties = 1 << iota
	verify
	keyed
	wrapped
	zeroArg
	oneArg
	nonzero
	dissatisfiable
	unit
	signed
	forced
	expressive
	nonMalleable

	basicTypes = base | verify | keyed | wrapped
)

func (p properties) has(all properties) bool { return p&all == all }

func (p properties) when(holds bool) properties {
	if holds {
		return p
	}
	return 0
}

// String leaves out the letters of malleability, which no argument needs.
func (p properties) String() string {
	var text strings.Builder
	for i := 0; 1<<i < signed; i++ {
		if p.has(1 << i) {
			text.WriteByte(letters[i])
		}
	}
	return text.String()
}

const (
	condition = base | dissatisfiable | unit

	// anyBranch stands for B, V or K, the same in all arguments that have it.
	anyBranch = base | verify | keyed
)

// requirements lists what each argument must be. The last entry repeats.
var requirements = map[string][]properties{
	"andor":  {condition, anyBranch},
	"and_v":  {verify, anyBranch},
	"and_b":  {base, wrapped},
	"or_b":   {base | dissatisfiable, wrapped | dissatisfiable},
	"or_c":   {condition, verify},
	"or_d":   {condition, base},
	"or_i":   {anyBranch},
	"thresh": {condition, wrapped | dissatisfiable | unit},
	"a:":     {base},
	"s:":     {base | oneArg},
	"c:":     {keyed},
	"d:":     {verify | zeroArg},
	"v:":     {base},
	"j:":     {base | nonzero},
	"n:":     {base},
}

func (n *node) checkArguments() error {
	wanted := requirements[n.name]
	var branch properties // the basic type of the first argument that may have any
	for i, sub := range n.subs {
		want := wanted[min(i, len(wanted)-1)]
		if want == anyBranch {
			if sub.has(wrapped) {
				return fmt.Errorf("needs type B, V or K where it has %s", sub.properties)
			}
			if branch == 0 {
				branch = sub.properties & basicTypes
			}
			want = branch
		}
		if !sub.has(want) {
			return fmt.Errorf("needs type %s where it has %s", want, sub.properties)
		}
	}
	return nil
}

// operands returns the properties of the first three subexpressions.
func (n *node) operands() (x, y, z properties) {
	var all [3]properties
	for i, sub := range n.subs[:min(len(n.subs), len(all))] {
		all[i] = sub.properties
	}
	return all[0], all[1], all[2]
}

// lacking counts the subexpressions that do not have p.
func (n *node) lacking(p properties) (count int) {
	for _, sub := range n.subs {
		if !sub.has(p) {
			count++
		}
	}
	return count
}

// inTurn tells how many items two scripts consume if both run.
func inTurn(x, y properties) properties {
	return x&y&zeroArg | (x & oneArg).when(y.has(zeroArg)) | (y & oneArg).when(x.has(zeroArg))
}

// correctness follows the BIP's table of that name.
func (n *node) correctness(context Context) properties {
	x, y, z := n.operands()
	leading := x&nonzero | (y & nonzero).when(x.has(zeroArg))
	optional := (x & (zeroArg | oneArg)).when(y.has(zeroArg))
	switch n.name {
	case "0":
		return condition | zeroArg
	case "1":
		return base | zeroArg | unit
	case "pk_k":
		return keyed | oneArg | nonzero | dissatisfiable | unit
	case "pk_h":
		return keyed | nonzero | dissatisfiable | unit
	case "older", "after":
		return base | zeroArg
	case "andor":
		return y&z&(basicTypes|unit) | inTurn(x, y&z) | z&dissatisfiable
	case "and_v":
		return y&(basicTypes|unit) | inTurn(x, y) | leading
	case "and_b":
		return base | unit | inTurn(x, y) | leading | x&y&dissatisfiable
	case "or_b":
		return condition | inTurn(x, y)
	case "or_c":
		return verify | optional
	case "or_d":
		return base | optional | y&(dissatisfiable|unit)
	case "or_i":
		return x&y&(basicTypes|unit) | oneArg.when((x & y).has(zeroArg)) | (x|y)&dissatisfiable
	case "thresh":
		consumed := zeroArg
		for _, sub := range n.subs {
			consumed = inTurn(consumed, sub.properties)
		}
		return condition | consumed
	case "multi":
		return condition | nonzero
	case "multi_a":
		return condition
	case "a:", "s:":
		return wrapped | x&(dissatisfiable|unit)
	case "c:":
		return base | unit | x&(oneArg|nonzero|dissatisfiable)
	case "d:":
		return base | oneArg | nonzero | dissatisfiable | unit.when(context == Tapscript)
	case "v:":
		return verify | x&(zeroArg|oneArg|nonzero)
	case "j:":
		return base | nonzero | dissatisfiable | x&(oneArg|unit)
	case "n:":
		return base | unit | x&(zeroArg|oneArg|nonzero|dissatisfiable)
	default: // a hash
		return condition | oneArg | nonzero
	}
}

// malleability follows the BIP's table of that name, whose requirements decide
// nonMalleable. The other letters mean nothing once that is lost.
func (n *node) malleability() properties {
	x, y, z := n.operands()
	sound := nonMalleable.when(n.lacking(nonMalleable) == 0)
	eitherSigned := (x | y).has(signed)
	guarded := x.has(signed) || y.has(forced)
	switch n.name {
	case "0", "pk_k", "pk_h", "multi", "multi_a":
		return sound | signed | expressive
	case "1", "older", "after":
		return sound | forced
	case "andor":
		return sound.when(x.has(expressive) && (x|y|z).has(signed)) |
			(z & signed).when(eitherSigned) | (z & (forced | expressive)).when(guarded)
	case "and_v":
		return sound | (x|y)&signed | forced.when(guarded)
	case "and_b":
		return sound | (x|y)&signed | expressive.when((x & y).has(expressive|signed)) |
			forced.when((x&y).has(forced) || x.has(signed|forced) || y.has(signed|forced))
	case "or_b":
		return sound.when((x&y).has(expressive) && eitherSigned) | x&y&signed | expressive
	case "or_c":
		return sound.when(x.has(expressive) && eitherSigned) | x&y&signed | forced
	case "or_d":
		return sound.when(x.has(expressive) && eitherSigned) | x&y&signed | y&(forced|expressive)
	case "or_i":
		return sound.when(eitherSigned) | x&y&(signed|forced) |
			(x & expressive).when(y.has(forced)) | (y & expressive).when(x.has(forced))
	case "thresh":
		unsigned := int64(n.lacking(signed))
		return sound.when(n.lacking(expressive) == 0 && unsigned <= n.number) |
			signed.when(unsigned < n.number) | expressive.when(unsigned == 0)
	case "a:", "s:", "n:":
		return sound | x&(signed|forced|expressive)
	case "c:":
		return sound | signed | x&(forced|expressive)
	case "d:":
		return sound | x&signed | expressive
	case "v:":
		return sound | x&signed | forced
	case "j:":
		return sound | x&signed | expressive.when(x.has(forced))
	default: // a hash
		return sound
	}
}

// lockUnits records an expression's timelocks, by unit.
type lockUnits struct {
	inBlocks, inSeconds lockKinds
	mixesLocks          bool // some path needs one kind in both units
}

type lockKinds uint8

const (
	relative lockKinds = 1 << iota
	absolute
)

func (a lockUnits) or(b lockUnits) lockUnits {
	return lockUnits{
		inBlocks:   a.inBlocks | b.inBlocks,
		inSeconds:  a.inSeconds | b.inSeconds,
		mixesLocks: a.mixesLocks || b.mixesLocks,
	}
}

func (a lockUnits) and(b lockUnits) lockUnits {
	both := a.or(b)
	both.mixesLocks = both.mixesLocks || a.inBlocks&b.inSeconds != 0 || a.inSeconds&b.inBlocks != 0
	return both
}

func (n *node) unitsOfLocks() (all lockUnits) {
	switch {
	case n.name == "older" && n.number&wire.SequenceLockTimeIsSeconds != 0:
		return lockUnits{inSeconds: relative}
	case n.name == "older":
		return lockUnits{inBlocks: relative}
	case n.name == "after" && n.number >= txscript.LockTimeThreshold:
		return lockUnits{inSeconds: absolute}
	case n.name == "after":
		return lockUnits{inBlocks: absolute}
	case n.name == "andor":
		return n.subs[0].and(n.subs[1].lockUnits).or(n.subs[2].lockUnits)
	}
	join := lockUnits.or
	if n.name == "and_v" || n.name == "and_b" || (n.name == "thresh" && n.number > 1) {
		join = lockUnits.and
	}
	for _, sub := range n.subs {
		all = join(all, sub.lockUnits)
	}
	return all
}
