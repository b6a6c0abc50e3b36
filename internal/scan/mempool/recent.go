package mempool

import (
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	maxRecentBytes = 4 << 20

	// seenPerGeneration is more than a mempool of the usual size holds.
	seenPerGeneration = 250_000
)

// recentTxs holds transactions that the ledger did not need. One may be the child of
// a payment yet to arrive, or be left out after a merkle block. Of older ones only
// the fact is kept that they were seen, so that they are not fetched again.
type recentTxs struct {
	txs      map[chainhash.Hash]*wire.MsgTx
	children map[chainhash.Hash][]chainhash.Hash // by parent, oldest first
	order    []chainhash.Hash                    // oldest first
	bytes    int

	seen       map[halfID]struct{}
	seenBefore map[halfID]struct{} // the previous generation
}

// A halfID is half of a txid: too much for anyone to make two alike.
type halfID [chainhash.HashSize / 2]byte

func (r *recentTxs) saw(id chainhash.Hash) bool {
	_, lately := r.seen[halfID(id[:])]
	_, before := r.seenBefore[halfID(id[:])]
	return lately || before
}

func (r *recentTxs) add(id chainhash.Hash, tx *wire.MsgTx) {
	if r.txs == nil {
		r.txs = make(map[chainhash.Hash]*wire.MsgTx)
		r.children = make(map[chainhash.Hash][]chainhash.Hash)
	}
	if r.seen == nil || len(r.seen) >= seenPerGeneration {
		r.seenBefore = r.seen
		r.seen = make(map[halfID]struct{})
	}
	r.seen[halfID(id[:])] = struct{}{}
	if r.txs[id] != nil {
		return
	}
	r.txs[id] = tx
	r.order = append(r.order, id)
	r.bytes += tx.SerializeSize()
	for _, in := range tx.TxIn {
		parent := in.PreviousOutPoint.Hash
		r.children[parent] = append(r.children[parent], id)
	}
	for r.bytes > maxRecentBytes {
		r.dropOldest()
	}
}

func (r *recentTxs) dropOldest() {
	id := r.order[0]
	r.order = r.order[1:]
	tx := r.txs[id]
	delete(r.txs, id)
	r.bytes -= tx.SerializeSize()
	for _, in := range tx.TxIn {
		parent := in.PreviousOutPoint.Hash
		r.children[parent] = r.children[parent][1:]
		if len(r.children[parent]) == 0 {
			delete(r.children, parent)
		}
	}
}
