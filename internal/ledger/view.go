package ledger

import "github.com/spvnode/spvnode/wallet"

// A View is the ledger of one named wallet, or of all, at one tip.
type View struct {
	ledger *Ledger
	name   string
	tip    int32
}

// View returns the ledger of the named wallet, or of all if name is empty, on a
// chain whose tip is at height tip. A coin that several descriptors share counts once.
func (l *Ledger) View(name string, tip int32) View { return View{ledger: l, name: name, tip: tip} }

func (v View) indexes() (*index, *walletIndex) {
	x := v.ledger.index()
	return x, x.wallets.of(v.name)
}

func (v View) includes(branch int) bool {
	return v.name == "" || v.name == v.ledger.list.WalletOf(branch)
}

// Confirmations returns how deep a block is, and 0 for none.
func (v View) Confirmations(at *wallet.Placement) int32 {
	if at == nil {
		return 0
	}
	return max(v.tip-at.Height+1, 1)
}

// Balance returns, in satoshis, the mature coins unspent on the chain, the
// signed net effect of pending transactions, and the immature coinbases. A pending
// transaction adds to the balance only while a peer holds it.
func (v View) Balance() (confirmed, unconfirmed, immature int64) { return v.BalanceAt(0) }

// BalanceAt is Balance for the coins with at least minConf confirmations. If that
// is above 0, nothing is unconfirmed.
func (v View) BalanceAt(minConf int32) (confirmed, unconfirmed, immature int64) {
	maturity := int32(v.ledger.net.CoinbaseMaturity)
	deepEnough := max(v.tip-max(minConf, maturity)+1, -1)
	var w *walletIndex
	if s := v.summarised(); s != nil && deepEnough >= s.Floor {
		w = &walletIndex{unspent: s.Unspent, byHeight: s.Recent}
		unconfirmed = s.Pending
	} else {
		_, w = v.indexes()
		unconfirmed = v.ledger.loaded.pendingNet(w)
	}
	if minConf > 0 {
		unconfirmed = 0
	}
	confirmed, immature = w.totals(v.tip, minConf, maturity)
	return confirmed, unconfirmed, immature
}

func (x *index) pendingNet(w *walletIndex) int64 {
	var net int64
	tally := pendingTally{graph: &x.graph, wallet: w}
	for _, t := range x.graph.unconfirmed {
		if t.isIn(w) && tally.counts(t) {
			net += x.graph.net(t, w)
		}
	}
	return net
}

// Place returns where the wallet derives a script. Of several places it prefers
// one whose descriptor has keys, and then the first watched.
func (v View) Place(script []byte) (best Place, ok bool) {
	for p := range v.ledger.Places(script) {
		if v.includes(p.Branch) && (!ok || v.prefers(p.Branch, best.Branch)) {
			best = p
			ok = true
		}
	}
	return best, ok
}

func (v View) prefers(branch, other int) bool {
	list := v.ledger.list
	if list.Keyed(branch) != list.Keyed(other) {
		return list.Keyed(branch)
	}
	return branch < other
}

// PageBounds returns the positions [from, to) of a page in a list of total entries:
// the last limit of those that come before the last skip. A negative limit is none.
func PageBounds(total, skip, limit int) (from, to int) {
	to = max(total-skip, 0)
	if limit < 0 {
		return 0, to
	}
	return max(to-limit, 0), to
}

// pageOfTwo cuts a page from the list that is first followed by second.
func pageOfTwo[T any](first, second []T, skip, limit int) (page []T, total int) {
	total = len(first) + len(second)
	from, to := PageBounds(total, skip, limit)
	split := len(first)
	page = append(page, first[min(from, split):min(to, split)]...)
	page = append(page, second[max(from-split, 0):max(to-split, 0)]...)
	return page, total
}

// Watches returns a page of what the wallet watches, in the order added, and the
// length of the whole list. See [PageBounds].
func (v View) Watches(skip, limit int) (page []wallet.Watch, total int) {
	list := v.ledger.list
	total = list.Count(v.name)
	from, to := PageBounds(total, skip, limit)
	page = make([]wallet.Watch, 0, to-from)
	for n := from; n < to; n++ {
		page = append(page, list.Watch(list.Nth(v.name, n)))
	}
	return page, total
}
