package simulation

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// never is a height above every block.
const never = math.MaxInt32

// A watch is an account as the user asked for it.
type watch struct {
	*account
	wallet string
	gap    int

	exclusive bool // only the node gives out its addresses

	// The earliest height and date that were given; never and zero if none was.
	height int32
	date   time.Time

	birthday int32 // from where payments count: height, or where the node put date
}

// sameAs reports whether both are one wallet's watch of one account.
func (w *watch) sameAs(other *watch) bool {
	return w.wallet == other.wallet && w.account == other.account
}

// A statement is the confirmed part of a wallet's ledger.
type statement struct {
	history             []line
	coins               []wire.OutPoint
	confirmed, immature int64
}

// A line is one transaction of a statement.
type line struct {
	id, block chainhash.Hash
	height    int32
	net       int64
}

func (l line) String() string { return fmt.Sprintf("%.6s in block %d: %+d", l.id, l.height, l.net) }

func (s statement) equal(other statement) bool {
	return slices.Equal(s.history, other.history) && slices.Equal(s.coins, other.coins) &&
		s.confirmed == other.confirmed && s.immature == other.immature
}

func (s statement) String() string {
	return fmt.Sprintf("%d sat, %d immature, %d coins, history %v", s.confirmed, s.immature, len(s.coins), s.history)
}

func statementOf(v ledger.View) statement {
	var s statement
	s.confirmed, _, s.immature = v.Balance()
	for _, e := range v.History() {
		if e.Status == wallet.Confirmed {
			s.history = append(s.history, line{id: e.ID, block: e.Block.Hash, height: e.Block.Height, net: e.Net})
		}
	}
	for _, c := range v.Coins() {
		if c.Block != nil {
			s.coins = append(s.coins, c.OutPoint)
		}
	}
	return s
}

// A model is the ledger that follows from some mined transactions, worked out
// in the plainest way.
type model struct {
	statement
	owned map[string]int32 // the height from which each script counts
}

// ownedFrom applies the gap-limit rule to all of txs at once.
func ownedFrom(txs []minedTx, watches []*watch) map[string]int32 {
	lastPaid := make(map[string]int32, len(txs))
	for _, tx := range txs {
		for _, out := range tx.TxOut {
			lastPaid[string(out.PkScript)] = tx.block.Height
		}
	}
	owned := make(map[string]int32)
	for _, w := range watches {
		unused := 0
		for _, script := range w.scripts {
			if unused >= w.gap {
				break
			}
			if from, ok := owned[string(script)]; !ok || w.birthday < from {
				owned[string(script)] = w.birthday
			}
			if height, paid := lastPaid[string(script)]; paid && height >= w.birthday {
				unused = 0
			} else {
				unused++
			}
		}
	}
	return owned
}

func newModel(txs []minedTx, watches []*watch, tip int32) model {
	m := model{owned: ownedFrom(txs, watches)}
	type coin struct {
		op       wire.OutPoint
		value    int64
		immature bool
	}
	var coins []coin
	for _, tx := range txs {
		height := tx.block.Height
		var net int64
		touches := false
		for _, in := range tx.TxIn {
			if i := slices.IndexFunc(coins, func(c coin) bool { return c.op == in.PreviousOutPoint }); i >= 0 {
				net -= coins[i].value
				touches = true
				coins = slices.Delete(coins, i, i+1)
			}
		}
		for i, out := range tx.TxOut {
			if m.owns(out, height) {
				net += out.Value
				touches = true
				young := tip-height+1 < int32(params.CoinbaseMaturity)
				coins = append(coins, coin{
					op:       wire.OutPoint{Hash: tx.id, Index: uint32(i)},
					value:    out.Value,
					immature: tx.index == 0 && young,
				})
			}
		}
		if touches {
			m.history = append(m.history, line{id: tx.id, block: tx.block.Hash, height: height, net: net})
		}
	}
	for _, c := range coins {
		m.coins = append(m.coins, c.op)
		if c.immature {
			m.immature += c.value
		} else {
			m.confirmed += c.value
		}
	}
	return m
}

func (m *model) owns(out *wire.TxOut, height int32) bool {
	from, ok := m.owned[string(out.PkScript)]
	return ok && from <= height
}

// wants reports whether tx pays a script or spends a coin that m knows of. A
// ledger that is not the whole truth always lacks at least one such transaction.
func (m *model) wants(tx minedTx) bool {
	return slices.ContainsFunc(tx.TxOut, func(out *wire.TxOut) bool { return m.owns(out, tx.block.Height) }) ||
		slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return slices.Contains(m.coins, in.PreviousOutPoint) })
}
