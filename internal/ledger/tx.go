package ledger

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/wallet"
)

// A tx is what the indexes keep of a record.
type tx struct {
	id     chainhash.Hash
	block  *block         // nil while unconfirmed
	loose  *loose         // nil once confirmed
	record *wallet.Record // nil once it is confirmed and stored

	inputs []wire.OutPoint // none for a coinbase
	tags   []watchlist.Tag // of each output's script
	coins  []*coin         // the outputs to watched scripts, in order
	books  []*book         // those whose history it is in
	paid   int64           // to all outputs

	told     uint64 // the fingerprint of its last update; 0 if it is in no history
	position uint32 // in its block
	slot     int32  // in graph.all; -1 once forgotten

	coinbase, local              bool
	queued, unreported, unstored bool
}

// A block is shared by the transactions in it.
type block struct {
	hash   chainhash.Hash
	time   int64
	height int32
	txs    []*tx
}

// loose is the state of an unconfirmed transaction.
type loose struct {
	// What peers have shown, which is stored.
	held  int64 // when it was last found in a mempool though it was losing
	doubt doubt

	fate
}

// A doubt is a reason to think that mempools lack a transaction.
type doubt uint8

const (
	noDoubt  doubt = iota
	dropped        // peers were asked, and lack it
	underbid       // we sent it with no more fee than a rival
	refused        // we sent it, and peers rejected it
)

// A fate is what follows for an unconfirmed transaction from all the others.
type fate struct {
	standing
	doomed bool // a block rules it or an ancestor out
	absent bool // it or an ancestor is dropped
	buried bool // a descendant is confirmed, so it is too, in a block unknown
	beaten bool // it or an ancestor is doomed or has a stronger rival
}

// A standing is a transaction's part in the contests for its inputs.
type standing struct {
	rank     int64 // the highest wins
	contends bool
	ours     bool // it is local, or pays or spends a script scanned for
}

func newTx(r *wallet.Record) *tx {
	t := &tx{id: r.ID, record: r, local: r.Local, coinbase: isCoinbase(r.Tx), tags: make([]watchlist.Tag, len(r.Tx.TxOut))}
	if !t.coinbase {
		t.inputs = make([]wire.OutPoint, len(r.Tx.TxIn))
		for i, in := range r.Tx.TxIn {
			t.inputs[i] = in.PreviousOutPoint
		}
	}
	for i, out := range r.Tx.TxOut {
		t.tags[i], t.paid = watchlist.TagOf(out.PkScript), t.paid+out.Value
	}
	if r.Block == nil {
		t.loose = new(loose)
	}
	t.readMemo(r.Memo)
	return t
}

func isCoinbase(tx *wire.MsgTx) bool {
	return len(tx.TxIn) == 1 && tx.TxIn[0].PreviousOutPoint == wire.OutPoint{Index: wire.MaxPrevOutIndex}
}

// A record's memo is the fingerprint and, while it is unconfirmed, held and doubt.
const (
	confirmedMemo = 8
	looseMemo     = 17
)

func (t *tx) memo() string {
	b := binary.BigEndian.AppendUint64(make([]byte, 0, looseMemo), t.told)
	if t.loose != nil {
		b = append(binary.BigEndian.AppendUint64(b, uint64(t.loose.held)), byte(t.loose.doubt))
	}
	return string(b)
}

func (t *tx) readMemo(memo string) {
	if len(memo) >= confirmedMemo {
		t.told = binary.BigEndian.Uint64([]byte(memo))
	}
	if len(memo) >= looseMemo && t.loose != nil {
		t.loose.held, t.loose.doubt = int64(binary.BigEndian.Uint64([]byte(memo[8:]))), doubt(memo[16])
	}
}

// height is where t is mined, or the first block that could have held it.
func (t *tx) height() int32 {
	if t.block != nil {
		return t.block.height
	}
	return t.record.SeenHeight + 1
}

func (t *tx) forgotten() bool { return t.slot < 0 }

func (t *tx) buried() bool { return t.loose != nil && t.loose.buried }

func (t *tx) status() wallet.Status {
	switch {
	case t.block != nil:
		return wallet.Confirmed
	case t.loose.beaten:
		return wallet.Conflicted
	case t.loose.absent || t.loose.buried:
		return wallet.Dropped
	}
	return wallet.Pending
}

// stands reports whether t is confirmed or pending.
func (t *tx) stands() bool { return t.block != nil || t.status() == wallet.Pending }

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
	if t.loose != nil {
		e.Seen = t.record.Seen
	}
	return e
}

// compareAge orders transactions as the chain does, with unconfirmed ones last.
func compareAge(a, b *tx) (order int) {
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
