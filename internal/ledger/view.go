package ledger

import (
	"cmp"
	"slices"

	"github.com/spvnode/spvnode/wallet"
)

// A View is the ledger of one named wallet, or of all, at one tip.
type View struct {
	l    *Ledger
	name string
	tip  int32
}

// View returns the ledger of the named wallet, or of all if name is empty, on a
// chain whose tip is at height tip. A coin that several descriptors share counts once.
func (l *Ledger) View(name string, tip int32) View { return View{l, name, tip} }

func (v View) book() (*index, *book) {
	x := v.l.index()
	return x, x.books.of(v.name)
}

func (v View) includes(branch int) bool {
	return v.name == "" || v.name == v.l.list.Terms(branch).Wallet
}

// A Coin is an output of the wallet that no block has spent. Its Block has no proof.
type Coin struct {
	wallet.Coin
	Place Place // where the wallet derives its script
}

// An Entry is a transaction's effect on the wallet. Its Block has no proof.
type Entry struct {
	wallet.Entry
	Outcome Outcome
	Paid    []Payment // its outputs to the wallet
	Fee     *int64    // nil unless every input's value is known
}

// A Payment is an output to a wallet.
type Payment struct {
	Vout   uint32
	Value  int64
	Script []byte
	Wallet string // the first by name, if several watch the script
}

// Balance returns, in satoshis, the mature coins unspent on the chain, the
// signed net effect of pending transactions, and the immature coinbases.
func (v View) Balance() (confirmed, unconfirmed, immature int64) { return v.BalanceAt(0) }

// BalanceAt is Balance for the coins with at least minConf confirmations. If that
// is above 0, nothing is unconfirmed.
func (v View) BalanceAt(minConf int32) (confirmed, unconfirmed, immature int64) {
	maturity := int32(v.l.net.CoinbaseMaturity)
	var b *book
	if w, ok := v.summarised(); ok && max(v.tip-max(minConf, maturity)+1, -1) >= w.Floor {
		b, unconfirmed = &book{unspent: w.Unspent, byHeight: w.Recent}, w.Pending
	} else {
		_, b = v.book()
		unconfirmed = v.l.loaded.pendingNet(b)
	}
	if confirmed, immature = b.totals(v.tip, minConf, maturity); minConf > 0 {
		unconfirmed = 0
	}
	return confirmed, unconfirmed, immature
}

func (b *book) totals(tip, minConf, maturity int32) (confirmed, immature int64) {
	shallow := b.above(tip-max(minConf, 1)+1, tip)
	if minConf < maturity {
		immature = b.above(tip-maturity+1, tip).Coinbase - shallow.Coinbase
	}
	return b.unspent - shallow.All - immature, immature
}

func (x *index) pendingNet(b *book) (net int64) {
	tally := pendingTally{graph: &x.graph, book: b}
	for _, t := range x.graph.unconfirmed {
		if tally.counts(t) {
			net += x.graph.net(t, b)
		}
	}
	return net
}

// Coins returns the coins, oldest first. A confirmed coin stays listed under a
// pending spend, since a peer can invent one; an unconfirmed coin does not.
func (v View) Coins() []Coin {
	x, b := v.book()
	var found []*coin
	tally := pendingTally{graph: &x.graph, book: b}
	for _, c := range x.coins.unspent {
		if c.ownedBy(b) && tally.counts(c.tx) {
			found = append(found, c)
		}
	}
	slices.SortFunc(found, compareCoins)
	coins := make([]Coin, 0, len(found))
	for _, c := range found {
		if listed := v.describe(c); listed.Block != nil || listed.SpentBy == nil {
			coins = append(coins, listed)
		}
	}
	return coins
}

func compareCoins(a, b *coin) int {
	if a.tx == b.tx {
		return cmp.Compare(a.vout, b.vout)
	}
	return compareAge(a.tx, b.tx)
}

