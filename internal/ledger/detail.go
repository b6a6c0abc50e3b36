package ledger

import (
	"cmp"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// A Detail is all that the ledger knows of a transaction, as one view sees it.
type Detail struct {
	Entry
	Tx      *wire.MsgTx // do not change it; it has its witness only if Local
	Local   bool        // this node broadcast it
	Inputs  []Output    // what it spends; none for a coinbase
	Outputs []Output
}

// An Output is one that a transaction makes or spends.
type Output struct {
	wire.OutPoint
	TxOut   *wire.TxOut     // nil if the ledger lacks its transaction
	Wallet  string          // the first by name of the view's that own it, if any
	Change  bool            // that wallet derives it on a change branch
	SpentBy *chainhash.Hash // a confirmed or pending transaction, if the ledger has one
}

// Detail describes any transaction in the ledger, and returns false for others.
func (v View) Detail(id chainhash.Hash) (Detail, bool) {
	x, w := v.indexes()
	t := x.graph.byID[id]
	if t == nil {
		return Detail{}, false
	}
	r := x.records.read(t)
	if r == nil {
		return Detail{}, false
	}
	d := Detail{Entry: x.entry(t, w), Tx: r.Tx, Local: t.local}
	for _, op := range t.inputs {
		d.Inputs = append(d.Inputs, v.describeOutput(op, x.txOut(op)))
	}
	for vout, out := range r.Tx.TxOut {
		d.Outputs = append(d.Outputs, v.describeOutput(t.outpoint(vout), out))
	}
	return d, true
}

func (v View) describeOutput(op wire.OutPoint, out *wire.TxOut) Output {
	x, w := v.indexes()
	described := Output{OutPoint: op, TxOut: out, Wallet: x.graph.coin(op).ownerIn(w)}
	if described.Wallet != "" && out != nil {
		p, _ := v.ledger.View(described.Wallet, v.tip).Place(out.PkScript)
		described.Change = x.list.Terms(p.Branch).Change
	}
	if spender := cmp.Or(x.graph.spent[op], x.graph.pendingSpender(op)); spender != nil {
		described.SpentBy = new(spender.id)
	}
	return described
}

// maker returns the transaction that made op, or nil if the ledger lacks it.
func (g *graph) maker(op wire.OutPoint) *tx {
	t := g.byID[op.Hash]
	if t == nil || t.isImpliedConfirmed() || uint64(op.Index) >= uint64(len(t.tags)) {
		return nil
	}
	return t
}

// txOut returns an output if the ledger has its transaction, and else nil.
func (x *index) txOut(op wire.OutPoint) *wire.TxOut {
	t := x.graph.maker(op)
	if t == nil {
		return nil
	}
	if c := t.coinAt(op.Index); c != nil {
		return &wire.TxOut{Value: c.value, PkScript: c.script()}
	}
	if r := x.records.read(t); r != nil {
		return r.Tx.TxOut[op.Index]
	}
	return nil
}

// valueOf is txOut for the value alone. A repeat payer spends the change of the last
// payment, so it spares a read to know that as what is left after our coins.
func (x *index) valueOf(op wire.OutPoint) (value int64, known bool) {
	t := x.graph.maker(op)
	if t != nil && t.coinAt(op.Index) == nil && len(t.coins) == len(t.tags)-1 {
		value = t.paid
		for _, c := range t.coins {
			value -= c.value
		}
		return value, true
	}
	if out := x.txOut(op); out != nil {
		return out.Value, true
	}
	return 0, false
}

// Fee returns what a transaction pays to miners, if the ledger has all that it spends.
func (l *Ledger) Fee(id chainhash.Hash) (fee int64, known bool) {
	if t := l.index().graph.byID[id]; t != nil {
		return l.loaded.fee(t)
	}
	return 0, false
}

func (x *index) fee(t *tx) (fee int64, known bool) {
	var spent int64
	for _, op := range t.inputs {
		value, known := x.valueOf(op)
		if !known {
			return 0, false
		}
		spent += value
	}
	return spent - t.paid, !t.coinbase && spent >= t.paid
}

// Spenders returns the ids of all transactions that spend op: the confirmed one,
// and then the unconfirmed from the highest ranking down.
func (l *Ledger) Spenders(op wire.OutPoint) []chainhash.Hash {
	var ids []chainhash.Hash
	for t := range l.index().graph.spenders(op) {
		ids = append(ids, t.id)
	}
	return ids
}
