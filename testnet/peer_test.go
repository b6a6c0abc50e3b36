package testnet

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func startPeer(t testing.TB, chain *Chain, options PeerOptions) *Peer {
	t.Helper()
	peer, err := StartPeer(chain, options)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, peer.Close()) })
	return peer
}

func filterOf(rate float64, update wire.BloomUpdateType, scripts ...[]byte) *wire.MsgFilterLoad {
	filter := bloom.NewFilter(200, 7, rate, update)
	for _, script := range scripts {
		filter.Add(slices.MaxFunc(must(txscript.PushedData(script)), func(a, b []byte) int { return len(a) - len(b) }))
	}
	return filter.MsgFilterLoad()
}

func getData(kind wire.InvType, hashes ...chainhash.Hash) *wire.MsgGetData {
	msg := wire.NewMsgGetData()
	for _, hash := range hashes {
		msg.InvList = append(msg.InvList, wire.NewInvVect(kind, &hash))
	}
	return msg
}

func blockHashes(chain *Chain, from, to int32) (hashes []chainhash.Hash) {
	for height := from; height <= to; height++ {
		hashes = append(hashes, chain.Block(height).BlockHash())
	}
	return hashes
}

func getHeaders(stop chainhash.Hash, locator ...*chainhash.Hash) *wire.MsgGetHeaders {
	return &wire.MsgGetHeaders{ProtocolVersion: wire.ProtocolVersion, BlockLocatorHashes: locator, HashStop: stop}
}

// onTheWire names each message and the hash of its bytes.
func onTheWire(t *testing.T, msgs ...wire.Message) (lines []string) {
	for _, msg := range msgs {
		if inv, ok := msg.(*wire.MsgInv); ok { // btcd lists its mempool in any order
			slices.SortFunc(inv.InvList, func(a, b *wire.InvVect) int { return bytes.Compare(a.Hash[:], b.Hash[:]) })
		}
		var payload bytes.Buffer
		require.NoError(t, msg.BtcEncode(&payload, wire.ProtocolVersion, wire.WitnessEncoding))
		lines = append(lines, fmt.Sprint(msg.Command(), " ", chainhash.HashH(payload.Bytes())))
	}
	return lines
}

