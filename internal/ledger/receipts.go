package ledger

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
)

// A Receipt is a confirmed or pending payment to a script, spent or not.
type Receipt struct {
	ID            chainhash.Hash
	Value         int64
	Confirmations int32
	Seen          int64 // in Unix nanoseconds, if it is pending

	// Held is [Outcome.Held]: it is pending, and a peer held it in the latest run.
	Held bool

	// InMempool is set if its state is [StateInMempool]. A pending payment without
	// it is not received: it is in no balance.
	InMempool bool
}

// Receipts returns the payments to a watched script, oldest first, whatever the gap.
func (v View) Receipts(script []byte) []Receipt {
	var receipts []Receipt
	for _, c := range slices.SortedFunc(v.ledger.index().coins.scannedOf(script), compareCoins) {
		if c.tx.isLive() {
			receipts = append(receipts, v.receipt(c.tx, c.value))
		}
	}
	return receipts
}

// ReceiptOf returns all that a transaction pays to the wallet, which may be nothing.
// It returns false unless the transaction is confirmed or pending.
func (v View) ReceiptOf(id chainhash.Hash) (Receipt, bool) {
	x, w := v.indexes()
	t := x.graph.byID[id]
	if t == nil || !t.isLive() {
		return Receipt{}, false
	}
	var value int64
	for _, c := range t.coins {
		if c.ownedBy(w) {
			value += c.value
		}
	}
	return v.receipt(t, value), true
}

func (v View) receipt(t *tx, value int64) Receipt {
	r := Receipt{ID: t.id, Value: value}
	if t.block != nil {
		r.Confirmations = v.Confirmations(t.placement())
		return r
	}
	r.Seen = t.record.Seen
	r.Held = t.isHeld()
	r.InMempool = !t.unmined.notHeld
	return r
}
