package store

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

// Values are big-endian integers, one-byte flags, and fields that begin with
// their length as a varint.

func appendField[T string | []byte](b []byte, field T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

func appendFlag(b []byte, flag bool) []byte {
	if flag {
		return append(b, 1)
	}
	return append(b, 0)
}

// A decoder reads a value. Past a fault it returns zeros, and finish fails.
type decoder struct {
	rest []byte
	bad  bool
}

func (d *decoder) require(ok bool) {
	if !ok {
		d.rest, d.bad = nil, true
	}
}

// take returns the next size bytes, which must be a small constant number.
func (d *decoder) take(size int) []byte {
	if d.require(size <= len(d.rest)); d.bad {
		return make([]byte, size)
	}
	b := d.rest[:size:size]
	d.rest = d.rest[size:]
	return b
}

func (d *decoder) field() []byte {
	size, n := binary.Uvarint(d.rest)
	if d.require(n > 0 && size <= uint64(len(d.rest)-n)); d.bad {
		return nil
	}
	d.rest = d.rest[n:]
	return d.take(int(size))
}

func (d *decoder) flag() bool {
	b := d.take(1)[0]
	d.require(b <= 1)
	return b == 1
}

func (d *decoder) string() string { return string(d.field()) }
func (d *decoder) uint32() uint32 { return binary.BigEndian.Uint32(d.take(4)) }
func (d *decoder) uint64() uint64 { return binary.BigEndian.Uint64(d.take(8)) }
func (d *decoder) int32() int32   { return int32(d.uint32()) }
func (d *decoder) int64() int64   { return int64(d.uint64()) }

func (d *decoder) finish(what string) error {
	if d.bad || len(d.rest) > 0 {
		return fmt.Errorf("%w: %s cannot be read", ErrDamaged, what)
	}
	return nil
}

// A numberedWatch is a watch with its place in the order first added.
type numberedWatch struct {
	wallet.Watch
	number uint64
}

func (w *numberedWatch) encode() []byte {
	b := binary.BigEndian.AppendUint64(make([]byte, 0, 38+len(w.Wallet)+len(w.Descriptor)), w.number)
	b = appendFlag(appendField(appendField(b, w.Wallet), w.Descriptor), w.Change)
	b = binary.BigEndian.AppendUint32(b, uint32(w.Birthday))
	b = binary.BigEndian.AppendUint64(b, uint64(w.BirthTime))
	b = binary.BigEndian.AppendUint32(b, w.Gap)
	b = binary.BigEndian.AppendUint32(b, w.Range)
	if b = binary.BigEndian.AppendUint32(b, w.Derived); w.Reserved > 0 || w.Unplaced {
		b = appendFlag(binary.BigEndian.AppendUint32(b, w.Reserved), w.Unplaced)
	}
	return b
}

func decodeWatch(value []byte) (w numberedWatch, err error) {
	d := decoder{rest: value}
	w.number, w.Wallet, w.Descriptor, w.Change = d.uint64(), d.string(), d.string(), d.flag()
	w.Birthday, w.BirthTime = d.int32(), d.int64()
	w.Gap, w.Range, w.Derived = d.uint32(), d.uint32(), d.uint32()
	if len(d.rest) > 0 {
		w.Reserved, w.Unplaced = d.uint32(), d.flag()
	}
	return w, d.finish("a watch")
}

func encodeLabel(l *wallet.Label) []byte {
	var b []byte
	for _, field := range [...]string{l.Type, l.Ref, l.Label, l.Origin} {
		b = appendField(b, field)
	}
	if b = appendFlag(b, l.Spendable != nil); l.Spendable != nil {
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

// recordKey puts r among what the user gave if no block holds it but we sent it.
func recordKey(r *wallet.Record) string {
	if r.Local && r.Block == nil {
		return namedKey(kindLocal, r.ID[:])
	}
	return namedKey(kindRecord, r.ID[:])
}

func encodeRecord(r *wallet.Record) []byte {
	b := append(make([]byte, 0, 512), r.ID[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(r.Seen))
	b = binary.BigEndian.AppendUint32(b, uint32(r.SeenHeight))
	b = appendField(appendFlag(b, r.Local), string(r.Reported))
	if b = appendFlag(b, r.Block != nil); r.Block != nil {
		b = append(b, r.Block.Hash[:]...)
		b = binary.BigEndian.AppendUint32(b, uint32(r.Block.Height))
		b = binary.BigEndian.AppendUint64(b, uint64(r.Block.Time))
		b = binary.BigEndian.AppendUint32(b, r.Block.Index)
		b = appendField(b, r.Block.Proof)
	}
	// Without the flag, a transaction with no inputs would read as segwit.
	out := bytes.NewBuffer(appendFlag(b, r.Tx.HasWitness()))
	_ = r.Tx.Serialize(out) // a bytes.Buffer never fails
	if r.Memo == "" {
		return out.Bytes()
	}
	return appendField(out.Bytes(), r.Memo)
}

func decodeRecord(value []byte) (*wallet.Record, error) {
	d := decoder{rest: value}
	r := &wallet.Record{ID: chainhash.Hash(d.take(chainhash.HashSize)), Tx: new(wire.MsgTx)}
	r.Seen, r.SeenHeight, r.Local, r.Reported = d.int64(), d.int32(), d.flag(), wallet.Status(d.string())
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
	tx := bytes.NewBuffer(d.rest)
	d.require(deserialize(tx) == nil)
	if d.rest = tx.Bytes(); len(d.rest) > 0 {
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