func TestScriptedPeerAnswersAsBtcdDoes(t *testing.T) {
	t.Parallel()
	chain := NewChain(ChainOptions{Seed: 3})
	chain.MineBlocks(1950, 0)
	var scripts [][]byte
	for i, kind := range Kinds() {
		w := chain.NewWallet(kind)
		payment := chain.Pay(w.Script(0, 0), 1e6)
		chain.MineAmong(7*i, payment)
		chain.MineAmong(40+i, chain.Sweep(CoinOf(payment, 0)))
		scripts = append(scripts, w.Script(0, 0))
	}
	stale := chain.MineAmong(3).BlockHash()
	chain.Reorg(1)
	chain.MineBlocks(1, 10)
	pending := chain.Pay(scripts[2], 1e5)
	require.NoError(t, chain.Broadcast(pending, chain.Sweep(CoinOf(pending, 0)), chain.Pay(scripts[0], 1e5)))

	node := startBtcd(t, BtcdOptions{TrickleInterval: time.Hour})
	peer := startPeer(t, chain, PeerOptions{})
	require.NoError(t, node.Sync(t.Context(), chain))
	theirs := dial(t, node.Addr(), wire.TestNet)
	ours := dial(t, peer.Addr(), wire.TestNet)
	require.Equal(t, theirs.version.LastBlock, ours.version.LastBlock)
	require.Equal(t, theirs.version.Services, ours.version.Services)

	tip, height := chain.Tip()
	genesis := chain.Params().GenesisHash
	unknown := chainhash.Hash{1}
	none := chainhash.Hash{}
	recent := blockHashes(chain, height-15, height)
	const regular = wire.GCSFilterRegular
	for _, step := range []struct {
		name    string
		atLeast int
		msgs    []wire.Message
	}{
		{"headers", 6, []wire.Message{
			getHeaders(none, genesis), getHeaders(none, &stale, &unknown, &recent[3]), getHeaders(recent[5], &recent[1]),
			getHeaders(none, &tip), getHeaders(none, &unknown), getHeaders(stale),
		}},
		{"blocks", 32, []wire.Message{getData(wire.InvTypeWitnessBlock, recent...), getData(wire.InvTypeBlock, recent...)}},
		{"stale and unknown blocks", 2, []wire.Message{getData(wire.InvTypeWitnessBlock, stale, unknown)}},
		{"merkle block without a filter", 0, []wire.Message{getData(wire.InvTypeFilteredBlock, tip)}},
		{"merkle blocks", 26, []wire.Message{filterOf(0.05, wire.BloomUpdateAll, scripts...),
			getData(wire.InvTypeFilteredBlock, recent...)}},
		{"with witnesses", 26, []wire.Message{getData(wire.InvTypeFilteredWitnessBlock, recent...)}},
		{"stale merkle block", 1, []wire.Message{getData(wire.InvTypeFilteredBlock, stale, unknown)}},
		{"filteradd", 17, []wire.Message{
			filterOf(1e-6, wire.BloomUpdateNone), wire.NewMsgFilterAdd(scripts[2][2:]),
			getData(wire.InvTypeFilteredBlock, recent...),
		}},
		{"mempool", 1, []wire.Message{wire.NewMsgMemPool()}},
		{"mempool without a match", 0, []wire.Message{filterOf(1e-6, wire.BloomUpdateNone), wire.NewMsgMemPool()}},
		{"transactions", 3, []wire.Message{getData(wire.InvTypeTx, pending.TxHash(), unknown),
			getData(wire.InvTypeWitnessTx, pending.TxHash())}},
		{"mined transaction", 1, []wire.Message{getData(wire.InvTypeTx, chain.Block(height).Transactions[1].TxHash())}},
		{"filters", 30, []wire.Message{
			wire.NewMsgGetCFilters(regular, uint32(height-20), &tip), wire.NewMsgGetCFilters(regular, 0,
				new(chain.Block(12).BlockHash())),
		}},
		{"filter headers", 3, []wire.Message{
			wire.NewMsgGetCFHeaders(regular, 100, &tip), wire.NewMsgGetCFHeaders(regular, 0,
				genesis), wire.NewMsgGetCFCheckpt(regular, &tip),
		}},
		{"stale filters", 1, []wire.Message{
			wire.NewMsgGetCFilters(regular, uint32(height-4), &stale), wire.NewMsgGetCFHeaders(regular,
				uint32(height-4), &stale),
		}},
		{"bad filter ranges", 0, []wire.Message{
			wire.NewMsgGetCFilters(regular, 0, &tip), wire.NewMsgGetCFHeaders(regular, 0,
				&tip), wire.NewMsgGetCFilters(regular, 0, &unknown),
		}},
	} {
		want := onTheWire(t, theirs.exchange(step.msgs...)...)
		require.GreaterOrEqual(t, len(want), step.atLeast, step.name)
		require.Equal(t, want, onTheWire(t, ours.exchange(step.msgs...)...), step.name)
	}

	// A side branch is announced header by header, before and after it wins.
	theirs.exchange(wire.NewMsgSendHeaders())
	ours.exchange(wire.NewMsgSendHeaders())
	chain.Reorg(1)
	require.NoError(t, node.Sync(t.Context(), chain))
	require.Equal(t, onTheWire(t, theirs.next(), theirs.next()), onTheWire(t, ours.next(), ours.next()))

	// Both hang up at the latest on the fifth mempool: decay may spare the fourth.
	for _, c := range []*client{theirs, ours} {
		require.NoError(t, c.send(wire.NewMsgMemPool(), wire.NewMsgMemPool(), wire.NewMsgMemPool(), wire.NewMsgMemPool()))
		c.requireHangUp()
	}
	require.Contains(t, peer.Received().Breaches, "enough mempool messages for btcd to ban")
}

