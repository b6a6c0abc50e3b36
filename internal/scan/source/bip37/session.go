package bip37

import (
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/wallet"
)

type txID = chainhash.Hash

// minLoadLife is the fewest blocks asked under one load, however worn it is.
const minLoadLife = 8

// A session is the life of one filterload on one connection.
type session struct {
	filters *filters
	part    int
	mirror  *filterload.Mirror
	asked   uint64 // how many blocks it has been asked about
	decoyed bool   // it holds an element that must not stay

	// added holds the outpoints that joined the peer's copy after the load, each
	// with the first ask that it applies to. lacks holds those that have not, or
	// not for every ask outstanding, by height.
	added map[wire.OutPoint]uint64
	lacks []source.Awaited

	strays map[txID]bool // false positives whose outputs the peer added
}

func (se *session) spent() bool { return se.decoyed || se.mirror.Worn() && se.asked >= minLoadLife }

// holds reports whether the peer's copy had op when it came to the given ask.
func (se *session) holds(op wire.OutPoint, order uint64) bool {
	if since, ok := se.added[op]; ok && since <= order {
		return true
	}
	return se.mirror.LoadedOutpoint(op)
}

func (se *session) add(op wire.OutPoint, order uint64) {
	if since, ok := se.added[op]; !ok || order < since {
		se.added[op] = order
	}
}

func (se *session) lack(a source.Awaited) {
	se.lacks = slices.Insert(se.lacks, len(se.lacksUpTo(a.Height)), a)
}

// lacksUpTo returns the lacks that a block at height could spend.
func (se *session) lacksUpTo(height int32) []source.Awaited {
	n, _ := slices.BinarySearchFunc(se.lacks, height+1, func(l source.Awaited, h int32) int { return cmp.Compare(l.Height, h) })
	return se.lacks[:n]
}

// covers reports whether the filter lacked nothing for an ask. It is called for a
// session's asks in order, and forgets the lacks that no later one can have.
func (se *session) covers(a *ask, ledger source.Ledger) bool {
	due := se.lacksUpTo(a.height)
	left := slices.DeleteFunc(due, func(l source.Awaited) bool { return se.holds(l.OutPoint, a.order) || !ledger.Awaits(l.OutPoint) })
	se.lacks = slices.Delete(se.lacks, len(left), len(due))
	return len(left) == 0
}

// follow does to the session what the peer did to its copy while matching.
func (se *session) follow(a *ask, env source.Env) {
	for i, tx := range a.answer.bodies {
		id := a.answer.tree.Matches[i].ID
		matched := se.mirror.Match(tx, id)
		switch {
		case env.Ledger.Status(id) != "":
			for index, out := range tx.TxOut {
				if se.mirror.LoadedScript(out.PkScript) {
					se.add(wire.OutPoint{Hash: id, Index: uint32(index)}, a.order)
				}
			}
		case !matched && !se.mirror.Worn() && !se.decoyed: // a worn copy may match empty pushes, which the mirror passes over
			env.Stats.Unjustified++
		case slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return se.strays[in.PreviousOutPoint.Hash] }):
			env.Stats.FollowOns++
		default:
			env.Stats.FalsePositives++
			if se.strays == nil || len(se.strays) > 10_000 {
				se.strays = make(map[txID]bool)
			}
			se.strays[id] = true
		}
	}
}

// boundToMatch reports whether the peer's copy matched r at the given ask.
func (se *session) boundToMatch(r *wallet.Record, order uint64, ledger source.Ledger) bool {
	for i, out := range r.Tx.TxOut {
		if ledger.CoinScript(wire.OutPoint{Hash: r.ID, Index: uint32(i)}) != nil && se.mirror.LoadedScript(out.PkScript) {
			return true
		}
	}
	return slices.ContainsFunc(r.Tx.TxIn, func(in *wire.TxIn) bool {
		return ledger.CoinScript(in.PreviousOutPoint) != nil && se.holds(in.PreviousOutPoint, order)
	})
}
