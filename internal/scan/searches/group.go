package searches

import (
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
)

// A Coin is an output whose spend is looked for.
type Coin struct {
	OutPoint wire.OutPoint
	Script   []byte
}

// A coin is what a group knows of an output.
type coin struct {
	script []byte

	// given is set if the reader named the coin. Its script is then only the reader's
	// word until the coin is found, and no peer may be blamed on that.
	given bool

	foundAt int32 // 0 unless its transaction was seen in a block
	spentAt int32 // 0 while no spend is known
}

// A Group is scripts of one search that are searched for together, with their coins.
type Group struct {
	// ID is negative, so that it is never that of a wallet's group. It changes when the
	// group gets more scripts, which voids the work in flight.
	ID int

	coverage.Coverage

	search  *Search
	scripts [][]byte // only ever appended to
	coins   map[wire.OutPoint]*coin
	unspent int
}

// Size returns the number of scripts and unspent coins.
func (g *Group) Size() int { return len(g.scripts) + g.unspent }

// Heights returns those that are to be searched now, on a chain with that tip.
func (g *Group) Heights(tip int32) coverage.Range {
	s := g.search
	limit := s.limit()
	switch {
	case g == s.added:
		limit = min(limit, s.limitForAdded())
	case s.added != nil:
		// The added scripts need the same filters, and memory holds only so many.
		limit = min(limit, max(s.limitForAdded(), s.stepsAhead(2*limitStep)))
	}
	return coverage.Between(s.passed+1, min(limit, tip))
}

func (g *Group) addScript(script []byte) {
	set := g.search.set
	set.byScript[string(script)] = append(set.byScript[string(script)], place{group: g, index: len(g.scripts)})
	g.scripts = append(g.scripts, script)
}

func (g *Group) addCoin(op wire.OutPoint, c *coin) {
	set := g.search.set
	set.byCoin[op] = append(set.byCoin[op], g)
	g.coins[op] = c
	g.unspent++
}

func (g *Group) removeCoin(op wire.OutPoint) {
	if g.coins[op].spentAt == 0 {
		g.unspent--
	}
	delete(g.coins, op)
	removeFrom(g.search.set.byCoin, op, func(other *Group) bool { return other == g })
}

// undoAbove forgets what the blocks above height showed.
func (g *Group) undoAbove(height int32) {
	g.Clear(coverage.Above(height))
	for op, c := range g.coins {
		if c.spentAt > height {
			c.spentAt = 0
			g.unspent++
		}
		if c.foundAt > height {
			c.foundAt = 0
		}
		if c.foundAt == 0 && !c.given {
			g.removeCoin(op)
		}
	}
}

// remove takes the group out of its set's indexes.
func (g *Group) remove() {
	for op := range g.coins {
		g.removeCoin(op)
	}
	for _, script := range g.scripts {
		removeFrom(g.search.set.byScript, string(script), func(p place) bool { return p.group == g })
	}
	g.ID = 0
}