func TestPeerFollowsTheChainAndRelays(t *testing.T) {
	t.Parallel()
	chain := NewChain(ChainOptions{})
	w := chain.NewWallet(P2WPKH)
	peer := startPeer(t, chain, PeerOptions{Core: true, NoCFilters: true, UserAgent: "/odd/"})
	c := dial(t, peer.Addr(), wire.TestNet)
	require.Equal(t, "/odd/", c.version.UserAgent)
	require.False(t, c.version.HasService(wire.SFNodeCF))

	filter := filterOf(1e-6, wire.BloomUpdateAll, w.Script(0, 0))
	c.exchange(filter)
	payment := chain.Pay(w.Script(0, 0), 1e5)
	require.NoError(t, chain.Broadcast(payment))
	require.Equal(t, payment.TxHash(), c.next().(*wire.MsgInv).InvList[0].Hash)

	sweep := chain.Sweep(CoinOf(payment, 0))
	c.exchange(sweep)
	block := chain.MineMempool()
	require.Len(t, block.Transactions, 3)
	require.Equal(t, block.BlockHash(), c.next().(*wire.MsgInv).InvList[0].Hash)

	request := getData(wire.InvTypeFilteredBlock, block.BlockHash())
	require.Len(t, c.exchange(request), 3)
	peer.SetFaults(Faults{OmitAll: true})
	require.Len(t, c.exchange(request), 1)

	peer.Drop()
	c.requireHangUp()
	dial(t, peer.Addr(), wire.TestNet).exchange()
	got := peer.Received()
	require.Equal(t, 2, got.Connections)
	require.Equal(t, 2, got.Messages[wire.CmdGetData])
	require.Equal(t, []*wire.MsgFilterLoad{filter}, got.Filters, "as sent, not as updated")
	require.Equal(t, []string{sweep.TxID()}, txids(got.Txs))
	require.Empty(t, got.Breaches)
}

func TestPeerDeliversAllBeforeHangingUp(t *testing.T) {
	t.Parallel()
	chain := NewChain(ChainOptions{})
	c := dial(t, startPeer(t, chain, PeerOptions{Faults: Faults{Disconnect: true, After: 30}}).Addr(), wire.TestNet)
	request := getData(wire.InvTypeBlock, blockHashes(chain, 1, 50)...)
	require.NoError(t, c.send(request, request, request))
	for range 30 {
		require.IsType(t, &wire.MsgBlock{}, c.next())
	}
	_, err := c.read()
	require.Error(t, err)
}

func TestPeerRecordsAMalformedMessage(t *testing.T) {
	t.Parallel()
	peer := startPeer(t, NewChain(ChainOptions{}), PeerOptions{})
	c := dial(t, peer.Addr(), wire.TestNet)
	c.network = wire.MainNet
	require.NoError(t, c.send(wire.NewMsgPing(0)))
	c.requireHangUp()
	require.Len(t, peer.Received().Breaches, 1)
}

func TestFloodingPeerStillAnswersAndStops(t *testing.T) {
	t.Parallel()
	faults := Faults{FloodInv: true, FloodTxs: true, FloodUnrequested: true, FloodHeaders: true}
	c := dial(t, startPeer(t, NewChain(ChainOptions{}), PeerOptions{Faults: faults}).Addr(), wire.TestNet)
	seen := map[string]int{}
	for seen[wire.CmdHeaders] < 5 {
		seen[c.next().Command()]++
	}
	require.Equal(t, 5, seen[wire.CmdInv])
	require.NoError(t, c.send(wire.NewMsgGetCFCheckpt(wire.GCSFilterRegular,
		NewChain(ChainOptions{}).Params().GenesisHash)))
	require.NoError(t, c.await(wire.CmdCFCheckpt, refused))
}

