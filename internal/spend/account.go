package spend

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

// A branch is a ranged descriptor of the wallet.
type branch struct {
	descriptor *descriptor.Descriptor
	change     bool
	free       []freeIndex // of a change branch: where change may go next
}

// An account is a receiving branch with its change branch, and the coins of both.
// All single keys and addresses count as one account, which has no change branch.
type account struct {
	name   string  // for the user
	change *branch // nil if none is watched

	// candidates is set for the coins that several accounts derive. Those are kept as
	// an account of their own, since nothing tells which of them is the owner's.
	candidates []*account
}

// includes reports whether other is a, or may be.
func (a *account) includes(other *account) bool {
	return a == other || slices.Contains(a.candidates, other) || slices.Contains(other.candidates, a)
}

// accounts sorts a wallet's scripts into accounts.
type accounts struct {
	pairs      map[*descriptor.Descriptor]*branchPair
	singles    *account
	byPair     map[pairAndClass]*account
	shared     map[string]*account // by the names of their candidates
	equivalent map[[2]*account]bool
}

type branchPair struct{ receiving, change *branch } // either may be nil

// The script class tells apart the outputs of combo().
type pairAndClass struct {
	pair  *branchPair
	class txscript.ScriptClass
}

func newAccounts(branches []*branch) *accounts {
	a := &accounts{
		pairs:      make(map[*descriptor.Descriptor]*branchPair),
		singles:    &account{name: "single addresses"},
		byPair:     make(map[pairAndClass]*account),
		shared:     make(map[string]*account),
		equivalent: make(map[[2]*account]bool),
	}
	byPolicy := make(map[string][]*branch)
	for _, b := range branches {
		policy := b.descriptor.SpendingPolicy()
		byPolicy[policy] = append(byPolicy[policy], b)
	}
	for _, ofOnePolicy := range byPolicy {
		a.pair(ofOnePolicy)
	}
	return a
}

// pair matches up branches that differ only in their origins and last steps. A receiving
// branch goes with the change branch of the next step, as /0/* does with /1/*. Any other
// two go together only if no third could be meant.
func (a *accounts) pair(branches []*branch) {
	var receiving, change []*branchPair
	for _, b := range withOriginsFirst(branches) {
		sameSteps := func(other *branch) bool {
			isSorted := a.pairs[other.descriptor] != nil
			return isSorted && other.change == b.change && slices.Equal(stepsOf(other), stepsOf(b))
		}
		twin := slices.IndexFunc(branches, sameSteps)
		switch {
		case twin >= 0:
			a.pairs[b.descriptor] = a.pairs[branches[twin].descriptor]
		case b.change:
			a.pairs[b.descriptor] = &branchPair{change: b}
			change = append(change, a.pairs[b.descriptor])
		default:
			a.pairs[b.descriptor] = &branchPair{receiving: b}
			receiving = append(receiving, a.pairs[b.descriptor])
		}
	}

	join := func(r, c *branchPair) {
		r.change = c.change
		for _, b := range branches {
			if a.pairs[b.descriptor] == c {
				a.pairs[b.descriptor] = r
			}
		}
		change = slices.DeleteFunc(change, func(other *branchPair) bool { return other == c })
	}
	var unpaired []*branchPair
	for _, r := range receiving {
		next := slices.IndexFunc(change, func(c *branchPair) bool { return followsOn(r.receiving, c.change) })
		if next >= 0 {
			join(r, change[next])
		} else {
			unpaired = append(unpaired, r)
		}
	}
	if len(unpaired) == 1 && len(change) == 1 && haveStepsAlike(unpaired[0].receiving, change[0].change) {
		join(unpaired[0], change[0])
	}
}

func withOriginsFirst(branches []*branch) []*branch {
	return slices.SortedStableFunc(slices.Values(branches), func(a, b *branch) int {
		return trueFirst(hasOrigins(a.descriptor), hasOrigins(b.descriptor))
	})
}

// hasOrigins reports whether hardware signers can find all of d's keys.
func hasOrigins(d *descriptor.Descriptor) bool {
	return !slices.ContainsFunc(d.Accounts(), func(a descriptor.Account) bool { return !a.Known })
}

var lastStep = lazy.Regexp(`(?:/(\d+))?/\*`)

