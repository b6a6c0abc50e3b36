package spend

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	psbtMagic     = "psbt\xff"
	unsignedTxKey = "\x00"
	versionKey    = "\xfb"

	// maxFields is the most that one input or output may have. Package psbt
	// compares each with all the others.
	maxFields = 4096

	// Version 2 states the transaction again in these fields (BIP370). A signer
	// that read them would sign another one than is shown here.
	version2Globals = "\x02\x03\x04\x05\x06"
	version2Inputs  = "\x0e\x0f\x10\x11\x12"
	version2Outputs = "\x03\x04"
)

var errCutShort = errors.New("the PSBT is cut short: copy all of it again")

func errDamaged(how string) error {
	return fmt.Errorf("the PSBT is damaged (%s): export it again", how)
}

// IsPSBT reports whether data starts as a PSBT does.
func IsPSBT(data []byte) bool { return bytes.HasPrefix(data, []byte(psbtMagic)) }

// ReadTx reads a serialised transaction.
func ReadTx(raw []byte) (*wire.MsgTx, error) {
	var tx wire.MsgTx
	r := bytes.NewReader(raw)
	if err := tx.Deserialize(r); err != nil || r.Len() > 0 {
		return nil, errors.New("this is not a transaction, or not a whole one")
	}
	return &tx, nil
}

// readPacket reads a binary PSBT. Some signers return the finished transaction
// instead, which is read as a PSBT whose inputs are final.
func readPacket(data []byte) (*psbt.Packet, error) {
	if !IsPSBT(data) {
		tx, err := ReadTx(data)
		if err != nil {
			return nil, errors.New("this is neither a PSBT nor a transaction, or not a whole one")
		}
		return packetOf(tx), nil
	}
	globals, rest, err := cutMap(data[len(psbtMagic):])
	if err != nil {
		return nil, err
	}
	tx, err := unsignedTx(globals)
	if err != nil {
		return nil, err
	}
	if err := checkMaps(globals, rest, tx); err != nil {
		return nil, err
	}
	// The other global fields are left out. Nothing here needs them, and package
	// psbt refuses orders and key paths that signers write.
	plain := bytes.NewBufferString(psbtMagic + "\x01" + unsignedTxKey)
	_ = wire.WriteVarBytes(plain, 0, globals[unsignedTxKey]) // to memory
	plain.WriteByte(0)
	plain.Write(rest)
	p, err := psbt.NewFromRawBytes(plain, false)
	if err != nil {
		return nil, errDamaged(err.Error())
	}
	return p, nil
}

// checkMaps makes sure that data is the inputs and outputs of tx, in version 0.
func checkMaps(globals map[string][]byte, data []byte, tx *wire.MsgTx) (err error) {
	mixed := hasAny(globals, version2Globals)
	for i := range len(tx.TxIn) + len(tx.TxOut) {
		var fields map[string][]byte
		if fields, data, err = cutMap(data); err != nil {
			return err
		}
		forbidden := version2Inputs
		if i >= len(tx.TxIn) {
			forbidden = version2Outputs
		}
		mixed = mixed || hasAny(fields, forbidden)
	}
	switch {
	case mixed:
		return errDamaged("it is of version 0, but has fields of version 2")
	case len(data) > 0:
		return errors.New("the PSBT has more after its end: give each PSBT on its own")
	}
	return nil
}

func hasAny(fields map[string][]byte, keys string) bool {
	return slices.ContainsFunc([]byte(keys), func(key byte) bool {
		_, has := fields[string([]byte{key})]
		return has
	})
}

func unsignedTx(globals map[string][]byte) (*wire.MsgTx, error) {
	if version, stated := globals[versionKey]; stated && !bytes.Equal(version, make([]byte, 4)) {
		return nil, errors.New("the PSBT is of version 2 or later (BIP370): export it as version 0, or give the finished transaction")
	}
	var tx wire.MsgTx
	if r := bytes.NewReader(globals[unsignedTxKey]); tx.DeserializeNoWitness(r) != nil || r.Len() > 0 {
		return nil, errDamaged("it holds no unsigned transaction")
	}
	return &tx, nil
}

func packetOf(tx *wire.MsgTx) *psbt.Packet {
	p := &psbt.Packet{UnsignedTx: tx, Inputs: make([]psbt.PInput, len(tx.TxIn)), Outputs: make([]psbt.POutput, len(tx.TxOut))}
	for i, in := range tx.TxIn {
		if len(in.SignatureScript) > 0 {
			p.Inputs[i].FinalScriptSig = in.SignatureScript
		}
		if len(in.Witness) > 0 {
			var witness bytes.Buffer
			_ = psbt.WriteTxWitness(&witness, in.Witness) // to memory
			p.Inputs[i].FinalScriptWitness = witness.Bytes()
		}
		in.SignatureScript, in.Witness = nil, nil
	}
	return p
}

// cutMap splits off the fields of the whole PSBT, or of one input or output.
func cutMap(data []byte) (fields map[string][]byte, rest []byte, err error) {
	for fields = make(map[string][]byte); len(fields) <= maxFields; {
		var key []byte
		if key, data, err = cutItem(data); err != nil || len(key) == 0 {
			return fields, data, err
		}
		if _, repeated := fields[string(key)]; repeated {
			return nil, nil, errDamaged("a field is repeated")
		}
		if fields[string(key)], data, err = cutItem(data); err != nil {
			return nil, nil, err
		}
	}
	return nil, nil, errDamaged("it has too many fields")
}

// cutItem splits off bytes that follow their length.
func cutItem(data []byte) (item, rest []byte, err error) {
	size, rest, err := cutCount(data)
	if err != nil {
		return nil, nil, err
	}
	return rest[:size], rest[size:], nil
}

// cutCount splits off the number of things that follow, each of a byte or more.
func cutCount(data []byte) (count int, rest []byte, err error) {
	r := bytes.NewReader(data)
	n, err := wire.ReadVarInt(r, 0)
	if err != nil || n > uint64(r.Len()) {
		return 0, nil, errCutShort
	}
	return int(n), data[len(data)-r.Len():], nil
}

// finalUnlock returns the unlock that a signer has put together, if one has.
func finalUnlock(in *psbt.PInput) (u unlock, final bool, err error) {
	u.script = in.FinalScriptSig
	if data := in.FinalScriptWitness; len(data) > 0 {
		var count int
		count, data, err = cutCount(data)
		for ; err == nil && count > 0; count-- {
			var item []byte
			item, data, err = cutItem(data)
			u.witness = append(u.witness, item)
		}
		if err != nil || len(data) > 0 {
			return u, true, errors.New("its final witness is damaged")
		}
	}
	return u, !u.empty(), nil
}
