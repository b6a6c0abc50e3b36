package p2p

import (
	"bytes"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

// Every cut and many one-byte changes of a block are taken or refused as wire does.
func TestBlocksAreReadAsWireReadsThem(t *testing.T) {
	plain := &wire.MsgTx{Version: 1, LockTime: 5}
	plain.AddTxIn(wire.NewTxIn(&wire.OutPoint{Hash: chainhash.Hash{1}, Index: 2}, []byte{3, 4}, nil))
	plain.AddTxOut(wire.NewTxOut(6, make([]byte, 0xfd)))
	segwit := &wire.MsgTx{Version: 2}
	segwit.AddTxIn(wire.NewTxIn(&wire.OutPoint{Index: 7}, nil, nil))
	segwit.AddTxIn(wire.NewTxIn(&wire.OutPoint{Index: 8}, nil, wire.TxWitness{{}}))
	segwit.AddTxOut(wire.NewTxOut(9, nil))
	sound := payloadOf(&wire.MsgBlock{Transactions: []*wire.MsgTx{plain, segwit}})
	require.NotNil(t, decodeBlock(sound))

	for at := range sound {
		payloads := [][]byte{sound[:at], slices.Delete(slices.Clone(sound), at, at+1)}
		for _, value := range []byte{0, 1, 2, 0xfd} {
			changed := slices.Clone(sound)
			changed[at] = value
			payloads = append(payloads, changed)
		}
		longLength := []byte{0xfd, sound[at], 0}
		payloads = append(payloads, slices.Concat(sound[:at], longLength, sound[at+1:]))

		for _, payload := range payloads {
			expected := new(wire.MsgBlock)
			rest := bytes.NewBuffer(payload)
			if expected.BtcDecode(rest, protocolVersion, wire.WitnessEncoding) != nil || rest.Len() > 0 {
				expected = nil
			}
			require.Equal(t, expected, decodeBlock(payload), "%x", payload)
		}
	}
}
