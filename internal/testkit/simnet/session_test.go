package simnet

import (
	"bytes"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func watching(scripts ...byte) *wire.MsgFilterLoad {
	filter := bloom.NewFilter(20, 0, 1e-9, wire.BloomUpdateAll)
	for _, n := range scripts {
		filter.Add(script(n)[2:])
	}
	return filter.MsgFilterLoad()
}

func request(kind wire.InvType, blocks ...*Block) *wire.MsgGetData {
	msg := &wire.MsgGetData{}
	for _, b := range blocks {
		msg.InvList = append(msg.InvList, wire.NewInvVect(kind, &b.Hash))
	}
	return msg
}

func headersAfter(b *Block) *wire.MsgGetHeaders {
	return &wire.MsgGetHeaders{BlockLocatorHashes: []*chainhash.Hash{&b.Hash}}
}

func open(tree *Tree, config Config) *Session {
	config.SkipHandshake = true
	return NewSession(tree, config)
}

// said lists the commands of replies, with "bye" for a disconnect. Every
// message must be fit for the wire.
func said(t *testing.T, replies ...Reply) string {
	t.Helper()
	var words []string
	for _, reply := range replies {
		for _, out := range reply.Messages {
			require.NoError(t, out.Msg.BtcEncode(new(bytes.Buffer), wire.ProtocolVersion, wire.WitnessEncoding))
			words = append(words, out.Msg.Command())
		}
		if reply.Disconnect {
			return strings.Join(append(words, "bye"), " ")
		}
	}
	return strings.Join(words, " ")
}

func talk(t *testing.T, s *Session, msgs ...wire.Message) string {
	t.Helper()
	var replies []Reply
	for _, msg := range msgs {
		replies = append(replies, s.Handle(msg))
	}
	return said(t, replies...)
}

func TestWhereCoreAndBtcdDiffer(t *testing.T) {
	tree := newTree()
	old := tree.Mine(tree.Tip(), epoch.Add(-30*24*time.Hour))
	fork := grow(tree, old, 300)
	stale := tree.Mine(fork, epoch)
	mined := pay(2)
	tip := tree.Mine(grow(tree, fork, 1), epoch, pay(1), mined)
	require.NoError(t, tree.Accept(spend(pay(1), 1)))
	unknown := &Block{Hash: chainhash.Hash{9}}
	const filtered = wire.InvTypeFilteredBlock
	const full = wire.InvTypeWitnessBlock
	type msgs = []wire.Message
	ours := watching(1)
	mempool := wire.NewMsgMemPool()
	waiting := []*wire.InvVect{{Type: wire.InvTypeTx, Hash: tree.Mempool()[0].TxHash()}}
	fetch := &wire.MsgGetData{InvList: waiting}
	emptyPush := []wire.Message{watching(), wire.NewMsgFilterAdd(nil), request(filtered, tip)}

	for name, row := range map[string]struct {
		config     Config
		send       msgs
		core, btcd string
		breach     bool
	}{
		"matches":               {Config{}, msgs{ours, request(filtered, tip)}, "merkleblock tx", "merkleblock tx", false},
		"BIP37 off, filterload": {Config{NoBloom: true}, msgs{ours}, "bye", "bye", true},
		"BIP37 off, mempool":    {Config{NoBloom: true}, msgs{mempool}, "bye", "bye", true},
		"BIP157 off":            {Config{NoCFilters: true}, msgs{wire.NewMsgGetCFilters(0, 1, &old.Hash)}, "bye", "", true},
		"backward filter range": {Config{}, msgs{wire.NewMsgGetCFHeaders(0, 2, &old.Hash)}, "bye", "", true},
		"witness merkle block": {Config{}, msgs{ours, request(wire.InvTypeFilteredWitnessBlock, tip)}, "",
			"merkleblock tx", true},
		"no filter":  {Config{}, msgs{request(filtered, tip)}, "", "", true},
		"empty push": {Config{}, emptyPush, "merkleblock", "merkleblock tx tx", false},
		"empty filter": {Config{}, msgs{&wire.MsgFilterLoad{}, request(filtered, tip)}, "merkleblock tx tx tx",
			"merkleblock", true},
		"huge filter":       {Config{}, msgs{wire.NewMsgFilterLoad(make([]byte, 36001), 1, 0, 0)}, "bye", "bye", true},
		"51 hashes":         {Config{}, msgs{wire.NewMsgFilterLoad([]byte{0}, 51, 0, 0)}, "bye", "bye", true},
		"huge filteradd":    {Config{}, msgs{ours, wire.NewMsgFilterAdd(make([]byte, 521))}, "bye", "bye", true},
		"early filteradd":   {Config{}, msgs{wire.NewMsgFilterAdd([]byte{1})}, "bye", "bye", true},
		"early filterclear": {Config{}, msgs{wire.NewMsgFilterClear()}, "", "bye", true},
		"unknown block":     {Config{}, msgs{request(full, unknown)}, "", "notfound", false},
		"stale block": {Config{}, msgs{ours, request(full, stale), request(filtered, stale)},
			"block merkleblock", "block notfound", false},
		"pruned": {Config{Pruned: true}, msgs{request(full, tip, old)}, "block bye", "block notfound", true},
		"long getdata": {Config{}, msgs{request(full, slices.Repeat([]*Block{unknown}, 506)...)}, "",
			"notfound", true},
		"mempool":       {Config{}, msgs{ours, mempool}, "", "inv", false},
		"mempool twice": {Config{}, msgs{ours, mempool, mempool}, "", "inv inv", false},
		"four mempools": {Config{}, slices.Repeat(msgs{ours, mempool}, 4), "", "inv inv inv bye", true},
		"long locator": {Config{},
			msgs{&wire.MsgGetHeaders{BlockLocatorHashes: slices.Repeat([]*chainhash.Hash{&tip.Hash}, 102)}},
			"bye", "headers", true},
		"syncing": {Config{Syncing: true}, msgs{headersAfter(old)}, "headers", "", false},
		"upload target, merkle": {Config{UploadTargetReached: true}, msgs{ours, request(filtered, tip)}, "bye",
			"merkleblock tx", false},
		"upload target, blocks": {Config{UploadTargetReached: true}, msgs{request(full, tip, old)}, "block bye",
			"block block", false},
		"upload target, mempool": {Config{UploadTargetReached: true}, msgs{ours, mempool}, "bye", "inv", false},
		"blocks only, inv":       {Config{BlocksOnly: true}, msgs{&wire.MsgInv{InvList: waiting}}, "bye", "bye", true},
		"blocks only, tx":        {Config{BlocksOnly: true}, msgs{pay(7)}, "bye", "", true},
		"blocks only, mempool":   {Config{BlocksOnly: true}, msgs{ours, mempool, fetch}, "notfound", "notfound", false},
		"getdata, BIP37 on":      {Config{}, msgs{fetch}, "tx", "tx", false},
		"getdata, relay off":     {Config{NoBloom: true}, msgs{fetch}, "", "tx", false},
		"getdata, relay on":      {Config{NoBloom: true, ClientRelay: true}, msgs{fetch}, "tx", "tx", false},
		"index being built": {Config{Faults: Faults{UnindexedFrom: 2}}, msgs{
			wire.NewMsgGetCFHeaders(0, 1, &old.Hash), wire.NewMsgGetCFHeaders(0, 1,
				&tip.Hash), wire.NewMsgGetCFilters(0, 1, &tip.Hash),
		}, "cfheaders", "cfheaders", false},
		"rejected transaction": {Config{RejectTxs: true}, msgs{pay(7)}, "", "reject", false},
		"mined transaction":    {Config{}, msgs{mined}, "", "reject", false},
	} {
		for software, want := range map[Software]string{Core: row.core, Btcd: row.btcd} {
			row.config.Imitates = software
			s := open(tree, row.config)
			require.Equal(t, want, talk(t, s, row.send...), "%s, software %d", name, software)
			require.Equal(t, row.breach && (software == Btcd || name != "four mempools"), len(s.Record().Breaches) > 0,
				"%s, software %d", name, software)
		}
	}
}

func TestHandshake(t *testing.T) {
	tree := newTree()
	version := &wire.MsgVersion{ProtocolVersion: int32(wire.ProtocolVersion)}
	verack := wire.NewMsgVerAck()
	ping := wire.NewMsgPing(1)
	const hello = "version sendaddrv2 verack"
	addrs := []*wire.NetAddressV2{wire.NetAddressV2FromBytes(epoch, 0, net.IPv4(127, 0, 0, 1).To4(), 1)}

	s := NewSession(tree, Config{Addrs: addrs})
	require.Equal(t, hello+" addr pong", talk(t, s, version, verack, wire.NewMsgGetAddr(), wire.NewMsgGetAddr(), ping))
	require.Empty(t, s.Record().Breaches)
	require.Equal(t, hello+" addrv2", talk(t, NewSession(tree, Config{Addrs: addrs}), version, wire.NewMsgSendAddrV2(),
		verack, wire.NewMsgGetAddr()))
	require.Equal(t, hello+" bye", talk(t, NewSession(tree, Config{}), version, ping))
	require.Equal(t, hello+" feefilter pong", talk(t, NewSession(tree, Config{Imitates: Core}), version, ping, verack, ping))

	witnessed := pay(1)
	witnessed.TxIn[0].Witness = wire.TxWitness{{1}}
	require.Equal(t, "bye", talk(t, s, witnessed), "the client did not offer NODE_WITNESS")
}

func TestBanPointsWearOff(t *testing.T) {
	s := open(newTree(), Config{})
	for range 10 {
		require.Empty(t, talk(t, s, watching(1), wire.NewMsgMemPool()))
		s.Elapse(time.Minute)
	}
	require.Empty(t, s.Record().Breaches)
}

func TestBlockAnnouncements(t *testing.T) {
	tree := newTree()
	core := open(tree, Config{Imitates: Core})
	btcd := open(tree, Config{})
	expect := func(fromCore, fromBtcd string) {
		t.Helper()
		require.Equal(t, fromCore, said(t, core.Announce()))
		require.Equal(t, fromBtcd, said(t, btcd.Announce()))
	}
	first := grow(tree, tree.Tip(), 1)
	expect("inv", "inv")
	talk(t, core, wire.NewMsgSendHeaders())
	talk(t, btcd, wire.NewMsgSendHeaders())
	grow(tree, tree.Tip(), 1)
	expect("inv", "headers") // Core has not seen the client take the parent
	talk(t, core, headersAfter(first))
	grow(tree, tree.Tip(), 8)
	expect("headers", strings.Repeat("headers ", 7)+"headers")
	grow(tree, first, 1)
	expect("", "headers")
	grow(tree, tree.Tip(), 9)
	expect("inv", strings.Repeat("headers ", 8)+"headers")
	expect("", "")
}

func TestTransactionRelay(t *testing.T) {
	tree := newTree()
	s := open(tree, Config{Imitates: Core})
	require.NoError(t, tree.Accept(pay(1)))
	require.Empty(t, said(t, s.Announce()), "relay is off until a filter is loaded")
	require.Empty(t, talk(t, s, watching(1, 2), wire.NewMsgMemPool()))
	require.Equal(t, "inv", said(t, s.Announce()), "the late answer to mempool")

	require.NoError(t, tree.Accept(pay(3)))
	require.Empty(t, said(t, s.Announce()))
	sweep := spend(pay(1), 4)
	require.NoError(t, tree.Accept(sweep))
	inv := s.Announce().Messages[0].Msg.(*wire.MsgInv)
	require.Equal(t, sweep, s.Handle(&wire.MsgGetData{InvList: inv.InvList}).Messages[0].Msg)

	own := pay(2)
	offer := &wire.MsgInv{InvList: []*wire.InvVect{{Type: wire.InvTypeTx, Hash: own.TxHash()}}}
	require.Equal(t, "getdata", talk(t, s, offer, own, offer))
	require.Contains(t, tree.Mempool(), own)
	fetch := &wire.MsgGetData{InvList: offer.InvList}
	require.Equal(t, "notfound", talk(t, s, fetch), "denied until the next round of announcements")
	require.Empty(t, said(t, s.Announce()), "not echoed to its sender")
	require.Equal(t, "tx", talk(t, s, fetch))
}

func TestFeeFilter(t *testing.T) {
	tree := newTree()
	told := func(config Config) int64 {
		return open(tree, config).Greet().Messages[0].Msg.(*wire.MsgFeeFilter).MinFee
	}
	require.EqualValues(t, 100, told(Config{Imitates: Core}))
	require.EqualValues(t, 5000, told(Config{Imitates: Core, MinFeeRate: 5000}))
	require.EqualValues(t, 9_936_506, told(Config{Imitates: Core, Syncing: true}))
	require.Empty(t, said(t, open(tree, Config{Imitates: Core, BlocksOnly: true}).Greet(), open(tree, Config{}).Greet()))

	coin := Payment(chainhash.Hash{1}, script(1), 10_000)
	tree.Mine(tree.Tip(), epoch, coin)
	s := open(tree, Config{Imitates: Core, MinFeeRate: 5000})
	cheap := Payment(coin.TxHash(), script(2), 10_000-409)
	enough := Payment(coin.TxHash(), script(2), 10_000-410)
	require.Equal(t, 82, enough.SerializeSize())
	require.Empty(t, talk(t, s, cheap))
	require.Empty(t, tree.Mempool())
	require.Empty(t, talk(t, s, enough))
	require.Len(t, tree.Mempool(), 1)
}

func TestClientsFeeFilterHoldsAnnouncementsBack(t *testing.T) {
	for software, reply := range map[Software]string{Core: "", Btcd: "inv"} {
		tree := newTree()
		s := open(tree, Config{Imitates: software, ClientRelay: true})
		talk(t, s, wire.NewMsgFeeFilter(21e14))
		require.NoError(t, tree.Accept(pay(1)))
		require.Empty(t, said(t, s.Announce()))
		require.Equal(t, reply, said(t, s.Handle(wire.NewMsgMemPool()), s.Announce()))
		talk(t, s, wire.NewMsgFeeFilter(0))
		require.NoError(t, tree.Accept(pay(2)))
		require.Equal(t, "inv", said(t, s.Announce()))
	}
}

func TestPauseHoldsUpOneMessage(t *testing.T) {
	s := open(newTree(), Config{})
	s.SetFaults(Faults{Pause: time.Minute})
	require.Equal(t, time.Minute, s.Handle(wire.NewMsgPing(1)).Messages[0].Delay)
	require.Zero(t, s.Handle(wire.NewMsgPing(2)).Messages[0].Delay)
}

func TestFollowerHasItsOwnTipAndMempool(t *testing.T) {
	tree := newTree()
	follower := tree.Follower()
	first := grow(tree, tree.Tip(), 1)
	second := tree.Mine(first, epoch, pay(1))
	follower.Adopt(first)
	require.Same(t, first, follower.Tip())
	require.NoError(t, follower.Accept(pay(1)))
	follower.Adopt(second)
	require.Same(t, second, follower.Tip())
	require.Empty(t, follower.Mempool())
}
