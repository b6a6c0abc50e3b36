package ledger

import (
	"iter"
	"slices"
	"sort"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/wallet"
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
func (v View) Receipts(script []byte) (receipts []Receipt) {
	for _, c := range slices.SortedFunc(v.l.index().coins.scannedOf(script), compareCoins) {
		if c.tx.isLive() {
			receipts = append(receipts, v.receipt(c.tx, c.value))
		}
	}
	return receipts
}

// ReceiptOf returns all that a transaction pays to the wallet, which may be nothing.
// It returns false unless the transaction is confirmed or pending.
func (v View) ReceiptOf(id chainhash.Hash) (Receipt, bool) {
	x, b := v.book()
	t := x.graph.byID[id]
	if t == nil || !t.isLive() {
		return Receipt{}, false
	}
	var value int64
	for _, c := range t.coins {
		if c.ownedBy(b) {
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

// Confirmations returns how deep a block is, and 0 for none.
func (v View) Confirmations(at *wallet.Placement) int32 {
	if at == nil {
		return 0
	}
	return max(v.tip-at.Height+1, 1)
}

// Entry returns a transaction's effect on the wallet, which may be none.
func (v View) Entry(id chainhash.Hash) (Entry, bool) {
	x, b := v.book()
	if t := x.graph.byID[id]; t != nil {
		return x.entry(t, b), true
	}
	return Entry{}, false
}

// Between returns the updates of all wallets' transactions in the blocks after
// one height, up to and including another.
func (l *Ledger) Between(after, upTo int32) (updates []Update) {
	x := l.index()
	history := x.books.of("").confirmed()
	for _, t := range history[sort.Search(len(history), func(i int) bool { return history[i].block.height > after }):] {
		if t.block.height > upTo {
			break
		}
		updates = append(updates, x.update(t))
	}
	return updates
}

// A Listed is an address in [View.Addresses].
type Listed struct {
	Script   []byte
	Place    Place
	Receipts []Receipt

	// Remote is set if it was paid, and a wallet with the usual gap limit would
	// not look so far.
	Remote bool
}

// Addresses yields the wallet's single addresses, its receiving addresses up to the
// last one paid or reserved and the next one, and its change addresses that were paid.
func (v View) Addresses() iter.Seq[Listed] {
	return func(yield func(Listed) bool) {
		x := v.l.index()
		next, noNext := v.NextAddress()
		for branch := range x.list.Len() {
			if !v.includes(branch) {
				continue
			}
			w, u := x.list.Terms(branch), x.usages[branch]
			all, end, usual := uint32(1), uint32(1), uint32(1)
			if u != nil {
				if all = u.after(w.Reserved, u.unconfirmedReach, usedByStranger); w.Change {
					all = 0
				} else if noNext == nil && next.Place.Branch == branch {
					all = max(all, next.Place.Index+1)
				}
				end = max(all, uint32(len(u.counts)))
				usual = u.extend(watchlist.DefaultGap, watchlist.DefaultGap, usedByStranger, maxIndexes)
			}
			for index := range end {
				for script := range x.list.Scripts(branch, index, index+1) {
					a := Listed{Script: script, Place: Place{Branch: branch, Index: index}, Receipts: v.Receipts(script)}
					a.Remote = len(a.Receipts) > 0 && index >= usual
					if (index < all || len(a.Receipts) > 0) && !yield(a) {
						return
					}
				}
			}
		}
	}
}
