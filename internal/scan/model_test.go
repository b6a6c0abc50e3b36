package scan_test

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	books "github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/wallet"
)

// A watched is an account as the user asked for it.
type watched struct {
	account
	birthday int32
	gap      int
}

// A ledger is the confirmed state of a wallet, in a form that compares and prints.
type ledger struct {
	history, coins      []string
	confirmed, immature int64
}

func (l ledger) equal(other ledger) bool {
	return slices.Equal(l.history, other.history) && slices.Equal(l.coins, other.coins) &&
		l.confirmed == other.confirmed && l.immature == other.immature
}

// ownedFrom applies the gap-limit rule to the whole chain at once, and returns
// the height from which each script counts.
func ownedFrom(blocks []*simnet.Block, watches []watched) map[string]int32 {
	lastPaid := make(map[string]int32)
	for _, b := range blocks {
		for _, tx := range b.Msg.Transactions {
			for _, out := range tx.TxOut {
				lastPaid[string(out.PkScript)] = b.Height
			}
		}
	}
	owned := make(map[string]int32)
	for _, w := range watches {
		for index, unused := 0, 0; index < len(w.scripts) && unused < w.gap; index++ {
			script := string(w.scripts[index])
			if from, ok := owned[script]; !ok || w.birthday < from {
				owned[script] = w.birthday
			}
			if height, paid := lastPaid[script]; paid && height >= w.birthday {
				unused = 0
			} else {
				unused++
			}
		}
	}
	return owned
}

// naiveLedger reads every transaction of every block up to tip.
func naiveLedger(tip *simnet.Block, watches []watched) (l ledger) {
	blocks := ancestry(tip)
	owned := ownedFrom(blocks, watches)
	type coin struct {
		op       wire.OutPoint
		value    int64
		immature bool
	}
	var coins []coin
	for _, b := range blocks {
		for i, tx := range b.Txs() {
			net, touches := int64(0), false
			for _, in := range tx.MsgTx().TxIn {
				if j := slices.IndexFunc(coins, func(c coin) bool { return c.op == in.PreviousOutPoint }); j >= 0 {
					net, touches = net-coins[j].value, true
					coins = slices.Delete(coins, j, j+1)
				}
			}
			for j, out := range tx.MsgTx().TxOut {
				if from, ok := owned[string(out.PkScript)]; ok && from <= b.Height {
					net, touches = net+out.Value, true
					young := tip.Height-b.Height+1 < int32(simParams.CoinbaseMaturity)
					coins = append(coins, coin{wire.OutPoint{Hash: *tx.Hash(), Index: uint32(j)}, out.Value, i == 0 && young})
				}
			}
			if touches {
				l.history = append(l.history, describe(*tx.Hash(), b.Hash, b.Height, net))
			}
		}
	}
	for _, c := range coins {
		if l.coins = append(l.coins, c.op.String()); c.immature {
			l.immature += c.value
		} else {
			l.confirmed += c.value
		}
	}
	return l
}

func describe(tx, block chainhash.Hash, height int32, net int64) string {
	return fmt.Sprintf("%x in %d/%x: %d", tx[:4], height, block[:4], net)
}

func ledgerOf(v books.View) (l ledger) {
	l.confirmed, _, l.immature = v.Balance()
	for _, e := range v.History() {
		if e.Status == wallet.Confirmed {
			l.history = append(l.history, describe(e.ID, e.Block.Hash, e.Block.Height, e.Net))
		}
	}
	for _, c := range v.Coins() {
		if c.Block != nil {
			l.coins = append(l.coins, c.String())
		}
	}
	return l
}
