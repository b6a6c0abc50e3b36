package chain

import (
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// An Undone is a header that has left the best chain.
type Undone struct {
	Height int32
	Hash   chainhash.Hash
	Header wire.BlockHeader
}

// An UndoLog tells of the headers that leave one chain.
type UndoLog struct{ next *reorg }

// UndoLog returns a log that begins now.
func (c *Chain) UndoLog() *UndoLog { return &UndoLog{next: c.next} }

// Take returns the headers that were undone since the last call. It leaves out those of a
// reorg that was deeper than maxDepth.
func (l *UndoLog) Take(maxDepth int) []Undone {
	var list []Undone
	for ; l.next.next != nil; l.next = l.next.next {
		r := l.next
		if len(r.undone) > maxDepth {
			continue
		}
		parent := r.forkHash
		for i := range r.undone {
			e := &r.undone[i]
			list = append(list, Undone{Height: r.fork + 1 + int32(i), Hash: e.hash, Header: e.header(parent)})
			parent = e.hash
		}
	}
	return list
}
