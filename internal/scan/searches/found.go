package searches

import (
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// A Tx is a transaction that is proven to be in the block at Height.
type Tx struct {
	*wire.MsgTx
	filterload.Match
	Height int32

	// Whole is set if it has any witness that it was mined with.
	Whole bool
}

// An Effect is what a transaction meant to the searches.
type Effect struct {
	Matched bool

	// Awaited are its coins that are new to some group, and Spent those that it spends.
	Awaited []source.Awaited
	Spent   []wire.OutPoint

	// Omitted are the answers that its block holds nothing more, from peers that were
	// bound to show it.
	Omitted []coverage.Answer
}

// A touch is a group that a transaction concerns.
type touch struct {
	group *Group

	// shownBy are the methods by which an honest peer was sure to show the transaction.
	shownBy coverage.Method
}

// Enter takes a transaction from a search for the target.
func (t *Target) Enter(tx Tx) Effect {
	var effect Effect
	spends := t.enterSpends(tx, &effect)
	touches := slices.Concat(spends, t.enterPayments(tx, &effect))
	if len(touches) == 0 {
		return effect
	}
	effect.Matched = true
	t.set.noteMined(tx.ID, tx.Height)
	for _, touched := range touches {
		g := touched.group
		isSpend := slices.ContainsFunc(spends, func(spend touch) bool { return spend.group.search == g.search })
		needsWitness := isSpend || !g.search.forSpends
		isNew := g.search.keep(tx.Height, foundTx{id: tx.ID, index: tx.Index, tx: tx.MsgTx, whole: tx.Whole || !needsWitness})
		if isNew {
			effect.Omitted = append(effect.Omitted, g.contradicted(tx.Height, touched.shownBy)...)
		}
	}
	return effect
}

func (t *Target) wants(g *Group, height int32) bool { return t.has(g) && height > g.search.passed }

func (t *Target) enterSpends(tx Tx, effect *Effect) (touches []touch) {
	for _, in := range tx.TxIn {
		op := in.PreviousOutPoint
		for _, g := range t.set.byCoin[op] {
			if !t.wants(g, tx.Height) {
				continue
			}
			c := g.coins[op]
			if c.spentAt == 0 {
				c.spentAt = tx.Height
				g.unspent--
				effect.Spent = append(effect.Spent, op)
			}
			shownBy := coverage.Merkle
			if c.foundAt > 0 {
				shownBy |= coverage.Filter
			}
			touches = append(touches, touch{group: g, shownBy: shownBy})
		}
	}
	return touches
}

func (t *Target) enterPayments(tx Tx, effect *Effect) (touches []touch) {
	for i, out := range tx.TxOut {
		for _, p := range t.set.byScript[string(out.PkScript)] {
			g := p.group
			if !t.wants(g, tx.Height) {
				continue
			}
			touches = append(touches, touch{group: g, shownBy: coverage.Merkle | coverage.Filter})
			op := wire.OutPoint{Hash: tx.ID, Index: uint32(i)}
			script := g.scripts[p.index]
			if known := g.coins[op]; known != nil {
				known.script = script
				known.foundAt = tx.Height
				continue
			}
			g.addCoin(op, &coin{script: script, foundAt: tx.Height})
			g.Clear(coverage.Above(tx.Height)) // they were searched without it
			effect.Awaited = append(effect.Awaited, source.Awaited{OutPoint: op, Height: tx.Height + 1, Script: script})
		}
	}
	return touches
}

// contradicted returns the answers by some methods about a block that proves to hold
// more than they showed.
func (g *Group) contradicted(height int32, methods coverage.Method) []coverage.Answer {
	evidence := g.Runs.At(height)
	if evidence.Merged() {
		g.ClearRunAt(height) // some of its peers lied, and nothing tells which
		return nil
	}
	return slices.DeleteFunc(evidence.Answers(), func(a coverage.Answer) bool { return !methods.Has(a.Method) })
}

// LackingWitnesses returns the blocks that readers will soon come to, and that must be
// fetched whole first.
func (set *Set) LackingWitnesses() []int32 {
	const ahead = 32 // matches
	var heights []int32
	for _, s := range set.searches {
		for _, m := range s.unread[:min(len(s.unread), ahead)] {
			if m.lacksWitnesses() {
				heights = append(heights, m.height)
			}
		}
	}
	return heights
}

// AddWitnesses takes the transactions that were found at height from their block, which
// came with its witnesses.
func (set *Set) AddWitnesses(height int32, block *wire.MsgBlock, tree *filterload.Tree) {
	for _, s := range set.searches {
		at, exists := s.findUnread(height)
		if !exists || !s.unread[at].lacksWitnesses() {
			continue
		}
		m := s.unread[at]
		for i, mined := range tree.Matches {
			if slices.ContainsFunc(m.txs, func(found foundTx) bool { return found.id == mined.ID }) {
				s.keep(height, foundTx{id: mined.ID, index: mined.Index, tx: block.Transactions[i], whole: true})
			}
		}
		s.wake()
	}
}
