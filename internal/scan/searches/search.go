package searches

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
)

const (
	// A search runs about maxAhead blocks ahead of its reader. Its limit moves in steps,
	// so that searches which are read at nearly one pace ask for the same blocks.
	maxAhead  = 20_000
	limitStep = 2_000

	// maxUnreadBytes is how much of found transactions may wait for the reader.
	maxUnreadBytes = 16 << 20

	// leastAhead is how far scripts that were just added are searched ahead.
	leastAhead = 16
)

// A Search is one reader's scripts and coins, and what was found for them.
type Search struct {
	set       *Set
	gathering bool // it waits for others to begin

	wake       func()
	everyBlock bool
	forSpends  bool

	// The scripts that it began with, and all that were added since. Either may be nil.
	first, added *Group
	addedAt      int32 // what passed was when scripts were last added

	passed, ready int32
	floor         int32 // passed stays at or above this, whatever is undone

	unread      []*match // by height
	unreadBytes int
}

// A match is the transactions that were found in one block.
type match struct {
	height int32
	txs    []foundTx
}

type foundTx struct {
	id    chainhash.Hash
	index uint32 // in its block
	tx    *wire.MsgTx
	whole bool // it has any witness that it was mined with, or the reader needs none
}

func (m *match) lacksWitnesses() bool {
	return slices.ContainsFunc(m.txs, func(found foundTx) bool { return !found.whole })
}

func (s *Search) groups(yield func(*Group) bool) {
	for _, g := range [...]*Group{s.first, s.added} {
		if g != nil && !yield(g) {
			return
		}
	}
}

// HasScripts reports whether there is anything to look for. If not, the search only
// follows the headers.
func (s *Search) HasScripts() bool { return s.first != nil || s.added != nil }

// Passed returns the height up to which the reader has taken the blocks.
func (s *Search) Passed() int32 { return s.passed }

// Ready returns the height up to which nothing is missing.
func (s *Search) Ready() int32 { return s.ready }

// stepsAhead returns a height about so many blocks ahead of the reader, which moves in steps.
func (s *Search) stepsAhead(blocks int32) int32 { return s.passed - s.passed%limitStep + blocks }

func (s *Search) limit() int32 {
	limit := s.stepsAhead(maxAhead)
	if s.unreadBytes > maxUnreadBytes {
		return min(limit, s.unread[len(s.unread)-1].height)
	}
	return limit
}

// limitForAdded keeps small the work that the next addition will void. A wallet that is
// being recovered adds scripts after each payment, so at the next match if one is known.
// The longer nothing is added, the further ahead it is worth going.
func (s *Search) limitForAdded() int32 {
	ahead := min(max(3*(s.passed-s.addedAt), leastAhead), maxAhead)
	limit := s.passed + ahead
	if len(s.unread) > 0 {
		return max(limit, s.unread[0].height)
	}
	return limit
}

// Add has the blocks that the reader has yet to take searched for more.
func (s *Search) Add(scripts [][]byte, coins []Coin) {
	scripts = slices.DeleteFunc(slices.Clone(scripts), s.hasScript)
	coins = slices.DeleteFunc(slices.Clone(coins), s.hasCoin)
	if len(scripts)+len(coins) == 0 {
		return
	}
	if s.added == nil {
		s.added = s.newGroup()
	}
	s.fill(s.added, scripts, coins)
	s.addedAt = s.passed
	s.ready = s.passed
	s.set.Changed = true
}

func (s *Search) hasScript(script []byte) bool {
	return slices.ContainsFunc(s.set.byScript[string(script)], func(p place) bool { return p.group.search == s })
}

// hasCoin passes over one that was found in an unread block, since a reorg could undo that.
func (s *Search) hasCoin(c Coin) bool {
	return slices.ContainsFunc(s.set.byCoin[c.OutPoint], func(g *Group) bool {
		known := g.coins[c.OutPoint]
		return g.search == s && (known.given || known.foundAt <= s.passed)
	})
}

func (s *Search) newGroup() *Group { return &Group{search: s, coins: make(map[wire.OutPoint]*coin)} }

// fill gives a group more to look for, and so a new ID and no coverage. A coin's script
// joins the scripts, since a compact filter shows a spend by that alone.
func (s *Search) fill(g *Group, scripts [][]byte, coins []Coin) {
	s.set.lastID--
	g.ID = s.set.lastID
	g.Coverage = coverage.Coverage{}
	addIfNew := func(script []byte) {
		if !slices.ContainsFunc(s.set.byScript[string(script)], func(p place) bool { return p.group == g }) {
			g.addScript(bytes.Clone(script))
		}
	}
	for _, script := range scripts {
		addIfNew(script)
	}
	for _, c := range coins {
		addIfNew(c.Script)
		if known := g.coins[c.OutPoint]; known != nil {
			known.given = true
		} else {
			g.addCoin(c.OutPoint, &coin{script: bytes.Clone(c.Script), given: true})
		}
	}
}

