package simnet

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/btcutil/v2/gcs"
	"github.com/btcsuite/btcd/btcutil/v2/gcs/builder"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func TestFaultsOfMerkleBlocks(t *testing.T) {
	tree := newTree()
	b := tree.Mine(tree.Tip(), epoch, pay(1), pay(9), spend(pay(1), 8), pay(2))
	ask := request(wire.InvTypeFilteredBlock, b)
	ping := wire.NewMsgPing(1)
	for name, row := range map[string]struct {
		faults Faults
		marked []int
		want   string // for two requests and a ping
	}{
		"honest":      {Faults{}, []int{1, 3, 4}, "merkleblock tx tx tx merkleblock tx tx tx pong"},
		"omit all":    {Faults{OmitAll: true}, nil, "merkleblock merkleblock pong"},
		"omit some":   {Faults{OmitSome: true}, []int{3}, "merkleblock tx merkleblock tx tx pong"},
		"omit spends": {Faults{OmitSpends: true}, []int{1, 4}, "merkleblock tx tx merkleblock tx tx pong"},
		"withhold":    {Faults{WithholdBodies: true}, []int{1, 3, 4}, "merkleblock merkleblock pong"},
		"late":        {Faults{LateBodies: true}, []int{1, 3, 4}, "merkleblock merkleblock pong tx tx tx tx tx tx"},
		"ping between": {Faults{PingBeforeBodies: true}, []int{1, 3, 4},
			"merkleblock ping tx tx tx merkleblock ping tx tx tx pong"},
		"skip sent": {Faults{SkipSentBodies: true}, []int{1, 3, 4}, "merkleblock tx tx tx merkleblock pong"},
		"false matches": {Faults{FalseMatches: true, WithholdBodies: true}, []int{0, 1, 2, 3, 4},
			"merkleblock merkleblock pong"},
		"stall":      {Faults{Stall: true, After: 1}, []int{1, 3, 4}, "merkleblock tx tx tx pong"},
		"disconnect": {Faults{Disconnect: true, After: 1}, []int{1, 3, 4}, "merkleblock tx tx tx bye"},
	} {
		for _, software := range []Software{Btcd, Core} {
			s := open(tree, Config{Imitates: software, Faults: row.faults})
			s.Handle(watching(1, 2))
			first := s.Handle(ask)
			require.Equal(t, b.Proof(row.marked...), first.Messages[0].Msg, name)
			require.Equal(t, row.want, said(t, first, s.Handle(ask), s.Handle(ping)), name)
		}
	}
}

func TestForgeriesLeaveTheTreeAlone(t *testing.T) {
	tree := newTree()
	b := tree.Mine(tree.Tip(), epoch, pay(1))
	honest := *b.Proof(0).Hashes[0]
	s := open(tree, Config{Faults: Faults{ForgeProofs: true, ForgeBlocks: true, InvalidHeaderAt: 1}})
	s.Handle(watching(1))

	reply := s.Handle(request(wire.InvTypeFilteredBlock, b)).Messages
	proof := reply[0].Msg.(*wire.MsgMerkleBlock)
	require.Equal(t, reply[1].Msg.(*wire.MsgTx).TxHash(), *proof.Hashes[0])
	require.NotEqual(t, proof.Header.MerkleRoot, hashPair(proof.Hashes[0], proof.Hashes[1]))

	block := s.Handle(request(wire.InvTypeBlock, b)).Messages[0].Msg.(*wire.MsgBlock)
	require.NotEqual(t, block.Header.MerkleRoot, merkleRoot(wrap(block.Transactions)))

	header := s.Handle(headersAfter(b.Parent)).Messages[0].Msg.(*wire.MsgHeaders).Headers[0]
	require.Error(t, checkWork(tree, header))

	require.Equal(t, honest, *b.Proof(0).Hashes[0])
	require.Equal(t, b.Hash, b.Msg.BlockHash())
	require.Equal(t, b.Msg.Header.MerkleRoot, merkleRoot(wrap(b.Msg.Transactions)))
}

func checkWork(tree *Tree, header *wire.BlockHeader) error {
	return blockchain.CheckProofOfWork(btcutil.NewBlock(&wire.MsgBlock{Header: *header}), tree.Params().PowLimit)
}

