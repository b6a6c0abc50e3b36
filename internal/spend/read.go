package spend

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	psbtMagic = "psbt\xff"

	// maxFields is the most that one input or output may have. Package psbt
	// compares each with all the others.
	maxFields = 4096
)

var errCutShort = errors.New("the PSBT is cut short: copy all of it again")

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
	sections, err := countSections(data[len(psbtMagic):])
	if err != nil {
		return nil, err
	}
	p, err := psbt.NewFromRawBytes(bytes.NewReader(data), false)
	switch {
	case err != nil:
		return nil, fmt.Errorf("the PSBT is damaged or cut short (%w): export it again", err)
	case sections > 1+len(p.Inputs)+len(p.Outputs):
		return nil, errors.New("the PSBT has more after its end: give each PSBT on its own")
	}
	return p, nil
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

// countSections checks the framing of a PSBT's maps, and the rules on it that
// package psbt passes over.
func countSections(data []byte) (sections int, err error) {
	const versionKey = "\xfb"
	for keys := make(map[string]bool); len(data) > 0; {
		var key, value []byte
		if key, data, err = cutItem(data); err != nil {
			return 0, err
		}
		if len(key) == 0 {
			sections, keys = sections+1, make(map[string]bool)
			continue
		}
		switch value, data, err = cutItem(data); {
		case err != nil:
			return 0, err
		case keys[string(key)]:
			return 0, errors.New("the PSBT is damaged (a field is repeated): export it again")
		case len(keys) == maxFields:
			return 0, fmt.Errorf("the PSBT has an input or output with over %d fields", maxFields)
		case sections == 0 && string(key) == versionKey && !bytes.Equal(value, make([]byte, 4)):
			return 0, errors.New("the PSBT is of version 2 or later (BIP370): export it as version 0, or give the finished transaction")
		}
		keys[string(key)] = true
	}
	return sections, nil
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
