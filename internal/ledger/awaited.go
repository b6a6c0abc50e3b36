package ledger

import (
	"iter"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

// Needs reports whether the ledger needs msg, if it is mined at height: it concerns
// the wallet, or conflicts with an unconfirmed transaction that does.
func (l *Ledger) Needs(msg *wire.MsgTx, height int32) bool {
	if l.Concerns(msg, height) {
		return true
	}
	g := &l.loaded.graph
	if len(g.conflicts) == 0 {
		return false
	}
	return slices.ContainsFunc(msg.TxIn, func(in *wire.TxIn) bool { return g.spentByOurs(in.PreviousOutPoint) })
}

// Concerns reports whether msg pays or spends a script that is scanned for.
func (l *Ledger) Concerns(msg *wire.MsgTx, height int32) bool {
	g := &l.index().graph
	if slices.ContainsFunc(msg.TxOut, func(out *wire.TxOut) bool { return l.Scans(out.PkScript, height) }) {
		return true
	}
	return slices.ContainsFunc(msg.TxIn, func(in *wire.TxIn) bool { return g.scannedCoin(in.PreviousOutPoint) })
}

// Scans reports whether payments to script are looked for at height.
func (l *Ledger) Scans(script []byte, height int32) bool {
	for p := range l.index().list.Places(script) {
		if l.list.BornBy(p.Branch, height) {
			return true
		}
	}
	return false
}

// CoinScript returns the script of an output paid to the wallet, or nil.
func (l *Ledger) CoinScript(op wire.OutPoint) []byte {
	if c := l.index().graph.coin(op); c != nil && c.scanned {
		return c.script()
	}
	return nil
}

// Awaits reports whether a spend of op is still to be looked for: op is a coin
// of the wallet or an input of its unconfirmed transactions, and no block is
// known to spend it.
func (l *Ledger) Awaits(op wire.OutPoint) bool {
	g := &l.index().graph
	return (g.scannedCoin(op) || g.spentByOurs(op)) && g.spent[op] == nil
}

// OutpointsOf yields the outpoints that are awaited on account of r.
func (l *Ledger) OutpointsOf(r *wallet.Record) iter.Seq[wire.OutPoint] {
	return func(yield func(wire.OutPoint) bool) {
		g := &l.index().graph
		t := g.byID[r.ID]
		if t == nil {
			return
		}
		for _, c := range t.coins {
			if c.isUnspent() && !yield(c.outpoint()) {
				return
			}
		}
		g.awaitedForeignInputs(t)(yield)
	}
}

// Outpoints yields every awaited outpoint, some perhaps twice.
func (l *Ledger) Outpoints() iter.Seq[wire.OutPoint] {
	return func(yield func(wire.OutPoint) bool) {
		x := l.index()
		for _, c := range x.coins.unspent {
			if !yield(c.outpoint()) {
				return
			}
		}
		for _, t := range x.graph.unconfirmed {
			for op := range x.graph.awaitedForeignInputs(t) {
				if !yield(op) {
					return
				}
			}
		}
	}
}

// awaitedForeignInputs yields the awaited inputs of t that are not our coins.
func (g *graph) awaitedForeignInputs(t *tx) iter.Seq[wire.OutPoint] {
	return func(yield func(wire.OutPoint) bool) {
		if t.unmined == nil || !t.unmined.ours {
			return
		}
		for _, op := range t.inputs {
			awaited := !g.scannedCoin(op) && g.spent[op] == nil
			if awaited && !yield(op) {
				return
			}
		}
	}
}

// AwaitChanges returns the outpoints that became awaited since the last call, and
// those that ceased to be. A new coin whose spend is already confirmed is in both.
func (l *Ledger) AwaitChanges() (began, ended []wire.OutPoint) {
	if l.loaded == nil {
		return nil, nil
	}
	log := l.loaded.awaits
	l.loaded.awaits = awaitLog{}
	for _, op := range log.order {
		if log.began[op] {
			began = append(began, op)
		}
		if !l.Awaits(op) {
			ended = append(ended, op)
		}
	}
	return began, ended
}

// An awaitLog is the outpoints that began or ceased to be awaited.
type awaitLog struct {
	order []wire.OutPoint
	began map[wire.OutPoint]bool // has every outpoint of order
}

func (x *index) logAwaited(op wire.OutPoint, awaited bool) {
	if x.loading {
		return
	}
	log := &x.awaits
	if log.began == nil {
		log.began = make(map[wire.OutPoint]bool)
	}
	began, logged := log.began[op]
	if !logged {
		log.order = append(log.order, op)
	}
	log.began[op] = began || awaited
}
