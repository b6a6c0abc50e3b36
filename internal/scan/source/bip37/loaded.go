package bip37

import (
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/wallet"
)

const (
	// minRequestsPerLoad is the fewest blocks asked under one filterload, however
	// saturated the peer's copy is.
	minRequestsPerLoad = 8

	maxFalsePositivesKept = 10_000
)

// A loadedFilter is the life of one filterload on one connection. Its requests are
// numbered from 1.
type loadedFilter struct {
	filters  *filters
	part     int
	mirror   *filterload.Mirror
	requests uint64 // how many blocks have been asked for under it
	decoy    bool   // it was loaded for one mempool request, and must not stay

	// added has the outpoints that joined the peer's copy after the load, each with
	// the first request that it applies to.
	added map[wire.OutPoint]uint64

	// missing has the awaited outpoints that have not joined it, or not for every
	// request in flight, by height.
	missing []source.Awaited

	falsePositives map[txID]bool // whose outputs the peer added
}

func (l *loadedFilter) needsReload() bool {
	return l.decoy || (l.requests >= minRequestsPerLoad && l.mirror.Worn())
}

// had reports whether the peer's copy had op when it came to the given request.
func (l *loadedFilter) had(op wire.OutPoint, request uint64) bool {
	if since, ok := l.added[op]; ok && since <= request {
		return true
	}
	return l.mirror.LoadedOutpoint(op)
}

func (l *loadedFilter) noteAdded(op wire.OutPoint, request uint64) {
	if since, ok := l.added[op]; !ok || request < since {
		l.added[op] = request
	}
}

func (l *loadedFilter) noteMissing(op source.Awaited) {
	at := len(l.missingUpTo(op.Height))
	l.missing = slices.Insert(l.missing, at, op)
}

// missingUpTo returns the missing outpoints that a block at height could spend.
func (l *loadedFilter) missingUpTo(height int32) []source.Awaited {
	byHeight := func(op source.Awaited, height int32) int { return cmp.Compare(op.Height, height) }
	end, _ := slices.BinarySearchFunc(l.missing, height+1, byHeight)
	return l.missing[:end]
}

// wasComplete reports whether the filter lacked nothing for a request. It is called
// for requests in their order, and forgets the outpoints that no later one can lack.
func (l *loadedFilter) wasComplete(r *request, ledger source.Ledger) bool {
	spendable := l.missingUpTo(r.height)
	stillMissing := slices.DeleteFunc(spendable, func(op source.Awaited) bool {
		return l.had(op.OutPoint, r.number) || !ledger.Awaits(op.OutPoint)
	})
	l.missing = slices.Delete(l.missing, len(stillMissing), len(spendable))
	return len(stillMissing) == 0
}

// followMatches does to the mirror what the peer did to its copy while matching.
func (l *loadedFilter) followMatches(r *request, env source.Env) {
	for i, tx := range r.answer.txs {
		id := r.answer.tree.Matches[i].ID
		matched := l.mirror.Match(tx, id)
		if env.Ledger.Status(id) == "" {
			l.countFalseMatch(tx, id, matched, env.Stats)
			continue
		}
		for index, out := range tx.TxOut {
			if l.mirror.LoadedScript(out.PkScript) {
				l.noteAdded(wire.OutPoint{Hash: id, Index: uint32(index)}, r.number)
			}
		}
	}
}

func (l *loadedFilter) countFalseMatch(tx *wire.MsgTx, id txID, mirrorMatched bool, stats *source.Stats) {
	spendsFalsePositive := func(in *wire.TxIn) bool { return l.falsePositives[in.PreviousOutPoint.Hash] }
	switch {
	case !mirrorMatched && !l.mirror.Worn(): // a saturated copy may match empty pushes, which the mirror skips
		stats.Unjustified++
	case slices.ContainsFunc(tx.TxIn, spendsFalsePositive):
		stats.FollowOns++
	default:
		stats.FalsePositives++
		if l.falsePositives == nil || len(l.falsePositives) > maxFalsePositivesKept {
			l.falsePositives = make(map[txID]bool)
		}
		l.falsePositives[id] = true
	}
}

// mustMatch reports whether the peer's copy matched a transaction of the wallet at the
// given request.
func (l *loadedFilter) mustMatch(r *wallet.Record, request uint64, ledger source.Ledger) bool {
	for i, out := range r.Tx.TxOut {
		coin := wire.OutPoint{Hash: r.ID, Index: uint32(i)}
		if ledger.CoinScript(coin) != nil && l.mirror.LoadedScript(out.PkScript) {
			return true
		}
	}
	return slices.ContainsFunc(r.Tx.TxIn, func(in *wire.TxIn) bool {
		return ledger.CoinScript(in.PreviousOutPoint) != nil && l.had(in.PreviousOutPoint, request)
	})
}
