package filterload

import (
	"encoding/binary"
	"iter"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// Element returns the one data push by which peers will match payments to
// script: its longest. It returns nil if BIP37 cannot match the script.
func Element(script []byte) []byte {
	var longest []byte
	tokens := txscript.MakeScriptTokenizer(0, script)
	for tokens.Next() {
		if len(tokens.Data()) > len(longest) {
			longest = tokens.Data()
		}
	}
	if tokens.Err() != nil { // btcd passes over a script that does not parse
		return nil
	}
	return longest
}

// pushes yields the data that every peer tests a script by.
func pushes(script []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if Element(script) == nil {
			return
		}
		for tokens := txscript.MakeScriptTokenizer(0, script); tokens.Next(); {
			if len(tokens.Data()) > 0 && !yield(tokens.Data()) {
				return
			}
		}
	}
}

func outpointElement(op wire.OutPoint) []byte {
	element := make([]byte, chainhash.HashSize+4)
	copy(element, op.Hash[:])
	binary.LittleEndian.PutUint32(element[chainhash.HashSize:], op.Index)
	return element
}

// Trials returns how many elements of tx a peer tests against a filter, each a
// chance of a false positive.
func Trials(tx *wire.MsgTx) int {
	n := 1 + len(tx.TxIn)
	for _, out := range tx.TxOut {
		for range pushes(out.PkScript) {
			n++
		}
	}
	for _, in := range tx.TxIn {
		for range pushes(in.SignatureScript) {
			n++
		}
	}
	return n
}
