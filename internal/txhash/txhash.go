// Package txhash hashes the transactions of a whole block. It gives what package wire
// gives, but faster: wire writes each field through an interface.
package txhash

import (
	"encoding/binary"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// A Hasher reuses one buffer. The zero value is ready to use.
type Hasher struct{ buf []byte }

// TxID returns the hash of tx without its witnesses.
func (h *Hasher) TxID(tx *wire.MsgTx) chainhash.Hash {
	h.buf = appendTx(h.buf[:0], tx, false)
	return chainhash.DoubleHashH(h.buf)
}

// WTxID returns the hash of tx with its witnesses.
func (h *Hasher) WTxID(tx *wire.MsgTx) chainhash.Hash {
	h.buf = appendTx(h.buf[:0], tx, tx.HasWitness())
	return chainhash.DoubleHashH(h.buf)
}

// Concat returns the bytes that are hashed for the parent of two nodes of a merkle tree.
func Concat(left, right *chainhash.Hash) (pair [2 * chainhash.HashSize]byte) {
	copy(pair[:], left[:])
	copy(pair[chainhash.HashSize:], right[:])
	return pair
}

// Pair returns the parent of two nodes of a merkle tree.
func Pair(left, right *chainhash.Hash) chainhash.Hash {
	pair := Concat(left, right)
	return chainhash.DoubleHashH(pair[:])
}

// AppendParents appends the level above one of a merkle tree. An odd node pairs with
// itself. to may be level[:0].
func AppendParents(to, level []chainhash.Hash) []chainhash.Hash {
	to = slices.Grow(to, (len(level)+1)/2)
	for left := 0; left < len(level); left += 2 {
		right := min(left+1, len(level)-1)
		to = append(to, Pair(&level[left], &level[right]))
	}
	return to
}

// Root returns the merkle root of at least one leaf. It overwrites the leaves.
func Root(leaves []chainhash.Hash) chainhash.Hash {
	level := leaves
	for len(level) > 1 {
		level = AppendParents(level[:0], level)
	}
	return level[0]
}

func appendTx(b []byte, tx *wire.MsgTx, withWitnesses bool) []byte {
	b = binary.LittleEndian.AppendUint32(b, uint32(tx.Version))
	if withWitnesses {
		b = append(b, wire.TxFlagMarker, wire.WitnessFlag)
	}
	b = appendLength(b, len(tx.TxIn))
	for _, in := range tx.TxIn {
		b = append(b, in.PreviousOutPoint.Hash[:]...)
		b = binary.LittleEndian.AppendUint32(b, in.PreviousOutPoint.Index)
		b = appendScript(b, in.SignatureScript)
		b = binary.LittleEndian.AppendUint32(b, in.Sequence)
	}
	b = appendLength(b, len(tx.TxOut))
	for _, out := range tx.TxOut {
		b = binary.LittleEndian.AppendUint64(b, uint64(out.Value))
		b = appendScript(b, out.PkScript)
	}
	if withWitnesses {
		for _, in := range tx.TxIn {
			b = appendLength(b, len(in.Witness))
			for _, item := range in.Witness {
				b = appendScript(b, item)
			}
		}
	}
	return binary.LittleEndian.AppendUint32(b, tx.LockTime)
}

func appendScript(b, script []byte) []byte {
	return append(appendLength(b, len(script)), script...)
}

// appendLength writes Bitcoin's compact size. Nothing in a block needs its longest form.
func appendLength(b []byte, length int) []byte {
	switch {
	case length < 0xfd:
		return append(b, byte(length))
	case length <= 0xffff:
		return binary.LittleEndian.AppendUint16(append(b, 0xfd), uint16(length))
	}
	return binary.LittleEndian.AppendUint32(append(b, 0xfe), uint32(length))
}