const noStep = -1

// stepsOf returns the step before each /* of a branch.
func stepsOf(b *branch) []int {
	var steps []int
	for _, match := range lastStep().FindAllStringSubmatch(b.descriptor.String(), -1) {
		step, err := strconv.Atoi(match[1])
		if err != nil {
			step = noStep
		}
		steps = append(steps, step)
	}
	return steps
}

func followsOn(receiving, change *branch) bool {
	return slices.EqualFunc(stepsOf(receiving), stepsOf(change), func(r, c int) bool { return r%2 == 0 && c == r+1 })
}

func haveStepsAlike(a, b *branch) bool {
	return slices.EqualFunc(stepsOf(a), stepsOf(b), func(x, y int) bool { return (x == noStep) == (y == noStep) })
}

// of returns the account of a script that has these owners in the wallet, and the
// owner whose descriptor signers should be given.
func (a *accounts) of(script []byte, owners []owner) (*account, owner) {
	best := owners[0]
	if !best.isRanged() {
		return a.singles, best
	}
	class := txscript.GetScriptClass(script)
	found := a.ofOwner(best, class)
	var candidates []*account
	for _, o := range owners[1:] {
		if !o.isRanged() {
			break
		}
		other := a.ofOwner(o, class)
		switch {
		case other != found && !a.deriveAlike(best, o, class):
			candidates = append(candidates, other)
		case found.change == nil && other.change != nil,
			(found.change == nil) == (other.change == nil) && hasOrigins(o.descriptor) && !hasOrigins(best.descriptor):
			found = other
			best = o
		}
	}
	if len(candidates) > 0 {
		return a.sharedBy(append([]*account{found}, candidates...)), best
	}
	return found, best
}

func (a *accounts) ofOwner(o owner, class txscript.ScriptClass) *account {
	pair := a.pairs[o.descriptor]
	if pair == nil {
		return a.singles // it was watched after the branches were read
	}
	key := pairAndClass{pair: pair, class: class}
	if a.byPair[key] == nil {
		named := pair.receiving
		if named == nil {
			named = pair.change
		}
		a.byPair[key] = &account{name: shortName(named.descriptor)}
		if class != txscript.PubKeyTy && class != txscript.MultiSigTy { // these have no address
			a.byPair[key].change = pair.change
		}
	}
	return a.byPair[key]
}

var beforeKeys = lazy.Regexp(`^([a-z_]+\()+(\d+,)?`)

// shortName is like wsh(sortedmulti(2,...))#checksum.
func shortName(d *descriptor.Descriptor) string {
	opening := beforeKeys().FindString(d.String())
	_, checksum, _ := strings.Cut(d.String(), "#")
	return fmt.Sprintf("%s...%s#%s", opening, strings.Repeat(")", strings.Count(opening, "(")), checksum)
}

func (a *accounts) sharedBy(candidates []*account) *account {
	var names []string
	for _, c := range candidates {
		names = append(names, c.name)
	}
	name := strings.Join(slices.Compact(names), " and ")
	if a.shared[name] == nil {
		a.shared[name] = &account{name: name, candidates: candidates}
	}
	return a.shared[name]
}

// deriveAlike tells two spellings of one descriptor, such as sortedmulti with its keys in
// another order, from descriptors that meet at some indexes, as multi and sortedmulti do.
func (a *accounts) deriveAlike(x, y owner, class txscript.ScriptClass) bool {
	const indexes = 40 // of two keys, those two meet at every second index
	key := [2]*account{a.ofOwner(x, class), a.ofOwner(y, class)}
	alike, known := a.equivalent[key]
	if known {
		return alike
	}
	alike = true
	for i := uint32(0); alike && i < indexes; i++ {
		alike = bytes.Equal(scriptAt(x.descriptor, i, class), scriptAt(y.descriptor, i, class))
	}
	a.equivalent[key] = alike
	return alike
}

// scriptAt returns nil if d has no script of that class at the index.
func scriptAt(d *descriptor.Descriptor, index uint32, class txscript.ScriptClass) []byte {
	scripts, _ := d.Scripts(index) // an index without a key has none
	for _, script := range scripts {
		if txscript.GetScriptClass(script) == class {
			return script
		}
	}
	return nil
}
