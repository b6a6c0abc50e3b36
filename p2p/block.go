package p2p

import (
	"bytes"
	"encoding/binary"

	"github.com/btcsuite/btcd/wire/v2"
)

// decodeBlock reads a well-formed block with fewer allocations than wire makes. For any
// other payload it returns nil, and wire decides.
func decodeBlock(payload []byte) *wire.MsgBlock {
	block := new(wire.MsgBlock)
	if block.Header.Deserialize(bytes.NewReader(payload)) != nil {
		return nil
	}
	r := txReader{cursor: cursor{payload: payload, offset: wire.MaxBlockHeaderPayload}, leastChunk: itemsInChunk}
	block.Transactions = make([]*wire.MsgTx, r.length(minTxSize))
	for i := range block.Transactions {
		block.Transactions[i] = r.tx()
		if r.overrun {
			return nil
		}
	}
	if r.overrun || r.left() > 0 {
		return nil
	}
	return block
}

// decodeTx is [decodeBlock] for one transaction. For its first one, wire would set aside
// 4 MB that it never frees.
func decodeTx(payload []byte) *wire.MsgTx {
	r := txReader{cursor: cursor{payload: payload}}
	tx := r.tx()
	if r.overrun || r.left() > 0 {
		return nil
	}
	return tx
}

// A slab hands out parts of larger allocations. These stay small, because a
// transaction that is kept keeps all those that it has a part of.
type slab[T any] struct {
	chunk []T
	used  int
}

func (s *slab[T]) take(count, leastChunk int) []T {
	if s.chunk == nil || s.used+count > len(s.chunk) {
		s.chunk = make([]T, max(count, leastChunk))
		s.used = 0
	}
	start := s.used
	s.used += count
	return s.chunk[start:s.used:s.used]
}

const (
	itemsInChunk = 16
	bytesInChunk = 2048
)

type txReader struct {
	cursor
	leastChunk     int // the fewest items that a slab allocates at once
	inputs         slab[wire.TxIn]
	inputPointers  slab[*wire.TxIn]
	outputs        slab[wire.TxOut]
	outputPointers slab[*wire.TxOut]
	witnesses      slab[[]byte]

	// Scripts are parts of copied, which is a copy of the payload from copiedFrom on.
	copied     []byte
	copiedFrom int
}

func (r *txReader) tx() *wire.MsgTx {
	tx := &wire.MsgTx{Version: int32(r.uint32())}
	hasWitness := r.atWitnessMarker()
	if hasWitness && r.next(2)[1] != wire.WitnessFlag {
		r.fail()
	}
	tx.TxIn = r.txIns()
	tx.TxOut = r.txOuts()
	if hasWitness {
		for _, in := range tx.TxIn {
			in.Witness = r.witness()
		}
		if !tx.HasWitness() {
			r.fail()
		}
	}
	tx.LockTime = r.uint32()
	return tx
}

func (r *txReader) txIns() []*wire.TxIn {
	inputs := r.inputs.take(r.length(minInputSize), r.leastChunk)
	pointers := r.inputPointers.take(len(inputs), r.leastChunk)
	for i := range inputs {
		in := &inputs[i]
		copy(in.PreviousOutPoint.Hash[:], r.next(len(in.PreviousOutPoint.Hash)))
		in.PreviousOutPoint.Index = r.uint32()
		in.SignatureScript = r.script()
		in.Sequence = r.uint32()
		pointers[i] = in
	}
	return pointers
}

func (r *txReader) txOuts() []*wire.TxOut {
	outputs := r.outputs.take(r.length(minOutputSize), r.leastChunk)
	pointers := r.outputPointers.take(len(outputs), r.leastChunk)
	for i := range outputs {
		out := &outputs[i]
		out.Value = int64(binary.LittleEndian.Uint64(r.next(8)))
		out.PkScript = r.script()
		pointers[i] = out
	}
	return pointers
}

func (r *txReader) witness() wire.TxWitness {
	items := r.witnesses.take(r.length(1), r.leastChunk)
	for i := range items {
		items[i] = r.script()
	}
	return items
}

func (r *txReader) script() []byte {
	size := r.length(1)
	if r.copied == nil || r.offset+size > r.copiedFrom+len(r.copied) {
		chunkSize := min(max(size, bytesInChunk), r.left())
		r.copied = bytes.Clone(r.payload[r.offset : r.offset+chunkSize])
		r.copiedFrom = r.offset
	}
	start := r.offset - r.copiedFrom
	end := start + size
	r.offset += size
	return r.copied[start:end:end]
}

// length is [cursor.count], but refuses a number that is longer than it need be.
func (r *txReader) length(itemSize int) int {
	before := r.offset
	count := r.count(itemSize)
	if r.offset-before != wire.VarIntSerializeSize(uint64(count)) {
		r.fail()
		return 0
	}
	return count
}

func (r *txReader) uint32() uint32 { return binary.LittleEndian.Uint32(r.next(4)) }

// next returns the next n bytes, or zeros past the end.
func (r *txReader) next(n int) []byte {
	if n > r.left() {
		r.fail()
		return make([]byte, n)
	}
	r.offset += n
	return r.payload[r.offset-n : r.offset]
}
