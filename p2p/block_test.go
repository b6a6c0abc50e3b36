package p2p

import (
	"bytes"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func sampleTransactions() []*wire.MsgTx {
	plain := &wire.MsgTx{Version: 1, LockTime: 5}
	plain.AddTxIn(wire.NewTxIn(&wire.OutPoint{Hash: chainhash.Hash{1}, Index: 2}, []byte{3, 4}, nil))
	plain.AddTxOut(wire.NewTxOut(6, make([]byte, 0xfd)))
	segwit := &wire.MsgTx{Version: 2}
	segwit.AddTxIn(wire.NewTxIn(&wire.OutPoint{Index: 7}, nil, nil))
	segwit.AddTxIn(wire.NewTxIn(&wire.OutPoint{Index: 8}, nil, wire.TxWitness{{}}))
	segwit.AddTxOut(wire.NewTxOut(9, nil))
	return []*wire.MsgTx{plain, segwit}
}

// alterations returns every cut and many one-byte changes of a payload.
func alterations(sound []byte) [][]byte {
	var payloads [][]byte
	for at := range sound {
		payloads = append(payloads, sound[:at], slices.Delete(slices.Clone(sound), at, at+1))
		for _, value := range []byte{0, 1, 2, 0xfd} {
			changed := slices.Clone(sound)
			changed[at] = value
			payloads = append(payloads, changed)
		}
		longLength := []byte{0xfd, sound[at], 0}
		payloads = append(payloads, slices.Concat(sound[:at], longLength, sound[at+1:]))
	}
	return payloads
}

// wireReads reports whether wire reads the whole payload into msg.
func wireReads(msg wire.Message, payload []byte) bool {
	rest := bytes.NewBuffer(payload)
	return msg.BtcDecode(rest, protocolVersion, wire.WitnessEncoding) == nil && rest.Len() == 0
}

func TestBlocksAreReadAsWireReadsThem(t *testing.T) {
	sound := payloadOf(&wire.MsgBlock{Transactions: sampleTransactions()})
	require.NotNil(t, decodeBlock(sound))
	for _, payload := range alterations(sound) {
		expected := new(wire.MsgBlock)
		if !wireReads(expected, payload) {
			expected = nil
		}
		require.Equal(t, expected, decodeBlock(payload), "%x", payload)
	}
}

func TestTransactionsAreReadAsWireReadsThem(t *testing.T) {
	for _, tx := range sampleTransactions() {
		sound := payloadOf(tx)
		require.NotNil(t, decodeTx(sound))
		for _, payload := range alterations(sound) {
			expected := new(wire.MsgTx)
			if !wireReads(expected, payload) {
				expected = nil
			}
			require.Equal(t, expected, decodeTx(payload), "%x", payload)
		}
	}
}
