package store

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

// A later format adds fields at the end of a value, and only where they are not
// zero. So the values of earlier formats need no migration.

// A numberedWatch is a watch with its place in the order first added.
type numberedWatch struct {
	wallet.Watch
	number uint64
}

func (w *numberedWatch) encode() []byte {
	b := make([]byte, 0, 38+len(w.Wallet)+len(w.Descriptor))
	b = binary.BigEndian.AppendUint64(b, w.number)
	b = appendField(b, w.Wallet)
	b = appendField(b, w.Descriptor)
	b = appendFlag(b, w.Change)
	b = binary.BigEndian.AppendUint32(b, uint32(w.Birthday))
	b = binary.BigEndian.AppendUint64(b, uint64(w.BirthTime))
	b = binary.BigEndian.AppendUint32(b, w.Gap)
	b = binary.BigEndian.AppendUint32(b, w.Range)
	b = binary.BigEndian.AppendUint32(b, w.Derived)
	if w.Reserved > 0 || w.Unplaced || w.Exclusive {
		b = binary.BigEndian.AppendUint32(b, w.Reserved)
		b = appendFlag(b, w.Unplaced)
	}
	if w.Exclusive {
		b = appendFlag(b, true)
	}
	return b
}

func decodeWatch(value []byte) (numberedWatch, error) {
	d := decoder{rest: value}
	var w numberedWatch
	w.number = d.uint64()
	w.Wallet = d.string()
	w.Descriptor = d.string()
	w.Change = d.flag()
	w.Birthday = d.int32()
	w.BirthTime = d.int64()
	w.Gap = d.uint32()
	w.Range = d.uint32()
	w.Derived = d.uint32()
	if len(d.rest) > 0 {
		w.Reserved = d.uint32()
		w.Unplaced = d.flag()
	}
	if len(d.rest) > 0 {
		w.Exclusive = d.flag()
	}
	return w, d.finish("a watch")
}

// sameUserData reports whether two watches differ at most in Derived. That moves with
// every payment, and the second copy may lag in it, because a restore derives again.
func (w *numberedWatch) sameUserData(other numberedWatch) bool {
	other.Derived = w.Derived
	return *w == other
}

func encodeLabel(l *wallet.Label) []byte {
	var b []byte
	for _, field := range [...]string{l.Type, l.Ref, l.Label, l.Origin} {
		b = appendField(b, field)
	}
	b = appendFlag(b, l.Spendable != nil)
	if l.Spendable != nil {
		b = appendFlag(b, *l.Spendable)
	}
	return b
}

func decodeLabel(value []byte) (wallet.Label, error) {
	d := decoder{rest: value}
	l := wallet.Label{Type: d.string(), Ref: d.string(), Label: d.string(), Origin: d.string()}
	if d.flag() {
		l.Spendable = new(d.flag())
	}
	return l, d.finish("a label")
}

func encodeRecord(r *wallet.Record) []byte {
	b := append(make([]byte, 0, 512), r.ID[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(r.Seen))
	b = binary.BigEndian.AppendUint32(b, uint32(r.SeenHeight))
	b = appendFlag(b, r.Local)
	b = appendField(b, string(r.Reported))
	b = appendFlag(b, r.Block != nil)
	if r.Block != nil {
		b = append(b, r.Block.Hash[:]...)
		b = binary.BigEndian.AppendUint32(b, uint32(r.Block.Height))
		b = binary.BigEndian.AppendUint64(b, uint64(r.Block.Time))
		b = binary.BigEndian.AppendUint32(b, r.Block.Index)
		b = appendField(b, r.Block.Proof)
	}
	// Without the flag, a transaction with no inputs would read as segwit.
	b = appendFlag(b, r.Tx.HasWitness())
	withTx := bytes.NewBuffer(b)
	_ = r.Tx.Serialize(withTx) // a bytes.Buffer never fails
	b = withTx.Bytes()
	if r.Memo != "" {
		b = appendField(b, r.Memo)
	}
	return b
}

func decodeRecord(value []byte) (*wallet.Record, error) {
	d := decoder{rest: value}
	r := &wallet.Record{Tx: new(wire.MsgTx)}
	r.ID = chainhash.Hash(d.take(chainhash.HashSize))
	r.Seen = d.int64()
	r.SeenHeight = d.int32()
	r.Local = d.flag()
	r.Reported = wallet.Status(d.string())
	if d.flag() {
		r.Block = &wallet.Placement{
			Hash:   chainhash.Hash(d.take(chainhash.HashSize)),
			Height: d.int32(),
			Time:   d.int64(),
			Index:  d.uint32(),
			Proof:  append([]byte(nil), d.field()...),
		}
		d.require(r.Block.Height >= 0)
	}
	deserialize := r.Tx.DeserializeNoWitness
	if d.flag() {
		deserialize = r.Tx.Deserialize
	}
	rest := bytes.NewBuffer(d.rest)
	err := deserialize(rest)
	d.rest = rest.Bytes()
	d.require(err == nil)
	if len(d.rest) > 0 {
		r.Memo = d.string()
	}
	return r, d.finish("a transaction")
}

// decodeRecord also checks the record against the chain that h describes.
func (h *head) decodeRecord(value []byte) (*wallet.Record, error) {
	r, err := decodeRecord(value)
	if err == nil && r.Block != nil && r.Block.Height > h.height {
		err = fmt.Errorf("%w: transaction %s is above the last header", ErrDamaged, r.ID)
	}
	return r, err
}
