package testnet

import "github.com/btcsuite/btcd/wire/v2"

// MineClaiming is like [Chain.Mine], with a coinbase that takes so many satoshis
// of fees. Other blocks take none, and so tell a light client nothing of them.
func (c *Chain) MineClaiming(fees int64, txs ...*wire.MsgTx) *wire.MsgBlock {
	defer c.edit()()
	return c.mine([]*wire.TxOut{wire.NewTxOut(c.tree.Subsidy(c.head.Height+1)+fees, c.strangersScript())}, txs)
}
