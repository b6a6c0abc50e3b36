package testnet

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

const (
	faucetBlocks        = 9
	faucetCoinsPerBlock = 50
)

// faucet funds payments. It hands out each coin once and only confirmed ones,
// oldest first, so that one payment can be replaced or undone by a reorg
// without taking others with it.
type faucet struct {
	coins []Coin
	keys  map[string]openKey // by script
	used  map[wire.OutPoint]bool
}

func (c *Chain) fundFaucet() {
	c.faucet.keys = map[string]openKey{}
	c.faucet.used = map[wire.OutPoint]bool{}
	for range faucetBlocks {
		for _, coin := range c.mineOpenCoins(faucetCoinsPerBlock) {
			script := c.faucet.adopt(coin.key)
			c.faucet.coins = append(c.faucet.coins, Coin{OutPoint: coin.outPoint, Value: coin.value, Script: script})
		}
	}
}

func (f *faucet) adopt(key openKey) (script []byte) {
	script = key.script()
	f.keys[string(script)] = key
	return script
}

// take returns coins worth the outputs, a fee and some change.
func (f *faucet) take(outs []*wire.TxOut) (coins []Coin) {
	for totalIn(coins) < totalOut(outs)+fee(len(coins), len(outs)+1)+dust {
		if len(coins) == len(f.coins) {
			panic(fmt.Sprintf("testnet: the faucet has only %d sat in confirmed coins: "+
				"pay less, or mine earlier payments first", totalIn(coins)))
		}
		coins = f.coins[: len(coins)+1 : len(coins)+1]
	}
	f.coins = f.coins[len(coins):]
	for _, coin := range coins {
		f.used[coin.OutPoint] = true
	}
	return coins
}

func (f *faucet) collectChange(b *simnet.Block) {
	for _, tx := range b.Msg.Transactions[1:] {
		if isStrangersTx(tx) || len(tx.TxOut) == 0 {
			continue
		}
		last := len(tx.TxOut) - 1
		if _, ours := f.keys[string(tx.TxOut[last].PkScript)]; !ours {
			continue
		}
		if coin := CoinOf(tx, last); !f.used[coin.OutPoint] {
			coin.Height = b.Height
			f.coins = append(f.coins, coin)
		}
	}
}

func (f *faucet) rewind(height int32) {
	f.coins = slices.DeleteFunc(f.coins, func(coin Coin) bool { return coin.Height > height })
}