func (v View) describe(c *coin) Coin {
	t := c.tx
	d := Coin{Coin: wallet.Coin{OutPoint: c.outpoint(), Value: c.value, Script: c.purse.script, Block: t.placement()}}
	d.Immature = t.coinbase && v.tip-t.height()+1 < int32(v.l.net.CoinbaseMaturity)
	if spender := v.l.loaded.graph.pendingSpender(c); spender != nil {
		d.SpentBy = new(spender.id)
	}
	d.Place, _ = v.Place(c.purse.script)
	return d
}

func (g *graph) pendingSpender(c *coin) *tx {
	if rivals := g.rivals(c.outpoint()); len(rivals) > 0 && rivals[len(rivals)-1].isLive() {
		return rivals[len(rivals)-1]
	}
	return nil
}

// Place returns where the wallet derives a script. Of several places it prefers
// one whose descriptor has keys, and then the first watched.
func (v View) Place(script []byte) (best Place, ok bool) {
	list := v.l.list
	for p := range v.l.Places(script) {
		if !v.includes(p.Branch) {
			continue
		}
		if keyed := list.Keyed(p.Branch); !ok || keyed && !list.Keyed(best.Branch) || keyed == list.Keyed(best.Branch) && p.Branch < best.Branch {
			best, ok = p, true
		}
	}
	return best, ok
}

// History returns every transaction that pays or spends the wallet, oldest first.
func (v View) History() []Entry {
	entries, _ := v.Page(0, -1)
	return entries
}

// Page returns up to limit entries of the history, oldest first, leaving out the
// latest skip; and the length of the history. A negative limit is no limit.
func (v View) Page(skip, limit int) (entries []Entry, total int) {
	if w, ok := v.summarised(); ok {
		if entries, ok := w.page(skip, limit); ok {
			return entries, w.Transactions
		}
	}
	x, b := v.book()
	confirmed := b.confirmed()
	unconfirmed := slices.DeleteFunc(slices.Clone(x.graph.unconfirmed), func(t *tx) bool { return !slices.Contains(t.books, b) })
	total = len(confirmed) + len(unconfirmed)
	from, to := pageBounds(total, skip, limit)
	entries = make([]Entry, 0, to-from)
	for i := from; i < to; i++ {
		if i < len(confirmed) {
			entries = append(entries, x.entry(confirmed[i], b))
		} else {
			entries = append(entries, x.entry(unconfirmed[i-len(confirmed)], b))
		}
	}
	return entries, total
}

func pageBounds(total, skip, limit int) (from, to int) {
	if to = max(total-skip, 0); limit >= 0 {
		from = max(to-limit, 0)
	}
	return from, to
}

func (x *index) entry(t *tx, b *book) Entry {
	e := x.entryWithoutFee(t, b)
	if fee, known := x.fee(t); known {
		e.Fee = &fee
	}
	return e
}

// entryWithoutFee reads nothing from the storage.
func (x *index) entryWithoutFee(t *tx, b *book) Entry {
	e := Entry{Entry: t.entry(x.graph.net(t, b)), Outcome: x.graph.outcome(t)}
	for _, c := range t.coins {
		if c.ownedBy(b) {
			e.Paid = append(e.Paid, Payment{c.vout, c.value, c.purse.script, cmp.Or(b.name, c.owners[1].name)})
		}
	}
	return e
}

// fee returns what t pays to miners, if the ledger has all that it spends.
func (x *index) fee(t *tx) (fee int64, known bool) {
	for _, op := range t.inputs {
		parent := x.graph.byID[op.Hash]
		if parent == nil || parent.isImpliedConfirmed() || uint64(op.Index) >= uint64(len(parent.tags)) {
			return 0, false
		}
		if i, ok := parent.findCoin(op.Index); ok {
			fee += parent.coins[i].value
		} else if r := x.bodies.read(parent); r != nil {
			fee += r.Tx.TxOut[op.Index].Value
		}
	}
	return fee - t.paid, len(t.inputs) > 0 && fee >= t.paid
}
