// Package psbtfile reads and combines what signers return: PSBTs of version 0
// (BIP174) and version 2 (BIP370), and finished transactions. All come out as
// version 0. It checks their form, and knows nothing of coins or signatures.
package psbtfile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	// MaxDraftSize is the size of the largest PSBT to build.
	MaxDraftSize = 16 << 20

	// MaxTotalSize is the most that is read together: several signed copies of such a draft.
	MaxTotalSize = 64 << 20

	magic = "psbt\xff"

	globalUnsignedTx = 0x00
	globalVersion    = 0xfb
)

// A File is a PSBT of version 0.
type File struct {
	// Packet has the fields of inputs and outputs that BIP174 and BIP371 define for
	// signing. The maps below have all.
	*psbt.Packet

	globals         fieldMap
	inputs, outputs []fieldMap
}

// IsPSBT reports whether data starts as a PSBT does.
func IsPSBT(data []byte) bool { return bytes.HasPrefix(data, []byte(magic)) }

// ReadTx reads a serialised transaction.
func ReadTx(raw []byte) (*wire.MsgTx, error) {
	var tx wire.MsgTx
	r := bytes.NewReader(raw)
	if len(raw) > blockchain.MaxBlockWeight || tx.Deserialize(r) != nil || r.Len() > 0 {
		return nil, errors.New("this is not a transaction, or not a whole one")
	}
	return &tx, nil
}

// Unsigned returns tx without its signature scripts and witnesses. It shares the outputs.
func Unsigned(tx *wire.MsgTx) *wire.MsgTx {
	unsigned := &wire.MsgTx{Version: tx.Version, TxOut: tx.TxOut, LockTime: tx.LockTime}
	for _, in := range tx.TxIn {
		unsigned.AddTxIn(&wire.TxIn{PreviousOutPoint: in.PreviousOutPoint, Sequence: in.Sequence})
	}
	return unsigned
}

// UnsignedID returns an ID that is the same for a transaction before and after signing.
func UnsignedID(tx *wire.MsgTx) chainhash.Hash { return Unsigned(tx).TxHash() }

// ReadCopies reads several copies of one transaction.
func ReadCopies(ctx context.Context, copies [][]byte) ([]*File, error) {
	if len(copies) == 0 {
		return nil, errors.New("give at least one PSBT")
	}
	var files []*File
	totalSize := 0
	for i, data := range copies {
		totalSize += len(data)
		if totalSize > MaxTotalSize {
			return nil, fmt.Errorf("the PSBTs are over the limit of %d MiB together: combine a few at a time",
				MaxTotalSize>>20)
		}
		f, err := Read(ctx, data)
		switch {
		case err != nil && len(copies) > 1:
			return nil, fmt.Errorf("PSBT %d of %d: %w", i+1, len(copies), err)
		case err != nil:
			return nil, err
		case i > 0 && f.UnsignedTx.TxHash() != files[0].UnsignedTx.TxHash():
			return nil, fmt.Errorf("PSBTs 1 and %d are of different transactions: "+
				"only copies of one can be merged, so have every cosigner sign the same file", i+1)
		}
		files = append(files, f)
	}
	return files, nil
}

// Read reads a binary PSBT. Some signers return the finished transaction instead,
// which is read as a PSBT whose inputs are final. The result shares data's bytes.
func Read(ctx context.Context, data []byte) (*File, error) {
	if !IsPSBT(data) {
		tx, err := ReadTx(data)
		if err != nil {
			return nil, errors.New("this is neither a PSBT nor a transaction, or not a whole one")
		}
		return FromTx(tx), nil
	}
	f, err := split(data)
	if err != nil {
		return nil, err
	}
	f.Packet, err = psbt.NewFromRawBytes(cancellableReader{ctx: ctx, r: f.signingFields()}, false)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	if err != nil {
		return nil, errDamaged(err.Error())
	}
	return f, nil
}

// split cuts a PSBT into its maps, and turns version 2 into version 0.
func split(data []byte) (*File, error) {
	c := &cursor{data: data[len(magic):]}
	globals, err := c.readMap()
	if err != nil {
		return nil, err
	}
	f := &File{globals: globals}
	version, stated := globals.get(globalVersion)
	switch {
	case !stated || string(version) == "\x00\x00\x00\x00":
		err = f.readVersion0(c)
	case string(version) == "\x02\x00\x00\x00":
		err = f.readVersion2(c)
	default:
		err = errors.New("the PSBT is of a version other than 0 and 2: export it as one of those, " +
			"or give the finished transaction")
	}
	if err != nil {
		return nil, err
	}
	if len(c.data) > 0 {
		return nil, errors.New("the PSBT has more after its end: give each PSBT on its own")
	}
	return f, nil
}

func (f *File) readVersion0(c *cursor) error {
	raw, _ := f.globals.get(globalUnsignedTx)
	if len(raw) > blockchain.MaxBlockBaseSize {
		return errTooLarge
	}
	var tx wire.MsgTx
	r := bytes.NewReader(raw)
	if tx.DeserializeNoWitness(r) != nil || r.Len() > 0 {
		return errDamaged("it holds no unsigned transaction")
	}
	if err := f.readMaps(c, len(tx.TxIn), len(tx.TxOut)); err != nil {
		return err
	}
	// A signer that read these would sign another transaction than is shown here.
	if f.dropVersion2Fields() {
		return errDamaged("it is of version 0, but has fields of version 2")
	}
	return nil
}

