package pending

import (
	"encoding/binary"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	maxRecentBytes = 4 << 20

	// seenGeneration is more than a mempool of the usual size holds.
	seenGeneration = 250_000
)

// recent holds transactions that the ledger did not need. One may be the child of
// a payment yet to arrive, or be skipped after a merkle block. Of older ones only
// the fact is kept that they were seen, so that they are not fetched again.
type recent struct {
	txs      map[chainhash.Hash]*wire.MsgTx
	children map[chainhash.Hash][]chainhash.Hash // by parent
	order    []chainhash.Hash
	size     int

	seen, seenBefore map[[2]uint64]struct{}
}

// key is half of a txid: too much for anyone to make two alike.
func key(id chainhash.Hash) [2]uint64 {
	return [2]uint64{binary.LittleEndian.Uint64(id[:]), binary.LittleEndian.Uint64(id[8:])}
}

func (r *recent) saw(id chainhash.Hash) bool {
	_, now := r.seen[key(id)]
	_, before := r.seenBefore[key(id)]
	return now || before
}

func (r *recent) remember(id chainhash.Hash, tx *wire.MsgTx) {
	if r.txs == nil {
		r.txs, r.children = make(map[chainhash.Hash]*wire.MsgTx), make(map[chainhash.Hash][]chainhash.Hash)
	}
	if r.seen == nil || len(r.seen) >= seenGeneration {
		r.seen, r.seenBefore = make(map[[2]uint64]struct{}), r.seen
	}
	if r.seen[key(id)] = struct{}{}; r.txs[id] != nil {
		return
	}
	r.txs[id], r.order, r.size = tx, append(r.order, id), r.size+tx.SerializeSize()
	for _, in := range tx.TxIn {
		r.children[in.PreviousOutPoint.Hash] = append(r.children[in.PreviousOutPoint.Hash], id)
	}
	for ; r.size > maxRecentBytes; r.order = r.order[1:] {
		oldest := r.txs[r.order[0]]
		for _, in := range oldest.TxIn { // the oldest is first in each list
			parent := in.PreviousOutPoint.Hash
			if r.children[parent] = r.children[parent][1:]; len(r.children[parent]) == 0 {
				delete(r.children, parent)
			}
		}
		r.size -= oldest.SerializeSize()
		delete(r.txs, r.order[0])
	}
}
