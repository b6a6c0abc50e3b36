package testnet

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// maturity is how many confirmations a coinbase needs to count as balance.
const maturity = 100

// Truth is the ledger of a set of scripts. Amounts are in satoshis.
type Truth struct {
	Tip    chainhash.Hash
	Height int32

	Balance  int64   // confirmed, without Immature
	Immature int64   // coinbases with fewer than 100 confirmations
	Coins    []Coin  // unspent on the best chain, immature ones too, oldest first
	History  []Entry // confirmed transactions in the chain's order

	Pending []Entry // transactions in the mempool, parents first
}

// Entry is a transaction that pays or spends from the scripts.
type Entry struct {
	TxID   chainhash.Hash
	Net    int64          // received minus spent
	Height int32          // 0 if pending
	Block  chainhash.Hash // zero if pending
}

// Truth reads every transaction of the best chain and the mempool and returns
// the ledger of the scripts. For a wallet, pass [Wallet.Scripts].
func (c *Chain) Truth(scripts ...[]byte) Truth {
	c.mu.Lock()
	defer c.mu.Unlock()
	tally := ledger{watched: map[string]bool{}, unspent: map[wire.OutPoint]int64{}}
	for _, script := range scripts {
		tally.watched[string(script)] = true
	}
	truth := Truth{Tip: c.tree.Tip().Hash, Height: c.tree.Tip().Height}
	for _, b := range c.tree.Best()[1:] { // the genesis coinbase cannot be spent
		for i, tx := range b.Msg.Transactions {
			if net, ours := tally.apply(tx, b.Height, i == 0); ours {
				truth.History = append(truth.History, Entry{TxID: tx.TxHash(), Net: net, Height: b.Height, Block: b.Hash})
			}
		}
	}
	truth.Coins = slices.DeleteFunc(slices.Clone(tally.received), func(coin Coin) bool {
		_, unspent := tally.unspent[coin.OutPoint]
		return !unspent
	})
	for _, coin := range truth.Coins {
		if coin.Coinbase && truth.Height-coin.Height+1 < maturity {
			truth.Immature += coin.Value
		} else {
			truth.Balance += coin.Value
		}
	}
	for _, tx := range c.tree.Mempool() {
		if net, ours := tally.apply(tx, 0, false); ours {
			truth.Pending = append(truth.Pending, Entry{TxID: tx.TxHash(), Net: net})
		}
	}
	return truth
}

type ledger struct {
	watched  map[string]bool
	received []Coin
	unspent  map[wire.OutPoint]int64
}

func (l *ledger) apply(tx *wire.MsgTx, height int32, coinbase bool) (net int64, ours bool) {
	for _, in := range tx.TxIn {
		if value, found := l.unspent[in.PreviousOutPoint]; found {
			delete(l.unspent, in.PreviousOutPoint)
			net -= value
			ours = true
		}
	}
	var txid chainhash.Hash
	for i, out := range tx.TxOut {
		if !l.watched[string(out.PkScript)] {
			continue
		}
		if txid == (chainhash.Hash{}) {
			txid = tx.TxHash()
		}
		coin := Coin{
			OutPoint: wire.OutPoint{Hash: txid, Index: uint32(i)},
			Value:    out.Value,
			Script:   out.PkScript,
			Height:   height,
			Coinbase: coinbase,
		}
		l.received = append(l.received, coin)
		l.unspent[coin.OutPoint] = coin.Value
		net += out.Value
		ours = true
	}
	return net, ours
}