func TestMainnet(t *testing.T) {
	t.Parallel()
	chain, err := Mainnet(t.Context())
	require.NoError(t, err)
	block9 := chain.Block(9).Transactions[0].TxOut[0].PkScript
	require.Equal(t, "410411db93e1dcdb8a", hex.EncodeToString(block9[:9]))
	truth := chain.Truth(block9)
	require.EqualValues(t, 14131, truth.Height)
	require.Len(t, truth.History, 6)
	require.EqualValues(t, 18e8, truth.Balance)

	c := dial(t, startPeer(t, chain, PeerOptions{}).Addr(), wire.MainNet)
	replies := c.exchange(filterOf(1e-9, wire.BloomUpdateAll, block9),
		getData(wire.InvTypeFilteredBlock, blockHashes(chain, 1, 300)...))
	require.Len(t, replies, 300+6)
	require.Panics(t, func() { chain.Mine() })
}

func TestDelaysAreNeverShort(t *testing.T) {
	t.Parallel()
	chain := NewChain(ChainOptions{})
	peer := startPeer(t, chain, PeerOptions{MerkleBlockDelay: 2 * time.Millisecond})
	proxy := startProxy(t, peer.Addr(), 100*time.Millisecond)
	c := dial(t, proxy.Addr(), wire.TestNet)
	began := time.Now()
	c.exchange(filterOf(1e-6, wire.BloomUpdateNone), getData(wire.InvTypeFilteredBlock, blockHashes(chain, 1, 100)...))
	require.GreaterOrEqual(t, time.Since(began), 300*time.Millisecond)
}

// BenchmarkMerkleBlockDelay should take 2 ms an operation.
func BenchmarkMerkleBlockDelay(b *testing.B) {
	chain := NewChain(ChainOptions{})
	c := dial(b, startPeer(b, chain, PeerOptions{MerkleBlockDelay: 2 * time.Millisecond}).Addr(), wire.TestNet)
	c.exchange(filterOf(1e-6, wire.BloomUpdateNone))
	hashes := slices.Repeat(blockHashes(chain, 1, 1), b.N)
	b.ResetTimer()
	for batch := range slices.Chunk(hashes, 500) {
		c.exchange(getData(wire.InvTypeFilteredBlock, batch...))
	}
}

func BenchmarkMillionHeaders(b *testing.B) {
	const count = 1_000_000
	began := time.Now()
	chain, _ := Shape{Blocks: count - BaseHeight}.Build()
	building := time.Since(began)
	c := dial(b, startPeer(b, chain, PeerOptions{}).Addr(), wire.TestNet)
	for b.Loop() {
		last := *chain.Params().GenesisHash
		for range count / wire.MaxBlockHeadersPerMsg {
			headers := c.exchange(getHeaders(chainhash.Hash{}, &last))[0].(*wire.MsgHeaders).Headers
			last = headers[len(headers)-1].BlockHash()
		}
		require.Equal(b, chain.Block(count).BlockHash(), last)
	}
	b.ReportMetric(building.Seconds(), "s-to-build")
}

func TestStuckPeerKeepsItsTipAndThenCatchesUp(t *testing.T) {
	t.Parallel()
	chain := NewChain(ChainOptions{})
	peer := startPeer(t, chain, PeerOptions{})
	peer.SetStuck(true)
	block := chain.Mine()

	c := dial(t, peer.Addr(), wire.TestNet)
	request := &wire.MsgGetHeaders{BlockLocatorHashes: []*chainhash.Hash{&block.Header.PrevBlock}}
	require.NoError(t, c.send(request))
	reply, err := c.read()
	require.NoError(t, err)
	require.Empty(t, reply.(*wire.MsgHeaders).Headers)

	peer.SetStuck(false)
	reply, err = c.read()
	require.NoError(t, err)
	require.Equal(t, block.BlockHash(), reply.(*wire.MsgInv).InvList[0].Hash)
}
