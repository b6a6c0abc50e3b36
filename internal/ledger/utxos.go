package ledger

import (
	"iter"
	"slices"
	"sort"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

// A Coin is an output of the wallet that no block has spent. Its Block has no proof.
type Coin struct {
	wallet.Coin
	Place Place // where the wallet derives its script
}

// Coins returns the coins that are in the balance, oldest first. A confirmed coin
// stays listed under a pending spend, since a peer can invent one; an unconfirmed
// coin does not.
func (v View) Coins() []Coin {
	coins, _ := v.CoinPage(0, 0, -1)
	return coins
}

// CoinPage returns a page of those [View.Coins] that have at least minConf
// confirmations, and how many do. See [PageBounds].
func (v View) CoinPage(minConf int32, skip, limit int) (page []Coin, total int) {
	x, w := v.indexes()
	confirmed := x.confirmedCoins(w)
	var unconfirmed []listedCoin
	switch {
	case minConf == 0:
		unconfirmed = x.unconfirmedCoins(w)
	case minConf > 1:
		highest := v.tip - minConf + 1
		deepEnough := sort.Search(len(confirmed), func(i int) bool { return confirmed[i].height > highest })
		confirmed = confirmed[:deepEnough]
	}
	coins, total := pageOfTwo(confirmed, unconfirmed, skip, limit)
	page = make([]Coin, len(coins))
	for i, c := range coins {
		page[i] = v.describeCoin(c.coin)
	}
	return page, total
}

// A CoinSnapshot is [View.Coins] at one moment. Taking it costs nothing for the confirmed
// coins, and it may be read while the ledger changes.
type CoinSnapshot struct {
	confirmed     []listedCoin
	unconfirmed   []listedCoin
	spentBy       map[wire.OutPoint]*chainhash.Hash
	highestMature int32 // the last block whose coinbase the next one may spend
}

// CoinSnapshot takes one.
func (v View) CoinSnapshot() CoinSnapshot {
	x, w := v.indexes()
	s := CoinSnapshot{
		confirmed:     x.confirmedCoins(w),
		unconfirmed:   x.unconfirmedCoins(w),
		spentBy:       make(map[wire.OutPoint]*chainhash.Hash),
		highestMature: v.tip + 1 - int32(v.ledger.net.CoinbaseMaturity),
	}
	w.lists.coinsShared = true
	for op := range x.graph.conflicts {
		if spender := x.graph.pendingSpender(op); spender != nil {
			s.spentBy[op] = new(spender.id)
		}
	}
	return s
}

// Len returns the number of coins.
func (s CoinSnapshot) Len() int { return len(s.confirmed) + len(s.unconfirmed) }

// All yields the coins, oldest first. Their Block has only its height.
func (s CoinSnapshot) All() iter.Seq[wallet.Coin] {
	return func(yield func(wallet.Coin) bool) {
		var block *wallet.Placement
		for _, listed := range s.confirmed {
			if block == nil || block.Height != listed.height {
				block = &wallet.Placement{Height: listed.height}
			}
			if !yield(s.describe(listed.coin, block)) {
				return
			}
		}
		for _, listed := range s.unconfirmed {
			if !yield(s.describe(listed.coin, nil)) {
				return
			}
		}
	}
}

// describe may read only those fields of c and its transaction that never change.
func (s CoinSnapshot) describe(c *coin, block *wallet.Placement) wallet.Coin {
	op := c.outpoint()
	return wallet.Coin{
		OutPoint: op,
		Value:    c.value,
		Script:   c.script(),
		Block:    block,
		Immature: c.tx.coinbase && (block == nil || block.Height > s.highestMature),
		SpentBy:  s.spentBy[op],
	}
}

// unconfirmedCoins returns those that count and that nothing spends, oldest first.
func (x *index) unconfirmedCoins(w *walletIndex) []listedCoin {
	var coins []listedCoin
	tally := pendingTally{graph: &x.graph, wallet: w}
	for _, t := range x.graph.unconfirmed {
		if !t.isIn(w) || !tally.counts(t) {
			continue
		}
		for _, c := range t.coins {
			if c.ownedBy(w) && c.isUnspent() && x.graph.pendingSpender(c.outpoint()) == nil {
				coins = append(coins, listedCoin{coin: c})
			}
		}
	}
	return coins
}

// ScriptCoins returns a watched script's confirmed and pending coins that no block
// spends, oldest first, whatever the gap. Those under a pending spend are included.
func (v View) ScriptCoins(script []byte) []Coin {
	var coins []Coin
	for _, c := range slices.SortedFunc(v.ledger.index().coins.scannedOf(script), compareCoins) {
		if c.isUnspent() && c.tx.isLive() {
			coins = append(coins, v.describeCoin(c))
		}
	}
	return coins
}

func (v View) describeCoin(c *coin) Coin {
	t := c.tx
	depth := v.tip - t.height() + 1
	described := Coin{Coin: wallet.Coin{
		OutPoint: c.outpoint(),
		Value:    c.value,
		Script:   c.script(),
		Block:    t.placement(),
		Immature: t.coinbase && depth < int32(v.ledger.net.CoinbaseMaturity),
	}}
	if spender := v.ledger.loaded.graph.pendingSpender(c.outpoint()); spender != nil {
		described.SpentBy = new(spender.id)
	}
	described.Place, _ = v.Place(c.script())
	return described
}
