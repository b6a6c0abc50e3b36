package testnet

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// replaceable is a sequence number that allows replacement (BIP125).
const replaceable = wire.MaxTxInSequenceNum - 2

// Coin is a transaction output.
type Coin struct {
	OutPoint wire.OutPoint
	Value    int64 // in satoshis
	Script   []byte
	Height   int32 // of its block; 0 if unconfirmed or from CoinOf
	Coinbase bool  // set in a Truth
}

// CoinOf returns an output of a transaction.
func CoinOf(tx *wire.MsgTx, index int) Coin {
	out := tx.TxOut[index]
	return Coin{OutPoint: wire.OutPoint{Hash: tx.TxHash(), Index: uint32(index)}, Value: out.Value, Script: out.PkScript}
}

// Pay builds a transaction whose output 0 pays script, out of 450 BTC that the
// chain holds for the purpose. Like all that the chain builds, it has no effect
// until it is mined or broadcast.
func (c *Chain) Pay(script []byte, value int64) *wire.MsgTx {
	return c.PayMany(wire.NewTxOut(value, script))
}

// PayMany is like [Chain.Pay] for several outputs, which keep their order.
func (c *Chain) PayMany(outs ...*wire.TxOut) *wire.MsgTx {
	defer c.edit()()
	coins := c.faucet.take(outs)
	return c.build(coins, outs, c.faucet.adopt(c.newOpenKey()), fee(len(coins), len(outs)+1))
}

// Spend builds a signed transaction that spends coins of the chain's wallets to
// outs, and pays the rest, less a fee, to a stranger in one last output. For a
// spend with change, give the change as outs.
func (c *Chain) Spend(coins []Coin, outs ...*wire.TxOut) *wire.MsgTx {
	defer c.edit()()
	return c.build(coins, outs, c.strangersScript(), fee(len(coins), len(outs)+1))
}

// Sweep builds a signed transaction that pays coins to a stranger, with no
// change: only its inputs tie it to the wallet.
func (c *Chain) Sweep(coins ...Coin) *wire.MsgTx { return c.Spend(coins) }

// DoubleSpend builds a rival to a transaction that this chain built: it spends
// the same coins to outs and a stranger, with fee enough to replace the
// original and a few descendants in btcd's mempool.
func (c *Chain) DoubleSpend(tx *wire.MsgTx, outs ...*wire.TxOut) *wire.MsgTx {
	defer c.edit()()
	coins, built := c.inputs[tx.TxHash()]
	if !built {
		panic(fmt.Sprintf("testnet: cannot double-spend %v: this chain did not build it", tx.TxHash()))
	}
	oldFee := totalIn(coins) - totalOut(tx.TxOut)
	return c.build(coins, outs, c.strangersScript(), 2*oldFee+4*fee(len(coins), len(outs)+1))
}

// fee pays over 1 sat a virtual byte for every kind of input and output.
func fee(inputs, outputs int) int64 { return int64(100 + 200*inputs + 50*outputs) }

func totalIn(coins []Coin) (sum int64) {
	for _, coin := range coins {
		sum += coin.Value
	}
	return sum
}

func totalOut(outs []*wire.TxOut) (sum int64) {
	for _, out := range outs {
		sum += out.Value
	}
	return sum
}

func (c *Chain) build(coins []Coin, outs []*wire.TxOut, restTo []byte, fee int64) *wire.MsgTx {
	rest := totalIn(coins) - totalOut(outs) - fee
	if rest < 0 {
		panic(fmt.Sprintf("testnet: coins of %d sat cannot pay %d sat and a fee of %d",
			totalIn(coins), totalOut(outs), fee))
	}
	tx := &wire.MsgTx{Version: 2, TxOut: append(slices.Clip(outs), wire.NewTxOut(rest, restTo))}
	spent := txscript.NewMultiPrevOutFetcher(nil)
	for _, coin := range coins {
		tx.AddTxIn(&wire.TxIn{PreviousOutPoint: coin.OutPoint, Sequence: replaceable})
		spent.AddPrevOut(coin.OutPoint, wire.NewTxOut(coin.Value, coin.Script))
	}
	hashes := txscript.NewTxSigHashes(tx, spent)
	for i, coin := range coins {
		c.sign(tx, i, coin, hashes)
	}
	c.inputs[tx.TxHash()] = slices.Clone(coins)
	return tx
}

func (c *Chain) sign(tx *wire.MsgTx, input int, coin Coin, hashes *txscript.TxSigHashes) {
	if key, open := c.faucet.keys[string(coin.Script)]; open {
		tx.TxIn[input].Witness = key.witness()
		return
	}
	for _, w := range c.wallets {
		if owner := w.ownerOf(coin.Script); owner != nil {
			owner.sign(tx, input, coin.Value, hashes)
			return
		}
	}
	panic(fmt.Sprintf("testnet: cannot spend %v: no wallet of this chain has its key", coin.OutPoint))
}
