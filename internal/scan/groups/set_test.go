package groups

import (
	"encoding/json"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/wallet"
)

const tip = 20

// A list is a watch list that knows at which heights each script was searched for
// while payments to it counted.
type list struct {
	Ledger
	branches []*branch
	made     int
	changes  []ledger.WatchChange
	searched map[string]*[tip + 1]bool
}

type branch struct {
	ledger.Branch
	name int
}

func (b *branch) script(index uint32) []byte { return fmt.Append(nil, b.name, "/", index) }

func (l *list) Len() int                           { return len(l.branches) }
func (l *list) Branch(i int) ledger.Branch         { return l.branches[i].Branch }
func (l *list) Outpoints() iter.Seq[wire.OutPoint] { return slices.Values([]wire.OutPoint{}) }

func (l *list) ScriptsOf(i int, from, to uint32) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for index := from; index < to; index++ {
			if !yield(l.branches[i].script(index)) {
				return
			}
		}
	}
}

func (l *list) Places(script []byte) iter.Seq[ledger.Place] {
	var name int
	var p ledger.Place
	_, _ = fmt.Sscanf(string(script), "%d/%d", &name, &p.Index)
	p.Branch = slices.IndexFunc(l.branches, func(b *branch) bool { return b.name == name })
	return slices.Values([]ledger.Place{p})
}

func (*list) Scans([]byte, int32) bool { return true }

func (l *list) change(random *rand.Rand) {
	i := random.IntN(len(l.branches) + 1)
	switch kind := random.IntN(4); {
	case i == len(l.branches) || kind == 0:
		l.made++
		l.changes = append(l.changes, ledger.WatchChange{Kind: ledger.Added, Branch: len(l.branches), Count: 1})
		l.branches = append(l.branches,
			&branch{ledger.Branch{Wallet: fmt.Sprint(random.IntN(2)), Birthday: random.Int32N(tip) - 1, Derived: 2}, l.made})
	case kind == 1:
		l.changes = append(l.changes, ledger.WatchChange{Kind: ledger.Grown, Branch: i, Count: 1, From: l.branches[i].Derived})
		l.branches[i].Derived += 2
	case kind == 2 && l.branches[i].Birthday != 0:
		old := l.branches[i].Birthday
		l.changes = append(l.changes, ledger.WatchChange{Kind: ledger.Backdated, Branch: i, Count: 1, OldBirthday: old})
		l.branches[i].Birthday = random.Int32N(tip)
		if old > 0 {
			l.branches[i].Birthday = random.Int32N(old)
		}
	case random.IntN(2) == 0:
		l.changes = append(l.changes, ledger.WatchChange{Kind: ledger.Removed, Branch: i, Count: 1})
		l.branches = slices.Delete(l.branches, i, i+1)
	}
}

func (l *list) search(t *Target, r coverage.Range) {
	for script := range t.Scripts() {
		if l.searched[string(script)] == nil {
			l.searched[string(script)] = new([tip + 1]bool)
		}
		for h := r.From; h <= r.To; h++ {
			l.searched[string(script)][h] = l.searched[string(script)][h] || t.Pays(script, h)
		}
	}
}

func (l *list) check(t *testing.T, r *Set, seed uint64) {
	for _, b := range l.branches {
		for index := range b.Derived {
			script := b.script(index)
			holders := r.Having(script)
			require.Len(t, holders, 1, "seed %d: the groups of %s", seed, script)
			c := holders[0]
			beginsInTime := b.Birthday != wallet.Unresolved && c.From <= max(b.Birthday, 1)
			require.True(t, c.Wallet == b.Wallet && (c.Undated || beginsInTime), "seed %d", seed)
			for h := max(b.Birthday, 1); h <= tip && b.Birthday != wallet.Unresolved; h++ {
				if done := l.searched[string(script)]; c.Runs.At(h).Searched() && (done == nil || !done[h]) {
					t.Fatalf("seed %d: block %d is covered for %s, which was never searched for there", seed, h, script)
				}
			}
		}
	}
}

func TestNoScriptInheritsCoverage(t *testing.T) {
	policy := coverage.Policy{Want: 1}
	merges := 0
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		l := &list{searched: make(map[string]*[tip + 1]bool)}
		r := NewSet(l, nil)
		inUse := func(*Group) bool { return random.IntN(4) == 0 }
		for range 25 {
			for range random.IntN(3) {
				l.change(random)
			}
			r.Follow(l.changes, 0, tip, inUse)
			l.changes = nil
			for _, c := range r.All() {
				if missing := c.Missing(policy, tip); !c.Undated && len(missing) > 0 && random.IntN(3) > 0 {
					l.search(r.Target([]int{c.ID}, coverage.Never), missing[0])
					c.Add(missing[0], []coverage.Answer{{Peer: "a", Method: coverage.Merkle}}, policy)
				}
			}
			before := len(r.All())
			r.Merge(policy, tip, inUse)
			merges += before - len(r.All())
			if random.IntN(3) == 0 {
				data, err := json.Marshal(r.All())
				require.NoError(t, err)
				var stored []*Group
				require.NoError(t, json.Unmarshal(data, &stored))
				r = NewSet(l, stored)
			}
			l.check(t, r, seed)
		}
	}
	require.Greater(t, merges, 300)
}

func TestGrowthIsSearchedForAlone(t *testing.T) {
	l := &list{branches: []*branch{{ledger.Branch{Wallet: "shop", Derived: 2}, 1}}}
	r := NewSet(l, nil)
	r.All()[0].Add(coverage.Range{From: 1, To: tip}, []coverage.Answer{{Method: coverage.Whole}}, coverage.Policy{})
	l.branches[0].Derived = 3
	require.False(t,
		r.Follow([]ledger.WatchChange{{Kind: ledger.Grown, From: 2, Count: 1}}, 9, tip, func(*Group) bool { return false }))

	old, grown := r.All()[0], r.All()[1]
	require.Empty(t, old.Missing(coverage.Policy{}, tip))
	require.Equal(t, []coverage.Range{{From: 1, To: tip}}, grown.Missing(coverage.Policy{}, tip))
	require.Equal(t, [][]byte{[]byte("1/2")}, slices.Collect(r.Target([]int{grown.ID}, coverage.Never).Scripts()))
}
