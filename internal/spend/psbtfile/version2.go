package psbtfile

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// The types of the fields in which version 2 states its transaction (BIP370).
const (
	globalTxVersion        = 0x02
	globalFallbackLockTime = 0x03
	globalInputCount       = 0x04
	globalOutputCount      = 0x05
	globalModifiable       = 0x06

	inputTxID       = 0x0e
	inputVout       = 0x0f
	inputSequence   = 0x10
	inputTimeLock   = 0x11
	inputHeightLock = 0x12

	outputAmount = 0x03
	outputScript = 0x04
)

// The sizes of the smallest input and output.
const (
	minInputSize  = 41
	minOutputSize = 9
)

// dropVersion2Fields reports whether there were any.
func (f *File) dropVersion2Fields() (found bool) {
	drop := func(m fieldMap, firstType, lastType byte) fieldMap {
		return slices.DeleteFunc(m, func(next field) bool {
			ofVersion2 := len(next.key) == 1 && next.key[0] >= firstType && next.key[0] <= lastType
			found = found || ofVersion2
			return ofVersion2
		})
	}
	f.globals = drop(f.globals, globalTxVersion, globalModifiable)
	for i, m := range f.inputs {
		f.inputs[i] = drop(m, inputTxID, inputHeightLock)
	}
	for i, m := range f.outputs {
		f.outputs[i] = drop(m, outputAmount, outputScript)
	}
	return found
}

// readVersion2 reads the inputs and outputs, and leaves f as version 0 has the same transaction.
func (f *File) readVersion2(c *cursor) error {
	if _, found := f.globals.get(globalUnsignedTx); found {
		return errDamaged("it is of version 2, but has the unsigned transaction of version 0")
	}
	var v values
	inputs := v.count(f.globals, globalInputCount)
	outputs := v.count(f.globals, globalOutputCount)
	if v.err != nil {
		return v.err
	}
	if inputs > blockchain.MaxBlockBaseSize/minInputSize || outputs > blockchain.MaxBlockBaseSize/minOutputSize {
		return errTooLarge
	}
	if err := f.readMaps(c, int(inputs), int(outputs)); err != nil {
		return err
	}

	tx := &wire.MsgTx{Version: int32(v.required32(f.globals, globalTxVersion))}
	for _, m := range f.inputs {
		tx.AddTxIn(&wire.TxIn{
			PreviousOutPoint: wire.OutPoint{
				Hash:  chainhash.Hash(v.required(m, inputTxID, chainhash.HashSize)),
				Index: v.required32(m, inputVout),
			},
			Sequence: v.optional32(m, inputSequence, wire.MaxTxInSequenceNum),
		})
	}
	for _, m := range f.outputs {
		amount := binary.LittleEndian.Uint64(v.required(m, outputAmount, 8))
		script, found := m.get(outputScript)
		v.check(found)
		tx.AddTxOut(wire.NewTxOut(int64(amount), script))
	}
	tx.LockTime = f.lockTime(&v)
	if v.err != nil {
		return v.err
	}

	f.dropVersion2Fields()
	others := f.globals.filter(func(g field) bool { return g.key[0] != globalVersion })
	f.globals = append(fieldMap{unsignedTxField(tx)}, others...)
	return nil
}

// lockTime is the latest that an input requires, as a height if every input allows that.
func (f *File) lockTime(v *values) uint32 {
	var latestHeight, latestTime uint32
	var needsHeight, needsTime bool
	for _, m := range f.inputs {
		_, hasHeight := m.get(inputHeightLock)
		height := v.optional32(m, inputHeightLock, 0)
		v.check(!hasHeight || (height > 0 && height < txscript.LockTimeThreshold))
		latestHeight = max(latestHeight, height)

		_, hasTime := m.get(inputTimeLock)
		unixTime := v.optional32(m, inputTimeLock, 0)
		v.check(!hasTime || unixTime >= txscript.LockTimeThreshold)
		latestTime = max(latestTime, unixTime)

		needsHeight = needsHeight || (hasHeight && !hasTime)
		needsTime = needsTime || (hasTime && !hasHeight)
	}
	fallback := v.optional32(f.globals, globalFallbackLockTime, 0)
	if needsHeight && needsTime {
		v.err = errDamaged("one input needs a lock time in blocks, and another in seconds")
	}
	if needsTime {
		return latestTime
	}
	return cmp.Or(latestHeight, fallback)
}

// values reads those of fields, and keeps the first failure.
type values struct{ err error }

func (v *values) check(ok bool) {
	if !ok && v.err == nil {
		v.err = errDamaged("a field of version 2 is missing or malformed")
	}
}

// required returns size bytes even if it fails.
func (v *values) required(m fieldMap, fieldType byte, size int) []byte {
	value, _ := m.get(fieldType)
	if len(value) != size {
		v.check(false)
		return make([]byte, size)
	}
	return value
}

func (v *values) required32(m fieldMap, fieldType byte) uint32 {
	return binary.LittleEndian.Uint32(v.required(m, fieldType, 4))
}

func (v *values) optional32(m fieldMap, fieldType byte, fallback uint32) uint32 {
	if _, found := m.get(fieldType); !found {
		return fallback
	}
	return v.required32(m, fieldType)
}

func (v *values) count(m fieldMap, fieldType byte) uint64 {
	value, _ := m.get(fieldType)
	r := bytes.NewReader(value)
	count, err := wire.ReadVarInt(r, 0)
	v.check(err == nil && r.Len() == 0)
	return count
}
