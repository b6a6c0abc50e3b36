package ledger

import (
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"
)

// A conflictSet is the unconfirmed transactions that spend one outpoint. They are
// kept in order, so that a newcomer affects only the former leader.
type conflictSet struct {
	spenders []*tx // lowest ranking first
	ours     int   // how many of them have ranking.ours
	awaited  bool  // as last logged
}

// A ranking is a transaction's position in the conflict sets of its inputs.
type ranking struct {
	eligible bool  // it may lead: no block rules it out, and mempools are not known to lack it
	rank     int64 // of the eligible, the highest leads
	ours     bool  // it is local, or pays or spends a script that is scanned for
}

// leader returns the spender that wins, or nil if none is eligible. The set may be nil.
func (s *conflictSet) leader() *tx {
	if s == nil || len(s.spenders) == 0 {
		return nil
	}
	highest := s.spenders[len(s.spenders)-1]
	if !highest.unmined.eligible {
		return nil
	}
	return highest
}

func (s *conflictSet) insert(t *tx) {
	i, _ := slices.BinarySearchFunc(s.spenders, t, compareRanking)
	s.spenders = slices.Insert(s.spenders, i, t)
	if t.unmined.ours {
		s.ours++
	}
}

func (s *conflictSet) remove(t *tx) {
	i, _ := slices.BinarySearchFunc(s.spenders, t, compareRanking)
	s.spenders = slices.Delete(s.spenders, i, i+1)
	if t.unmined.ours {
		s.ours--
	}
}

func compareRanking(a, b *tx) int {
	switch {
	case a.unmined.eligible == b.unmined.eligible:
		return cmp.Or(cmp.Compare(a.unmined.rank, b.unmined.rank), compareIDs(a.id, b.id))
	case a.unmined.eligible:
		return 1
	}
	return -1
}

// enterConflicts adds t to the conflict sets of its inputs.
func (g *graph) enterConflicts(t *tx) {
	formerLeaders := g.leaders(t.inputs)
	for _, op := range t.inputs {
		if g.conflicts[op] == nil {
			g.conflicts[op] = new(conflictSet)
		}
		g.conflicts[op].insert(t)
	}
	g.noteLeaders(t.inputs, formerLeaders)
}

// leaveConflicts takes t out of the conflict sets of its inputs.
func (g *graph) leaveConflicts(t *tx) {
	formerLeaders := g.leaders(t.inputs)
	for _, op := range t.inputs {
		g.conflicts[op].remove(t)
	}
	g.noteLeaders(t.inputs, formerLeaders)
}

// rerank moves t within the conflict sets of its inputs.
func (g *graph) rerank(t *tx, next ranking) {
	formerLeaders := g.leaders(t.inputs)
	for _, op := range t.inputs {
		g.conflicts[op].remove(t)
	}
	t.unmined.ranking = next
	for _, op := range t.inputs {
		g.conflicts[op].insert(t)
	}
	g.noteLeaders(t.inputs, formerLeaders)
}

func (g *graph) leaders(outpoints []wire.OutPoint) []*tx {
	leaders := make([]*tx, len(outpoints))
	for i, op := range outpoints {
		leaders[i] = g.conflicts[op].leader()
	}
	return leaders
}

// noteLeaders queues the transactions whose status depends on a change of leader.
func (g *graph) noteLeaders(outpoints []wire.OutPoint, formerLeaders []*tx) {
	for i, op := range outpoints {
		set := g.conflicts[op]
		leader := set.leader()
		former := formerLeaders[i]
		switch {
		case leader == former:
		case leader != nil && former != nil:
			g.enqueue(leader)
			g.enqueue(former)
		default: // a dropped transaction is conflicted only while another leads
			for _, spender := range set.spenders {
				g.enqueue(spender)
			}
		}
	}
	g.moved = append(g.moved, outpoints...)
}

// winningRival returns another unconfirmed transaction that leads for one of t's
// inputs, or nil.
func (g *graph) winningRival(t *tx) *tx {
	for _, op := range t.inputs {
		leader := g.conflicts[op].leader()
		if leader != nil && leader != t {
			return leader
		}
	}
	return nil
}

// minedRival returns a confirmed transaction that spends an input of the
// unconfirmed t, or nil.
func (g *graph) minedRival(t *tx) *tx {
	for _, op := range t.inputs {
		if rival := g.spent[op]; rival != nil {
			return rival
		}
	}
	return nil
}
