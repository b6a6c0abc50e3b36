package descriptor

import (
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"
)

// The scripts below are assembled by hand because txscript's builder reserves
// 500 bytes for each, and refuses the long ones that tapscript allows.

func payToKey(key []byte) []byte {
	return slices.Concat([]byte{byte(len(key))}, key, []byte{txscript.OP_CHECKSIG})
}

func payToKeyHash(hash []byte) []byte {
	return slices.Concat([]byte{txscript.OP_DUP, txscript.OP_HASH160, txscript.OP_DATA_20},
		hash, []byte{txscript.OP_EQUALVERIFY, txscript.OP_CHECKSIG})
}

func payToScriptHash(hash []byte) []byte {
	return slices.Concat([]byte{txscript.OP_HASH160, txscript.OP_DATA_20}, hash, []byte{txscript.OP_EQUAL})
}

func payToWitness(version int, program []byte) []byte {
	return appendPush(appendScriptNumber(make([]byte, 0, 2+len(program)), version), program)
}

// appendPush pushes up to 75 bytes.
func appendPush(script, data []byte) []byte {
	return append(append(script, byte(len(data))), data...)
}

// appendScriptNumber pushes a number from 0 to 32767 in its shortest form.
func appendScriptNumber(script []byte, n int) []byte {
	switch {
	case n == 0:
		return append(script, txscript.OP_0)
	case n <= 16:
		return append(script, byte(txscript.OP_1+n-1))
	case n < 0x80:
		return append(script, txscript.OP_DATA_1, byte(n))
	default:
		return append(script, txscript.OP_DATA_2, byte(n), byte(n>>8))
	}
}
