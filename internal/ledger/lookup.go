package ledger

import (
	"iter"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

// Spenders returns the ids of all transactions that spend op: the confirmed one,
// and then the unconfirmed from the strongest down.
func (l *Ledger) Spenders(op wire.OutPoint) (ids []chainhash.Hash) {
	for t := range l.index().graph.spenders(op) {
		ids = append(ids, t.id)
	}
	return ids
}

func (g *graph) spenders(op wire.OutPoint) iter.Seq[*tx] {
	return func(yield func(*tx) bool) {
		if t := g.spent[op]; t != nil && !yield(t) {
			return
		}
		for _, t := range slices.Backward(g.rivals(op)) {
			if !yield(t) {
				return
			}
		}
	}
}

// ScriptHistory returns the transactions of any status that pay or spend a watched
// script, oldest first, whatever the gap. Each entry is its effect on that script.
// It reads nothing from the storage.
func (l *Ledger) ScriptHistory(script []byte) []wallet.Entry {
	x, nets := l.index(), make(map[*tx]int64)
	var txs []*tx
	add := func(t *tx, value int64) {
		if _, listed := nets[t]; !listed && !t.isImpliedConfirmed() {
			txs = append(txs, t)
		}
		nets[t] += value
	}
	for c := range x.coins.scannedOf(script) {
		add(c.tx, c.value)
		for spender := range x.graph.spenders(c.outpoint()) {
			add(spender, -c.value)
		}
	}
	slices.SortFunc(txs, compareAge)
	entries := make([]wallet.Entry, len(txs))
	for i, t := range txs {
		entries[i] = t.entry(nets[t])
	}
	return entries
}

// ScriptCoins returns a watched script's confirmed and pending coins that no block
// spends, oldest first, whatever the gap. Those under a pending spend are included.
func (v View) ScriptCoins(script []byte) (coins []Coin) {
	for _, c := range slices.SortedFunc(v.l.index().coins.scannedOf(script), compareCoins) {
		if c.inUnspent > 0 && c.tx.isLive() {
			coins = append(coins, v.describe(c))
		}
	}
	return coins
}

// scannedOf yields the coins of a script, spent or not, from its birthday on.
func (x *coinIndex) scannedOf(script []byte) iter.Seq[*coin] {
	return func(yield func(*coin) bool) {
		if p := x.purses[string(script)]; p != nil {
			for _, c := range p.coins {
				if c.scanned && !c.tx.isImpliedConfirmed() && !yield(c) {
					return
				}
			}
		}
	}
}

// Fee returns what a transaction pays to miners, if the ledger has all that it spends.
func (l *Ledger) Fee(id chainhash.Hash) (fee int64, known bool) {
	if t := l.index().graph.byID[id]; t != nil {
		return l.loaded.fee(t)
	}
	return 0, false
}

// Unused yields a ranged branch's indexes after the highest that is paid or
// reserved, as far as a payment to them would count.
func (l *Ledger) Unused(branch int) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		x := l.index()
		u := x.usages[branch]
		if u == nil {
			return
		}
		own := u.extend(u.reach, l.list.Terms(branch).Gap, usedByUs, maxIndexes)
		for index := u.after(l.list.Terms(branch).Reserved, own, usedByStranger); index < own; index++ {
			if !x.taken(branch, index) && !yield(index) {
				return
			}
		}
	}
}
