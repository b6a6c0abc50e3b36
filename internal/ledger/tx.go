package ledger

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/wallet"
)

// A tx is what the indexes keep of a record.
type tx struct {
	id      chainhash.Hash
	block   *block         // nil while unconfirmed
	unmined *unmined       // nil once confirmed
	record  *wallet.Record // nil once it is confirmed and stored

	inputs  []wire.OutPoint // none for a coinbase
	tags    []watchlist.Tag // of each output's script
	coins   []*coin         // the outputs to watched scripts, in order
	wallets []*walletIndex  // the wallets whose history it is in
	paid    int64           // to all outputs

	reported uint64 // the fingerprint of its last update; 0 if it is in no history
	position uint32 // in its block
	slot     int32  // in graph.all; -1 once forgotten

	coinbase bool
	local    bool // this node broadcast it

	// Which work lists it is in, so that it is in each at most once.
	queued     bool // graph.queue
	unreported bool // index.unreported
	unstored   bool // recordCache.unstored
}

// A block is shared by the transactions in it.
type block struct {
	hash   chainhash.Hash
	time   int64
	height int32
	txs    []*tx
}

// unmined is the state that only an unconfirmed transaction has.
type unmined struct {
	relay relayFacts
	derived
}

func newTx(r *wallet.Record) *tx {
	t := &tx{
		id:       r.ID,
		record:   r,
		local:    r.Local,
		coinbase: isCoinbase(r.Tx),
		tags:     make([]watchlist.Tag, len(r.Tx.TxOut)),
	}
	if !t.coinbase {
		t.inputs = make([]wire.OutPoint, len(r.Tx.TxIn))
		for i, in := range r.Tx.TxIn {
			t.inputs[i] = in.PreviousOutPoint
		}
	}
	for i, out := range r.Tx.TxOut {
		t.tags[i] = watchlist.TagOf(out.PkScript)
		t.paid += out.Value
	}
	if r.Block == nil {
		t.unmined = new(unmined)
	}
	return t
}

func isCoinbase(tx *wire.MsgTx) bool {
	return len(tx.TxIn) == 1 && tx.TxIn[0].PreviousOutPoint == wire.OutPoint{Index: wire.MaxPrevOutIndex}
}

// height is where t is mined, or the first block that could have held it.
func (t *tx) height() int32 {
	if t.block != nil {
		return t.block.height
	}
	return t.record.SeenHeight + 1
}

func (t *tx) forgotten() bool { return t.slot < 0 }

func (t *tx) outpoint(vout int) wire.OutPoint { return wire.OutPoint{Hash: t.id, Index: uint32(vout)} }

// findCoin returns where in t.coins an output is, or belongs.
func (t *tx) findCoin(vout uint32) (int, bool) {
	return slices.BinarySearchFunc(t.coins, vout, func(c *coin, vout uint32) int { return cmp.Compare(c.vout, vout) })
}

// placement describes t's block, without the proof.
func (t *tx) placement() *wallet.Placement {
	if t.block == nil {
		return nil
	}
	return &wallet.Placement{Hash: t.block.hash, Height: t.block.height, Time: t.block.time, Index: t.position}
}

func (t *tx) entry(net int64) wallet.Entry {
	e := wallet.Entry{ID: t.id, Status: t.status(), Block: t.placement(), Net: net}
	if t.unmined != nil {
		e.Seen = t.record.Seen
	}
	return e
}

// compareAge orders transactions as the chain does, with unconfirmed ones last.
func compareAge(a, b *tx) int {
	var order int
	switch {
	case a.block != nil && b.block != nil:
		order = cmp.Or(cmp.Compare(a.block.height, b.block.height), cmp.Compare(a.position, b.position))
	case a.block != nil:
		return -1
	case b.block != nil:
		return 1
	default:
		order = cmp.Compare(a.record.Seen, b.record.Seen)
	}
	if order != 0 {
		return order
	}
	return compareIDs(a.id, b.id)
}

func compareIDs(a, b chainhash.Hash) int { return bytes.Compare(a[:], b[:]) }

// coinAt returns an output if it pays a watched script, and else nil.
func (t *tx) coinAt(vout uint32) *coin {
	if i, found := t.findCoin(vout); found {
		return t.coins[i]
	}
	return nil
}
