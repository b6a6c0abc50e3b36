package searches

import (
	"cmp"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
)

// New searches wait until no other has begun for GatherTime, and at most for longestGathering.
// One that is under way does not go back for those that start lower, so they would each
// download on their own.
const (
	GatherTime       = 5 * time.Millisecond
	longestGathering = 10 * GatherTime
)

// A Set is all open searches. It outlasts a scanner. The zero value is empty.
type Set struct {
	// Changed is set when a reader has made room for more work. The scanner clears it.
	Changed bool

	searches []*Search
	lastID   int
	targets  []*Target

	// These are when the first and the last began of the searches that wait to start
	// together. They are zero if there are none.
	gatheringFrom, gatheringTo time.Time

	byScript map[string][]place
	byCoin   map[wire.OutPoint][]*Group

	// minedAt has the transactions that were found lately.
	minedAt map[chainhash.Hash]int32
}

// A place is where a group has a script.
type place struct {
	group *Group
	index int
}

// Terms say what a search is to look for.
type Terms struct {
	// It begins with the block above After. A reorg can take it back to the one above Floor.
	After, Floor int32

	Scripts [][]byte
	Coins   []Coin

	// ForSpends is set if the reader needs the witnesses of spends, but not those of payments.
	ForSpends bool

	// Wake is called when the reader has something to take: a match, enough blocks to make
	// room for more work, or with EveryBlock, any block.
	Wake       func()
	EveryBlock bool
}

// Start opens a search.
func (set *Set) Start(terms Terms, now time.Time) *Search {
	if set.byScript == nil {
		set.byScript = make(map[string][]place)
		set.byCoin = make(map[wire.OutPoint][]*Group)
	}
	s := &Search{set: set, passed: terms.After, ready: terms.After, floor: terms.Floor}
	s.wake = terms.Wake
	s.everyBlock = terms.EveryBlock
	s.forSpends = terms.ForSpends
	if len(terms.Scripts)+len(terms.Coins) > 0 {
		s.first = s.newGroup()
		s.fill(s.first, terms.Scripts, terms.Coins)
		s.gathering = true
		set.gatheringFrom = cmp.Or(set.gatheringFrom, now)
		set.gatheringTo = now
	} else {
		set.Changed = true // the next step makes it ready
	}
	set.searches = append(set.searches, s)
	return s
}

// HasScripts reports whether any search has something to look for.
func (set *Set) HasScripts() bool { return len(set.byScript) > 0 }

// WantsWitnesses reports whether the block at height should come with them if it matches.
// A search for a spend most often begins at the block that made the coin, which is then
// much smaller without. If that guess is wrong, the block is fetched again.
func (set *Set) WantsWitnesses(height int32) bool {
	beginsThere := func(s *Search) bool { return s.forSpends && s.floor+1 == height }
	return set.HasScripts() && !slices.ContainsFunc(set.searches, beginsThere)
}

// Groups yields those of all searches, oldest first.
func (set *Set) Groups(yield func(*Group) bool) {
	for _, s := range set.searches {
		for g := range s.groups {
			if !yield(g) {
				return
			}
		}
	}
}

// EndGathering starts the searches that have waited long enough, and reports whether
// there were any.
func (set *Set) EndGathering(now time.Time) bool {
	moreMayCome := now.Sub(set.gatheringTo).Abs() < GatherTime && now.Sub(set.gatheringFrom).Abs() < longestGathering
	if set.gatheringFrom.IsZero() || moreMayCome {
		return false
	}
	set.gatheringFrom = time.Time{}
	set.gatheringTo = time.Time{}
	for _, s := range set.searches {
		s.gathering = false
	}
	return true
}

// Started yields the groups whose searches no longer wait for others to begin.
func (set *Set) Started(yield func(*Group) bool) {
	for g := range set.Groups {
		if !g.search.gathering && !yield(g) {
			return
		}
	}
}

// Lowest returns the lowest block that a reader has yet to take, or [coverage.Never].
func (set *Set) Lowest() int32 {
	lowest := coverage.Never
	for _, s := range set.searches {
		lowest = min(lowest, s.passed+1)
	}
	return lowest
}

// Unread returns heights from the lowest one on that a reader has yet to take, and may so
// have searched again for more scripts.
func (set *Set) Unread(heights coverage.Range) coverage.Range {
	lowest := heights.To + 1
	for _, s := range set.searches {
		if ahead := heights.Intersect(coverage.Between(s.passed+1, s.limit())); ahead.Len() > 0 && s.HasScripts() {
			lowest = min(lowest, ahead.From)
		}
	}
	return coverage.Between(lowest, heights.To)
}

// BlocksLeft returns the most blocks that one search is still to be asked about.
func (set *Set) BlocksLeft(tip int32) int {
	left := 0
	for _, height := range set.FirstMissing(tip) {
		left = max(left, int(tip-height)+1)
	}
	return left
}

// FirstMissing returns the block that each search is held up by, if it is.
func (set *Set) FirstMissing(tip int32) []int32 {
	var heights []int32
	for g := range set.Groups {
		if ready := g.search.ready; ready < g.Heights(tip).To {
			heights = append(heights, ready+1)
		}
	}
	return heights
}

// UpdateReady works out how far each reader may go.
func (set *Set) UpdateReady(policy coverage.Policy, tip int32) {
	for _, s := range set.searches {
		s.updateReady(policy, tip)
	}
}

// HoldReaders lets no reader go on until the next [Set.UpdateReady].
func (set *Set) HoldReaders() {
	for _, s := range set.searches {
		s.ready = s.passed
	}
}

// UndoAbove follows a reorg.
func (set *Set) UndoAbove(fork int32) {
	for _, s := range set.searches {
		s.rewind(fork)
	}
	set.minedAt = nil
}

// Restart forgets all that is unread. It is for a new scanner, whose chain and whose
// record of liars may not be those of the last.
func (set *Set) Restart() {
	for _, s := range set.searches {
		s.rewind(s.passed)
	}
	set.minedAt = nil
	set.targets = nil
}

// Awaits reports whether some search looks for the spend of op.
func (set *Set) Awaits(op wire.OutPoint) bool {
	return slices.ContainsFunc(set.byCoin[op], func(g *Group) bool { return g.coins[op].spentAt == 0 })
}

// CoinScript returns the script of a coin that was found in a block, or nil.
func (set *Set) CoinScript(op wire.OutPoint) []byte {
	for _, g := range set.byCoin[op] {
		if c := g.coins[op]; c.foundAt > 0 {
			return c.script
		}
	}
	return nil
}

// MinedAt returns the height of a transaction that was found lately.
func (set *Set) MinedAt(id chainhash.Hash) (height int32, ok bool) {
	height, ok = set.minedAt[id]
	return height, ok
}

func (set *Set) noteMined(id chainhash.Hash, height int32) {
	const most = 100_000
	if set.minedAt == nil || len(set.minedAt) >= most {
		set.minedAt = make(map[chainhash.Hash]int32)
	}
	set.minedAt[id] = height
}

// removeFrom deletes from one list of an index, and the list if that empties it.
func removeFrom[K comparable, V any](index map[K][]V, key K, test func(V) bool) {
	index[key] = slices.DeleteFunc(index[key], test)
	if len(index[key]) == 0 {
		delete(index, key)
	}
}