func TestFalseFilterHidesAPaymentBehindConsistentHeaders(t *testing.T) {
	tree := newTree()
	for n := range byte(4) {
		tree.Mine(tree.Tip(), epoch, pay(n+1))
	}
	s := open(tree, Config{Faults: Faults{FalseFilterAt: 2}})
	claimed := s.Handle(wire.NewMsgGetCFHeaders(0, 4, &tree.Tip().Hash)).Messages[0].Msg.(*wire.MsgCFHeaders)
	_, header := tree.Filter(tree.Best()[0])
	for i, out := range s.Handle(wire.NewMsgGetCFilters(0, 1, &tree.Best()[3].Hash)).Messages {
		msg := out.Msg.(*wire.MsgCFilter)
		height := byte(i + 1)
		filter, err := gcs.FromNBytes(builder.DefaultP, builder.DefaultM, msg.Data)
		require.NoError(t, err)
		found, err := filter.Match(builder.DeriveKey(&msg.BlockHash), script(height))
		require.NoError(t, err)
		require.Equal(t, height != 2, found)
		header, err = builder.MakeHeaderForFilter(filter, header)
		require.NoError(t, err)
	}
	require.Equal(t, header, claimed.PrevFilterHeader)
	_, honest := tree.Filter(tree.Best()[3])
	require.NotEqual(t, honest, header)
}

func TestSlowAndSilentPeers(t *testing.T) {
	tree := newTree()
	b := grow(tree, tree.Tip(), 1)
	s := open(tree, Config{MerkleBlockDelay: time.Millisecond, Faults: Faults{Trickle: time.Second, StallHeaders: true}})
	require.Empty(t, talk(t, s, watching(1), headersAfter(b)))
	require.Equal(t, time.Second+time.Millisecond, s.Handle(request(wire.InvTypeFilteredBlock, b)).Messages[0].Delay)
	require.Equal(t, time.Second, s.Handle(request(wire.InvTypeBlock, b)).Messages[0].Delay)

	s.SetFaults(Faults{Stall: true})
	require.Equal(t, "headers pong",
		talk(t, s, headersAfter(b), request(wire.InvTypeBlock, b), headersAfter(b), wire.NewMsgPing(1)))
	s.SetFaults(Faults{LoseAnnouncements: 1})
	grow(tree, tree.Tip(), 1)
	require.Empty(t, said(t, s.Announce()))
	grow(tree, tree.Tip(), 1)
	require.Equal(t, "inv", said(t, s.Announce()))
}

func TestInventedTransactions(t *testing.T) {
	tree := newTree()
	s := open(tree, Config{Faults: Faults{Invented: []*wire.MsgTx{pay(1)}}})
	s.Handle(watching(1))
	inv := s.Announce().Messages[0].Msg.(*wire.MsgInv)
	require.Equal(t, pay(1), s.Handle(&wire.MsgGetData{InvList: inv.InvList}).Messages[0].Msg)
	require.Empty(t, said(t, s.Announce()))
	require.Empty(t, tree.Mempool())
}

func TestFloodedHeadersAreValidNewAndTooFew(t *testing.T) {
	tree := newTree()
	tip := grow(tree, tree.Tip(), 20)
	s := open(tree, Config{Faults: Faults{FloodHeaders: true}})
	seen := map[chainhash.Hash]bool{}
	for range 3 {
		headers := s.Flood().Messages[0].Msg.(*wire.MsgHeaders).Headers
		require.Len(t, headers, 10)
		previous := tree.Best()[0].Hash
		for _, header := range headers {
			require.NoError(t, checkWork(tree, header))
			require.Equal(t, previous, header.PrevBlock)
			previous = header.BlockHash()
			seen[previous] = true
		}
	}
	require.Len(t, seen, 30)
	require.Equal(t, tip, tree.Tip())

	s.SetFaults(Faults{FloodInv: true, FloodUnrequested: true})
	require.Equal(t, "inv block merkleblock cfilter pong notfound addr", said(t, s.Flood()))
	s.SetFaults(Faults{FloodTxs: true, FloodScript: script(1)})
	require.Equal(t, script(1), s.Flood().Messages[burstTxs-1].Msg.(*wire.MsgTx).TxOut[0].PkScript)
}
