package testnet

import "github.com/btcsuite/btcd/wire/v2"

// Shape is a chain with one P2WPKH wallet, by its sizes.
type Shape struct {
	Seed     uint64
	Blocks   int // after BaseHeight
	Txs      int // in each block beside the coinbase, the wallet's included
	Payments int // to consecutive receiving indexes, spread evenly
	Sweeps   int // spends without change of evenly chosen payments, at most one each
}

// Busy returns the shape of 1,000 blocks of 500 transactions, 80 of them the wallet's.
func Busy() Shape { return Shape{Blocks: 1000, Txs: 500, Payments: 60, Sweeps: 20} }

// Long returns the shape of 30,000 blocks of 2 transactions, 80 of them the wallet's.
func Long() Shape { return Shape{Blocks: 30_000, Txs: 2, Payments: 60, Sweeps: 20} }

// Build mines the chain, its tip dated now. A swept coin is spent a third of
// the way from its payment to the tip.
func (s Shape) Build() (*Chain, *Wallet) {
	c := NewChain(ChainOptions{Seed: s.Seed, History: s.Blocks})
	w := c.NewWallet(P2WPKH)
	due := map[int][]*wire.MsgTx{}
	paid := 0
	for block := range s.Blocks {
		for ; paid < s.Payments && (2*paid+1)*s.Blocks/(2*s.Payments) <= block; paid++ {
			payment := c.Pay(w.Script(0, uint32(paid)), 100_000*int64(1+paid%50)+int64(paid))
			due[block] = append(due[block], payment)
			if paid*s.Sweeps%s.Payments < s.Sweeps {
				later := block + (s.Blocks-block)/3
				due[later] = append(due[later], c.Sweep(CoinOf(payment, 0)))
			}
		}
		c.MineAmong(max(s.Txs-len(due[block]), 0), due[block]...)
	}
	return c, w
}
