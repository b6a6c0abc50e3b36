package ledger

import (
	"maps"
	"slices"
	"sort"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/wallet"
)

// An Entry is a transaction's effect on the wallet. Its Block has no proof.
type Entry struct {
	wallet.Entry
	Outcome Outcome
	Paid    []Payment // its outputs to the wallet
	Shares  []Share   // of every wallet that it touches, by name

	// These need the storage, so an [Update] lacks them.
	Recipients []Payment // its other outputs, if it spends from the wallet
	Fee        *int64    // nil unless every input's value is known
}

// A Payment is an output of a transaction.
type Payment struct {
	Vout   uint32
	Value  int64
	Script []byte
	Wallet string // the first by name, if several own it; empty if none does
}

// A Share is a transaction's effect on one wallet.
type Share struct {
	Wallet string
	Net    int64
}

// History returns every transaction that pays or spends the wallet, oldest first.
func (v View) History() []Entry {
	entries, _ := v.Page(0, -1)
	return entries
}

// Page returns a page of the history, and the length of the history. See [PageBounds].
func (v View) Page(skip, limit int) (page []Entry, total int) {
	if s := v.summarised(); s != nil {
		if entries, ok := s.page(skip, limit); ok {
			return entries, s.Transactions
		}
	}
	x, w := v.indexes()
	txs, total := pageOfTwo(w.confirmedHistory(), x.unconfirmedHistory(w), skip, limit)
	page = make([]Entry, len(txs))
	for i, t := range txs {
		page[i] = x.entry(t, w)
	}
	return page, total
}

// Outline returns the whole history in brief, which needs nothing from the storage.
// With [View.Entry] or [View.Detail], a long history can then be read in parts.
func (v View) Outline() []wallet.Entry {
	x, w := v.indexes()
	txs := slices.Concat(w.confirmedHistory(), x.unconfirmedHistory(w))
	entries := make([]wallet.Entry, len(txs))
	for i, t := range txs {
		entries[i] = t.entry(x.graph.net(t, w))
	}
	return entries
}

// SpendsAfter returns the transactions in the blocks after a height that took money out
// of the wallet, the latest first. It looks at no more than limit transactions, and reads
// nothing from the storage.
func (v View) SpendsAfter(height int32, limit int) []chainhash.Hash {
	x, w := v.indexes()
	history := w.confirmedHistory()
	var ids []chainhash.Hash
	for _, t := range slices.Backward(history[max(len(history)-limit, 0):]) {
		if t.block.height <= height {
			break
		}
		if x.graph.net(t, w) < 0 {
			ids = append(ids, t.id)
		}
	}
	return ids
}

func (x *index) unconfirmedHistory(w *walletIndex) []*tx {
	var txs []*tx
	for _, t := range x.graph.unconfirmed {
		if t.isIn(w) {
			txs = append(txs, t)
		}
	}
	return txs
}

// Entry returns a transaction's effect on the wallet, which may be none.
func (v View) Entry(id chainhash.Hash) (Entry, bool) {
	x, w := v.indexes()
	if t := x.graph.byID[id]; t != nil {
		return x.entry(t, w), true
	}
	return Entry{}, false
}

// Between returns the updates of all wallets' transactions in the blocks after
// one height, up to and including another.
func (l *Ledger) Between(after, upTo int32) []Update {
	x := l.index()
	history := x.wallets.of("").confirmedHistory()
	first := sort.Search(len(history), func(i int) bool { return history[i].block.height > after })
	var updates []Update
	for _, t := range history[first:] {
		if t.block.height > upTo {
			break
		}
		updates = append(updates, x.update(t))
	}
	return updates
}

func (x *index) entry(t *tx, w *walletIndex) Entry {
	e := x.entryFromMemory(t, w)
	if fee, known := x.fee(t); known {
		e.Fee = &fee
	}
	if len(e.Paid) < len(t.tags) && x.graph.spendsFrom(t, w) {
		e.Recipients = x.recipients(t, w)
	}
	return e
}

// entryFromMemory reads nothing from the storage.
func (x *index) entryFromMemory(t *tx, w *walletIndex) Entry {
	e := Entry{Entry: t.entry(x.graph.net(t, w)), Outcome: x.graph.outcome(t)}
	for _, c := range t.coins {
		if c.ownedBy(w) {
			e.Paid = append(e.Paid, Payment{Vout: c.vout, Value: c.value, Script: c.script(), Wallet: c.ownerIn(w)})
		}
	}
	for _, touched := range t.wallets {
		if touched.name != "" {
			e.Shares = append(e.Shares, Share{Wallet: touched.name, Net: x.graph.net(t, touched)})
		}
	}
	return e
}

func (x *index) recipients(t *tx, w *walletIndex) []Payment {
	r := x.records.read(t)
	if r == nil {
		return nil
	}
	var recipients []Payment
	for vout, out := range r.Tx.TxOut {
		c := t.coinAt(uint32(vout))
		if c.ownerIn(w) != "" {
			continue
		}
		recipients = append(recipients, Payment{
			Vout:   uint32(vout),
			Value:  out.Value,
			Script: out.PkScript,
			Wallet: c.ownerIn(x.wallets.of("")),
		})
	}
	return recipients
}

// ScriptHistory returns the transactions of any status that pay or spend a watched
// script, oldest first, whatever the gap. Each entry is its effect on that script.
// It reads nothing from the storage.
func (l *Ledger) ScriptHistory(script []byte) []wallet.Entry {
	x := l.index()
	nets := make(map[*tx]int64)
	for c := range x.coins.scannedOf(script) {
		nets[c.tx] += c.value
		for spender := range x.graph.spenders(c.outpoint()) {
			if !spender.isImpliedConfirmed() {
				nets[spender] -= c.value
			}
		}
	}
	entries := make([]wallet.Entry, 0, len(nets))
	for _, t := range slices.SortedFunc(maps.Keys(nets), compareAge) {
		entries = append(entries, t.entry(nets[t]))
	}
	return entries
}
