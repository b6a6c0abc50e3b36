package electrum

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strconv"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// The heights that the protocol gives a pending transaction.
const (
	heightPending       = 0
	heightPendingParent = -1
)

// A history is one script's transactions at one moment, in the protocol's order.
type history struct {
	txs   []historyTx
	coins []Coin
}

type historyTx struct {
	Tx
	height int32
	fee    int64 // if pending; zero where an input's value is unknown
}

// historyOf copies what it needs, so the rest can be done with the node unlocked.
func historyOf(at Snapshot, script []byte) history {
	txs, coins := at.History(script)
	h := history{txs: make([]historyTx, 0, len(txs)), coins: coins}
	for _, tx := range txs {
		if tx.Block != nil {
			h.txs = append(h.txs, historyTx{Tx: tx, height: tx.Block.Height})
		} else {
			h.txs = append(h.txs, describePending(at, tx))
		}
	}
	slices.SortFunc(h.txs, compareHistory)
	return h
}

func describePending(at Snapshot, tx Tx) historyTx {
	described := historyTx{Tx: tx, height: heightPending}
	allKnown := true
	for _, in := range tx.Msg.TxIn {
		parent, ok := at.Tx(in.PreviousOutPoint.Hash)
		if !ok || uint64(in.PreviousOutPoint.Index) >= uint64(len(parent.Msg.TxOut)) {
			allKnown = false
			continue
		}
		if parent.Block == nil {
			described.height = heightPendingParent
		}
		described.fee += parent.Msg.TxOut[in.PreviousOutPoint.Index].Value
	}
	for _, out := range tx.Msg.TxOut {
		described.fee -= out.Value
	}
	// A peer can invent a transaction that pays out more than it spends, and
	// Electrum hangs up on a negative fee.
	if !allKnown || described.fee < 0 || described.fee > btcutil.MaxSatoshi {
		described.fee = 0
	}
	return described
}

func compareHistory(a, b historyTx) int {
	switch {
	case a.Block != nil && b.Block != nil:
		return cmp.Or(cmp.Compare(a.height, b.height), cmp.Compare(a.Block.Index, b.Block.Index))
	case a.Block != nil:
		return -1
	case b.Block != nil:
		return 1
	}
	slices.Reverse(a.ID[:]) // txids compare as they are displayed
	slices.Reverse(b.ID[:])
	return cmp.Or(cmp.Compare(b.height, a.height), bytes.Compare(a.ID[:], b.ID[:]))
}

// A status is the digest of a history. That of an empty one is zero, and is
// written as null.
type status [sha256.Size]byte

func (s status) MarshalJSON() ([]byte, error) {
	if s == (status{}) {
		return []byte("null"), nil
	}
	return append(hex.AppendEncode([]byte{'"'}, s[:]), '"'), nil
}

func (h history) status() status {
	if len(h.txs) == 0 {
		return status{}
	}
	var text []byte
	for _, tx := range h.txs {
		slices.Reverse(tx.ID[:])
		text = append(hex.AppendEncode(text, tx.ID[:]), ':')
		text = append(strconv.AppendInt(text, int64(tx.height), 10), ':')
	}
	return sha256.Sum256(text)
}

func (h history) hasPending() bool { return len(h.txs) > 0 && h.txs[len(h.txs)-1].Block == nil }

type historyEntry struct {
	TxID   hash   `json:"tx_hash"`
	Height int32  `json:"height"`
	Fee    *int64 `json:"fee,omitempty"` // Electrum needs one on each pending entry
}

func (h history) entries() []historyEntry {
	entries := make([]historyEntry, len(h.txs))
	for i, tx := range h.txs {
		entries[i] = historyEntry{TxID: hash(tx.ID), Height: tx.height}
		if tx.Block == nil {
			entries[i].Fee = new(tx.fee)
		}
	}
	return entries
}

func (h history) pendingEntries() []historyEntry {
	return slices.DeleteFunc(h.entries(), func(e historyEntry) bool { return e.Height > 0 })
}

type coin struct {
	TxID   hash   `json:"tx_hash"`
	Index  uint32 `json:"tx_pos"`
	Height int32  `json:"height"`
	Value  int64  `json:"value"`
}

// unspent returns the coins that no pending transaction spends either, oldest first.
func (h history) unspent() []coin {
	spent := make(map[wire.OutPoint]bool)
	order := make(map[hash]int, len(h.txs))
	for i, tx := range h.txs {
		order[hash(tx.ID)] = i
		if tx.Block == nil {
			for _, in := range tx.Msg.TxIn {
				spent[in.PreviousOutPoint] = true
			}
		}
	}
	coins := []coin{}
	for _, c := range h.coins {
		if !spent[c.OutPoint] {
			coins = append(coins, coin{TxID: hash(c.Hash), Index: c.Index, Height: c.Height, Value: c.Value})
		}
	}
	slices.SortFunc(coins, func(a, b coin) int {
		return cmp.Or(cmp.Compare(order[a.TxID], order[b.TxID]), cmp.Compare(a.Index, b.Index))
	})
	return coins
}

type balance struct {
	Confirmed   int64 `json:"confirmed"`
	Unconfirmed int64 `json:"unconfirmed"` // the change that pending transactions make
}

func (h history) balance() balance {
	var confirmed, eventual int64
	for _, c := range h.coins {
		if c.Height > 0 {
			confirmed += c.Value
		}
	}
	for _, c := range h.unspent() {
		eventual += c.Value
	}
	return balance{Confirmed: confirmed, Unconfirmed: eventual - confirmed}
}
