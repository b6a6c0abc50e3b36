package psbtfile

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func number(fieldType byte, value uint32) field {
	return field{key: []byte{fieldType}, value: binary.LittleEndian.AppendUint32(nil, value)}
}

func plain(fieldType byte, value []byte) field { return field{key: []byte{fieldType}, value: value} }

// version2 returns a PSBT with one output, and an input for each map of further fields.
func version2(globals fieldMap, inputs ...fieldMap) []byte {
	file := bytes.NewBufferString(magic)
	append(fieldMap{
		number(globalTxVersion, 3), plain(globalInputCount, []byte{byte(len(inputs))}),
		plain(globalOutputCount, []byte{1}), number(globalVersion, 2),
	}, globals...).writeTo(file)
	for i, m := range inputs {
		append(fieldMap{plain(inputTxID, (&chainhash.Hash{9})[:]), number(inputVout, uint32(i))}, m...).writeTo(file)
	}
	fieldMap{plain(outputAmount, binary.LittleEndian.AppendUint64(nil, 5000)), plain(outputScript, []byte{0x51})}.writeTo(file)
	return file.Bytes()
}

func keepAll(int, []byte) bool { return false }

func TestVersion2BecomesVersion0(t *testing.T) {
	data := version2(fieldMap{number(globalFallbackLockTime, 77)},
		fieldMap{number(inputSequence, 5), plain(0x05, []byte{0x52})}, nil)
	f, err := Read(t.Context(), data)
	require.NoError(t, err)
	want := &wire.MsgTx{Version: 3, LockTime: 77, TxOut: []*wire.TxOut{{Value: 5000, PkScript: []byte{0x51}}}, TxIn: []*wire.TxIn{
		{PreviousOutPoint: wire.OutPoint{Hash: chainhash.Hash{9}}, Sequence: 5},
		{PreviousOutPoint: wire.OutPoint{Hash: chainhash.Hash{9}, Index: 1}, Sequence: wire.MaxTxInSequenceNum},
	}}
	require.Equal(t, want.TxHash(), f.UnsignedTx.TxHash())

	converted, err := psbt.NewFromRawBytes(bytes.NewReader(Combine([]*File{f}, keepAll)), false)
	require.NoError(t, err)
	require.Equal(t, f.Packet, converted)
	require.Equal(t, []byte{0x52}, converted.Inputs[0].WitnessScript)

	for cut := range data {
		_, err := Read(t.Context(), data[:cut])
		require.Error(t, err, cut)
	}
}

func TestTheLockTimeOfVersion2(t *testing.T) {
	const unixTime = 1_700_000_000
	height := number(inputHeightLock, 100)
	later := number(inputHeightLock, 200)
	timed := number(inputTimeLock, unixTime)
	fallback := fieldMap{number(globalFallbackLockTime, 900)}
	for want, inputs := range map[uint32][]fieldMap{
		900:      {nil},
		200:      {{height}, {later}, nil},
		100:      {{height, timed}},
		unixTime: {{height, timed}, {timed}},
	} {
		f, err := Read(t.Context(), version2(fallback, inputs...))
		require.NoError(t, err)
		require.Equal(t, want, f.UnsignedTx.LockTime)
	}
	for _, data := range [][]byte{
		version2(nil, fieldMap{height}, fieldMap{timed}),
		version2(nil, fieldMap{number(inputHeightLock, unixTime)}),
		version2(nil, fieldMap{number(inputTimeLock, 100)}),
		version2(nil, fieldMap{plain(inputSequence, []byte{1})}),
		version2(fieldMap{unsignedTxField(wire.NewMsgTx(2))}, nil),
	} {
		_, err := Read(t.Context(), data)
		require.ErrorContains(t, err, "damaged")
	}
}

func TestAFloodOfFieldsIsRefusedAsItIsRead(t *testing.T) {
	var unknown fieldMap
	for i := range uint32(4000) {
		unknown = append(unknown, field{key: binary.BigEndian.AppendUint32([]byte{0xf0}, i)})
	}
	f, err := Read(t.Context(), version2(nil, slices.Repeat([]fieldMap{unknown}, 20)...))
	require.NoError(t, err)
	require.Empty(t, f.Inputs[0].Unknowns, "package psbt would take seconds over them")

	// The end is cut off, so another error would show that it was reached.
	flood := version2(nil, slices.Repeat([]fieldMap{unknown}, 40)...)
	_, err = Read(t.Context(), flood[:len(flood)*3/4])
	require.ErrorContains(t, err, "too many fields")

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = Read(cancelled, version2(nil, nil))
	require.ErrorIs(t, err, context.Canceled)
}

// TestCoreCases reads the valid PSBTs, of both versions, in Bitcoin Core's tests.
func TestCoreCases(t *testing.T) {
	root := os.Getenv("SPVNODE_CORE_SOURCE")
	if root == "" {
		t.Skip("SPVNODE_CORE_SOURCE does not name a checkout of Bitcoin Core")
	}
	text, err := os.ReadFile(filepath.Join(root, "test/functional/data/rpc_psbt.json"))
	require.NoError(t, err)
	var cases struct{ Valid []string }
	require.NoError(t, json.Unmarshal(text, &cases))
	require.Greater(t, len(cases.Valid), 40)
	for i, encoded := range cases.Valid {
		data, err := base64.StdEncoding.DecodeString(encoded)
		require.NoError(t, err)
		f, err := Read(t.Context(), data)
		require.NoError(t, err, i)
		again, err := Read(t.Context(), Combine([]*File{f, f}, keepAll))
		require.NoError(t, err, i)
		require.Equal(t, f.UnsignedTx.TxHash(), again.UnsignedTx.TxHash())
	}
}