var errTooLarge = errDamaged("its transaction is larger than a block")

func (f *File) readMaps(c *cursor, inputs, outputs int) (err error) {
	f.inputs, err = c.readMaps(inputs)
	if err != nil {
		return err
	}
	f.outputs, err = c.readMaps(outputs)
	return err
}

// signingFields writes the PSBT for package psbt. That is slow with unknown fields,
// and refuses global ones in orders and with key paths that signers write.
func (f *File) signingFields() io.Reader {
	file := bytes.NewBufferString(magic)
	f.globals.filter(func(g field) bool { return g.key[0] == globalUnsignedTx }).writeTo(file)
	for _, m := range f.inputs {
		m.filter(func(in field) bool {
			t := psbt.InputType(in.key[0])
			isTaproot := t >= psbt.TaprootKeySpendSignatureType && t <= psbt.TaprootMerkleRootType
			return t <= psbt.FinalScriptWitnessType || isTaproot
		}).writeTo(file)
	}
	for _, m := range f.outputs {
		m.filter(func(out field) bool {
			return psbt.OutputType(out.key[0]) <= psbt.TaprootBip32DerivationOutputType
		}).writeTo(file)
	}
	return file
}

type cancellableReader struct {
	ctx context.Context
	r   io.Reader
}

func (c cancellableReader) Read(p []byte) (int, error) {
	if err := c.ctx.Err(); err != nil {
		return 0, err
	}
	return c.r.Read(p)
}

// FromTx returns a PSBT whose inputs are final where tx has them signed.
func FromTx(tx *wire.MsgTx) *File {
	unsigned := Unsigned(tx)
	f := &File{
		Packet: &psbt.Packet{
			UnsignedTx: unsigned,
			Inputs:     make([]psbt.PInput, len(tx.TxIn)),
			Outputs:    make([]psbt.POutput, len(tx.TxOut)),
		},
		globals: fieldMap{unsignedTxField(unsigned)},
		inputs:  make([]fieldMap, len(tx.TxIn)),
		outputs: make([]fieldMap, len(tx.TxOut)),
	}
	for i, in := range tx.TxIn {
		if len(in.SignatureScript) > 0 {
			f.Inputs[i].FinalScriptSig = in.SignatureScript
			f.inputs[i] = append(f.inputs[i], field{
				key:   []byte{byte(psbt.FinalScriptSigType)},
				value: in.SignatureScript,
			})
		}
		if len(in.Witness) > 0 {
			var witness bytes.Buffer
			_ = psbt.WriteTxWitness(&witness, in.Witness) // to memory
			f.Inputs[i].FinalScriptWitness = witness.Bytes()
			f.inputs[i] = append(f.inputs[i], field{
				key:   []byte{byte(psbt.FinalScriptWitnessType)},
				value: witness.Bytes(),
			})
		}
	}
	return f
}

func unsignedTxField(tx *wire.MsgTx) field {
	var raw bytes.Buffer
	_ = tx.SerializeNoWitness(&raw) // to memory
	return field{key: []byte{globalUnsignedTx}, value: raw.Bytes()}
}

// FinalWitness returns the witness that a signer has put together, or nil.
func FinalWitness(in *psbt.PInput) (wire.TxWitness, error) {
	if len(in.FinalScriptWitness) == 0 {
		return nil, nil
	}
	c := cursor{data: in.FinalScriptWitness}
	var witness wire.TxWitness
	count, err := c.readCount()
	for err == nil && len(witness) < count {
		var item []byte
		item, err = c.readItem()
		witness = append(witness, item)
	}
	if err != nil || len(c.data) > 0 {
		return nil, errors.New("its final witness is damaged")
	}
	return witness, nil
}

// signatureTypes are those of the fields of an input that hold signatures.
var signatureTypes = []psbt.InputType{
	psbt.PartialSigType, psbt.FinalScriptSigType, psbt.FinalScriptWitnessType,
	psbt.TaprootKeySpendSignatureType, psbt.TaprootScriptSpendSignatureType,
}

func holdsSignature(in field) bool { return slices.Contains(signatureTypes, psbt.InputType(in.key[0])) }

// HasSignatures reports whether anyone has signed any input.
func (f *File) HasSignatures() bool {
	return slices.ContainsFunc(f.inputs, func(m fieldMap) bool { return slices.ContainsFunc(m, holdsSignature) })
}

// Combine returns one PSBT with the fields of all copies, unknown ones too. Where
// copies differ, the first counts. It leaves out the signatures that are invalid.
func Combine(copies []*File, invalid func(input int, signature []byte) bool) []byte {
	file := bytes.NewBufferString(magic)
	writeUnion := func(mapOf func(*File) fieldMap) {
		seen := make(map[string]bool)
		var union fieldMap
		for _, f := range copies {
			for _, next := range mapOf(f) {
				if !seen[string(next.key)] {
					seen[string(next.key)] = true
					union = append(union, next)
				}
			}
		}
		slices.SortStableFunc(union, func(a, b field) int { return int(a.key[0]) - int(b.key[0]) })
		union.writeTo(file)
	}
	writeUnion(func(f *File) fieldMap { return f.globals })
	for i := range copies[0].inputs {
		writeUnion(func(f *File) fieldMap {
			return f.inputs[i].filter(func(in field) bool { return !holdsSignature(in) || !invalid(i, in.value) })
		})
	}
	for i := range copies[0].outputs {
		writeUnion(func(f *File) fieldMap { return f.outputs[i] })
	}
	return file.Bytes()
}
