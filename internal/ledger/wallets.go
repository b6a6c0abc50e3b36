package ledger

import (
	"cmp"
	"slices"
	"strings"
)

// A walletIndex is the totals, coins and confirmed history of one wallet, or of all.
type walletIndex struct {
	name  string
	alone []*walletIndex // the owners of a coin that only this wallet has

	unspent  int64          // confirmed coins that no block spends
	byHeight map[int32]sums // the same, by the height that made them

	// history is appended to as transactions are confirmed. If that leaves it
	// out of order, or one has to go, it is stale until it is next read.
	history      []*tx
	historyStale bool

	lists walletLists
}

// walletLists makes pages cheap. Each part is made when it is first read and kept
// up to date from then on, so that a wallet that nobody lists pays nothing.
type walletLists struct {
	coins       []listedCoin // those in the totals, oldest first
	coinsShared bool         // with a [CoinSnapshot], so they must be copied before a change
	addresses   []addressRun

	// takenBranches is how many of the wallet's first branches are known to have no
	// single address left to give out.
	takenBranches int
}

// A listedCoin has its own copy of the one thing about a coin that a reorg changes.
type listedCoin struct {
	coin   *coin
	height int32
}

// findToEdit returns where c is in l.coins, or belongs, and makes that list safe to change.
func (l *walletLists) findToEdit(c *coin) int {
	if l.coinsShared {
		l.coins = slices.Clone(l.coins)
		l.coinsShared = false
	}
	i, _ := slices.BinarySearchFunc(l.coins, listedCoin{coin: c}, compareCounted)
	return i
}

type sums struct{ All, Coinbase int64 }

func (s *sums) add(other sums) {
	s.All += other.All
	s.Coinbase += other.Coinbase
}

// walletIndexes holds an index for each wallet, and under the empty name one for all.
type walletIndexes map[string]*walletIndex

func (all walletIndexes) of(name string) *walletIndex {
	if w := all[name]; w != nil {
		return w
	}
	w := &walletIndex{name: name, byHeight: make(map[int32]sums)}
	all[name] = w
	if name != "" {
		w.alone = []*walletIndex{all.of(""), w}
	}
	return w
}

func compareNames(a, b *walletIndex) int { return strings.Compare(a.name, b.name) }

// union returns the wallets of both lists, by name. Lists are shared, so it
// changes neither.
func union(a, b []*walletIndex) []*walletIndex {
	if len(a) == 0 {
		return b
	}
	for _, w := range b {
		if i, found := slices.BinarySearchFunc(a, w, compareNames); !found {
			a = slices.Insert(slices.Clip(a), i, w)
		}
	}
	return a
}

// addCoin puts a confirmed, unspent coin in the totals.
func (w *walletIndex) addCoin(c *coin) {
	w.addValue(c, c.value)
	if w.lists.coins != nil {
		i := w.lists.findToEdit(c)
		w.lists.coins = slices.Insert(w.lists.coins, i, listedCoin{coin: c, height: c.height})
	}
}

func (w *walletIndex) removeCoin(c *coin) {
	w.addValue(c, -c.value)
	if w.lists.coins != nil {
		i := w.lists.findToEdit(c)
		w.lists.coins = slices.Delete(w.lists.coins, i, i+1)
	}
}

func (w *walletIndex) addValue(c *coin, value int64) {
	w.unspent += value
	atHeight := w.byHeight[c.height]
	atHeight.All += value
	if c.tx.coinbase {
		atHeight.Coinbase += value
	}
	if atHeight == (sums{}) {
		delete(w.byHeight, c.height)
	} else {
		w.byHeight[c.height] = atHeight
	}
}

// compareCounted orders coins by where they were when they entered the totals.
func compareCounted(first, second listedCoin) int {
	a, b := first.coin, second.coin
	return cmp.Or(
		cmp.Compare(a.height, b.height),
		cmp.Compare(a.position, b.position),
		compareIDs(a.tx.id, b.tx.id),
		cmp.Compare(a.vout, b.vout),
	)
}

// confirmedCoins returns the coins in w's totals, oldest first.
func (x *index) confirmedCoins(w *walletIndex) []listedCoin {
	if w.lists.coins != nil {
		return w.lists.coins
	}
	w.lists.coins = []listedCoin{}
	for _, c := range x.coins.unspent {
		if c.inTotals && c.ownedBy(w) {
			w.lists.coins = append(w.lists.coins, listedCoin{coin: c, height: c.height})
		}
	}
	slices.SortFunc(w.lists.coins, compareCounted)
	return w.lists.coins
}

// above sums the coins made in the blocks after height, up to tip.
func (w *walletIndex) above(height, tip int32) sums {
	var total sums
	if int(tip)-int(height) < len(w.byHeight) {
		for h := tip; h > height; h-- {
			total.add(w.byHeight[h])
		}
		return total
	}
	for h, atHeight := range w.byHeight {
		if h > height {
			total.add(atHeight)
		}
	}
	return total
}

// totals splits the unspent coins with at least minConf confirmations.
func (w *walletIndex) totals(tip, minConf, maturity int32) (mature, immature int64) {
	tooShallow := w.above(tip-max(minConf, 1)+1, tip)
	if minConf < maturity {
		immature = w.above(tip-maturity+1, tip).Coinbase - tooShallow.Coinbase
	}
	return w.unspent - tooShallow.All - immature, immature
}

// appendHistory adds a confirmed transaction to the history.
func (w *walletIndex) appendHistory(t *tx) {
	if !w.historyStale && len(w.history) > 0 {
		w.historyStale = compareAge(w.history[len(w.history)-1], t) >= 0
	}
	w.history = append(w.history, t)
}

// confirmedHistory returns the confirmed transactions, oldest first.
func (w *walletIndex) confirmedHistory() []*tx {
	if w.historyStale {
		w.history = slices.DeleteFunc(w.history, func(t *tx) bool { return t.block == nil || !t.isIn(w) })
		slices.SortFunc(w.history, compareAge)
		w.history = slices.Compact(w.history)
		w.historyStale = false
	}
	return w.history
}

// isIn reports whether t is in w's history.
func (t *tx) isIn(w *walletIndex) bool { return slices.Contains(t.wallets, w) }
