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
	r := blockReader{cursor: cursor{rest: payload[wire.MaxBlockHeaderPayload:]}}
	block.Transactions = make([]*wire.MsgTx, r.length(minTxSize))
	for i := range block.Transactions {
		block.Transactions[i] = r.tx()
		if r.overrun {
			return nil
		}
	}
	if r.overrun || len(r.rest) > 0 {
		return nil
	}
	return block
}

// A slab hands out parts of larger allocations. These stay small, because a
// transaction that is kept keeps all those that it has a part of.
type slab[T any] struct{ free []T }

func (s *slab[T]) take(count, chunkSize int) []T {
	if s.free == nil || count > len(s.free) {
		s.free = make([]T, max(count, chunkSize))
	}
	part := s.free[:count:count]
	s.free = s.free[count:]
	return part
}

const (
	itemsInChunk = 16
	bytesInChunk = 2048
)

type blockReader struct {
	cursor
	inputs         slab[wire.TxIn]
	inputPointers  slab[*wire.TxIn]
	outputs        slab[wire.TxOut]
	outputPointers slab[*wire.TxOut]
	witnesses      slab[[]byte]
	scripts        slab[byte]
}

func (r *blockReader) tx() *wire.MsgTx {
	tx := &wire.MsgTx{Version: int32(r.uint32())}
	hasWitness := len(r.rest) > 0 && r.rest[0] == wire.TxFlagMarker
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

func (r *blockReader) txIns() []*wire.TxIn {
	inputs := r.inputs.take(r.length(minInputSize), itemsInChunk)
	pointers := r.inputPointers.take(len(inputs), itemsInChunk)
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

func (r *blockReader) txOuts() []*wire.TxOut {
	outputs := r.outputs.take(r.length(minOutputSize), itemsInChunk)
	pointers := r.outputPointers.take(len(outputs), itemsInChunk)
	for i := range outputs {
		out := &outputs[i]
		out.Value = int64(binary.LittleEndian.Uint64(r.next(8)))
		out.PkScript = r.script()
		pointers[i] = out
	}
	return pointers
}

func (r *blockReader) witness() wire.TxWitness {
	items := r.witnesses.take(r.length(1), itemsInChunk)
	for i := range items {
		items[i] = r.script()
	}
	return items
}

func (r *blockReader) script() []byte {
	script := r.scripts.take(r.length(1), bytesInChunk)
	copy(script, r.next(len(script)))
	return script
}

// length is [cursor.count], but refuses a number that is longer than it need be.
func (r *blockReader) length(itemSize int) int {
	before := len(r.rest)
	count := r.count(itemSize)
	if before-len(r.rest) != wire.VarIntSerializeSize(uint64(count)) {
		r.fail()
		return 0
	}
	return count
}

func (r *blockReader) uint32() uint32 { return binary.LittleEndian.Uint32(r.next(4)) }

// next returns the next n bytes, or zeros past the end.
func (r *blockReader) next(n int) []byte {
	if n > len(r.rest) {
		r.fail()
		return make([]byte, n)
	}
	part := r.rest[:n]
	r.rest = r.rest[n:]
	return part
}