// NextMatch returns the height of the first unread block that has transactions, or
// [coverage.Never].
func (s *Search) NextMatch() int32 {
	if len(s.unread) == 0 {
		return coverage.Never
	}
	return s.unread[0].height
}

// Take passes the blocks up to height, which must be neither above [Search.Ready] nor
// above [Search.NextMatch]. It returns that block's transactions, or false while their
// witnesses are still to come.
func (s *Search) Take(height int32) (txs []*wire.MsgTx, ok bool) {
	if height == s.NextMatch() {
		m := s.unread[0]
		if m.lacksWitnesses() {
			return nil, false
		}
		slices.SortFunc(m.txs, func(a, b foundTx) int { return cmp.Compare(a.index, b.index) })
		for _, found := range m.txs {
			txs = append(txs, found.tx)
		}
		s.dropUnread(0, 1)
	}
	limitRose := height/limitStep > s.passed/limitStep
	if limitRose {
		for g := range s.groups {
			g.Clear(coverage.Below(height))
		}
	}
	if limitRose || len(txs) > 0 || s.added != nil {
		s.set.Changed = true
	}
	s.passed = height
	return txs, true
}

// GoBackTo has the blocks above height searched and read again, if the reader has passed
// them. It is for a reorg that no scanner saw.
func (s *Search) GoBackTo(height int32) {
	if s.passed <= height {
		return
	}
	s.rewind(height)
	for g := range s.groups {
		s.fill(g, nil, nil) // the sources' filters may lack coins that are unspent again
	}
	s.set.Changed = true
}

// rewind forgets all that the blocks above height showed, so that they are read again.
func (s *Search) rewind(height int32) {
	for g := range s.groups {
		g.undoAbove(height)
	}
	firstAbove, _ := s.findUnread(height + 1)
	s.dropUnread(firstAbove, len(s.unread))
	s.passed = max(min(s.passed, height), s.floor)
	s.ready = s.passed
	s.addedAt = min(s.addedAt, s.passed)
}

func (s *Search) findUnread(height int32) (index int, found bool) {
	return slices.BinarySearchFunc(s.unread, height, func(m *match, height int32) int { return cmp.Compare(m.height, height) })
}

func (s *Search) dropUnread(from, to int) {
	for _, m := range s.unread[from:to] {
		for _, found := range m.txs {
			s.unreadBytes -= found.tx.SerializeSize()
		}
	}
	s.unread = slices.Delete(s.unread, from, to)
}

// keep adds a transaction to the unread ones, and reports whether it is new.
func (s *Search) keep(height int32, found foundTx) bool {
	at, exists := s.findUnread(height)
	if !exists {
		s.unread = slices.Insert(s.unread, at, &match{height: height})
	}
	m := s.unread[at]
	i := slices.IndexFunc(m.txs, func(other foundTx) bool { return other.id == found.id })
	if i >= 0 && (m.txs[i].whole || !found.whole) {
		return false
	}
	found.tx = found.tx.Copy() // the reader may change it, and it must not keep its whole block in memory
	s.unreadBytes += found.tx.SerializeSize()
	if i < 0 {
		m.txs = append(m.txs, found)
		return true
	}
	s.unreadBytes -= m.txs[i].tx.SerializeSize()
	m.txs[i] = found
	return false
}

func (s *Search) updateReady(policy coverage.Policy, tip int32) {
	limit := tip
	ready := tip
	for g := range s.groups {
		heights := g.Heights(tip)
		limit = min(limit, heights.To)
		if missing := coverage.Missing(g.Runs, policy, heights); len(missing) > 0 {
			ready = min(ready, missing[0].From-1)
		}
	}
	ready = min(ready, limit)
	worthWaking := s.everyBlock || ready >= s.NextMatch() || ready == limit || ready-s.passed >= limitStep
	if ready > s.ready && worthWaking {
		s.wake()
	}
	s.ready = max(ready, s.passed)
}

// Close ends the search.
func (s *Search) Close() {
	for g := range s.groups {
		g.remove()
	}
	s.first = nil
	s.added = nil
	s.unread = nil
	s.set.searches = slices.DeleteFunc(s.set.searches, func(other *Search) bool { return other == s })
	s.set.targets = slices.DeleteFunc(s.set.targets, (*Target).outdated)
}
