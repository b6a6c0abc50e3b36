package p2p

import (
	"bytes"
	"encoding/binary"
	"runtime"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func payloadOf(msg wire.Message) []byte { return framed(msg)[wire.MessageHeaderSize:] }

// samples has a message of every command, and a filled one of most.
func samples() []wire.Message {
	hashes := []*chainhash.Hash{{1}, {2}}
	inventory := []*wire.InvVect{{Type: wire.InvTypeTx}}
	header := regtest.GenesisBlock.Header
	msgs := []wire.Message{
		witnessTx(300), regtest.GenesisBlock,
		&wire.MsgBlock{Header: header, Transactions: []*wire.MsgTx{witnessTx(1), witnessTx(70_000)}},
		&wire.MsgMerkleBlock{Header: header, Hashes: hashes, Flags: []byte{1}},
		&wire.MsgHeaders{Headers: []*wire.BlockHeader{&header}},
		&wire.MsgInv{InvList: inventory}, &wire.MsgGetData{InvList: inventory}, &wire.MsgNotFound{InvList: inventory},
		&wire.MsgGetHeaders{BlockLocatorHashes: hashes}, &wire.MsgGetBlocks{BlockLocatorHashes: hashes},
		&wire.MsgCFilter{Data: []byte{1,
			2}}, &wire.MsgCFHeaders{FilterHashes: hashes}, &wire.MsgCFCheckpt{FilterHeaders: hashes},
		wire.NewMsgReject("tx", wire.RejectDust, "dust"), &wire.MsgVersion{UserAgent: "/a/"},
		gossipV2([]byte{127, 0, 0, 1}, 1), &wire.MsgAddr{AddrList: []*wire.NetAddress{{}}},
	}
	for _, c := range commands[1:] {
		if c.name != wire.CmdTx { // one without inputs cannot be decoded
			msgs = append(msgs, c.empty())
		}
	}
	return msgs
}

func TestCommandTableAgreesWithWire(t *testing.T) {
	for _, msg := range samples() {
		k := kindByName[msg.Command()]
		got, err := new(decoder).decode(k, payloadOf(msg))
		require.NoError(t, err, msg.Command())
		require.Equal(t, framed(msg), framed(got))

		var packet bytes.Buffer
		_, err = wire.WriteV2MessageN(&packet, msg, protocolVersion, wire.WitnessEncoding)
		require.NoError(t, err)
		require.Equal(t, packet.Bytes()[0], commands[k].shortID, msg.Command())
	}
}

func allocated(work func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestHostileCountsAllocateNothing(t *testing.T) {
	count := func(n uint32) []byte { return binary.LittleEndian.AppendUint32([]byte{0xfe}, n) }
	zeros := func(n int) []byte { return make([]byte, n) }
	oneInput := slices.Concat([]byte{1}, zeros(41))
	witnessed := slices.Concat(zeros(4), []byte{0, 1}, oneInput, []byte{0})
	for _, c := range []struct {
		command string
		payload []byte
	}{
		{"tx", slices.Concat(zeros(4), count(800_000))},
		{"tx", slices.Concat(zeros(4), oneInput, count(3_700_000))},
		{"tx", slices.Concat(witnessed, count(4_000_000))},
		{"tx", slices.Concat(witnessed, count(3_900_000), zeros(3_900_004))},
		{"block", slices.Concat(zeros(80), count(400_000))},
		{"block", slices.Concat(zeros(80), []byte{1}, witnessed, count(4_000_000))},
		{"merkleblock", slices.Concat(zeros(84), count(400_000))},
		{"inv", []byte{0xfd, 0x50, 0xc3}},
		{"cfcheckpt", slices.Concat(zeros(33), count(100_000))},
		{"reject", count(32 << 20)},
		{"version", slices.Concat(zeros(80), count(32<<20))},
	} {
		k := kindByName[c.command]
		unguarded := allocated(func() {
			_ = commands[k].empty().BtcDecode(bytes.NewBuffer(c.payload), protocolVersion, wire.WitnessEncoding)
		})
		var err error
		guarded := allocated(func() { _, err = new(decoder).decode(k, c.payload) })
		t.Logf("%s of %d bytes: wire allocates %d, we %d", c.command, len(c.payload), unguarded, guarded)
		require.ErrorContains(t, err, "malformed")
		require.Greater(t, unguarded, uint64(1<<20))
		require.Less(t, guarded, uint64(100<<10))
	}
}

// FuzzDecode checks that the count guards refuse nothing that wire would take, and
// that our own decoders give what wire gives.
func FuzzDecode(f *testing.F) {
	for _, msg := range samples() {
		if payload := payloadOf(msg); len(payload) < 1000 {
			f.Add(uint8(kindByName[msg.Command()]), payload)
		}
	}
	f.Fuzz(func(t *testing.T, index uint8, payload []byte) {
		k := kind(int(index) % len(commands))
		if k == unknown || len(payload) > 100_000 {
			return
		}
		msg, err := new(decoder).decode(k, payload)
		rest := bytes.NewBuffer(payload)
		expected := commands[k].empty()
		if expected.BtcDecode(rest, protocolVersion, wire.WitnessEncoding) == nil && rest.Len() == 0 {
			require.NoError(t, err)
			require.Equal(t, expected, msg)
		} else if commands[k].name == wire.CmdBlock {
			require.Error(t, err)
		}
	})
}
