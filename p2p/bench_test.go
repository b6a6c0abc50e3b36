package p2p

import (
	"bytes"
	"net"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/peer"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

// BenchmarkReceive times the way from a loopback socket to a consumer
// goroutine, for a Manager and for btcd's peer package. The sender only writes
// prepared bytes.
func BenchmarkReceive(b *testing.B) {
	l := onLoopback(b)
	header := regtest.GenesisBlock.Header
	for _, load := range []struct {
		name  string
		msg   wire.Message
		count int
	}{
		{"merkleblocks", &wire.MsgMerkleBlock{Header: header, Transactions: 2, Hashes: []*chainhash.Hash{{1}},
			Flags: []byte{0}}, 30_000},
		{"headers", &wire.MsgHeaders{Headers: slices.Repeat([]*wire.BlockHeader{&header}, 2000)}, 500},
		{"blocks", &wire.MsgBlock{Header: header, Transactions: slices.Repeat([]*wire.MsgTx{witnessTx(72)}, 500)}, 1000},
	} {
		stream := bytes.Repeat(framed(load.msg), load.count)
		addr := l.fakeNode(bloomNode, func(r *remote) {
			for r.receive() != nil {
				_, _ = r.Write(stream)
			}
		})
		b.Run(load.name+"/manager", func(b *testing.B) {
			c, p := onLoopback(b).connectTo(addr)
			b.SetBytes(int64(len(stream)))
			for b.Loop() {
				c.Send(p.ID, wire.NewMsgMemPool())
				for n := 0; n < load.count; {
					n += len(<-c.Events())
				}
			}
		})
		b.Run(load.name+"/btcdpeer", func(b *testing.B) {
			p, received := dialWithBtcdPeer(b, addr, load.msg.Command())
			b.SetBytes(int64(len(stream)))
			for b.Loop() {
				p.QueueMessage(wire.NewMsgMemPool(), nil)
				for range load.count {
					<-received
				}
			}
		})
	}
}

func dialWithBtcdPeer(b *testing.B, addr, command string) (*peer.Peer, <-chan wire.Message) {
	received := make(chan wire.Message, 1024)
	ready := make(chan struct{})
	p, err := peer.NewOutboundPeer(&peer.Config{
		ChainParams: regtest, DisableStallHandler: true,
		Listeners: peer.MessageListeners{
			OnVerAck: func(*peer.Peer, *wire.MsgVerAck) { close(ready) },
			OnRead: func(_ *peer.Peer, _ int, msg wire.Message, err error) {
				if err == nil && msg.Command() == command {
					received <- msg
				}
			},
		},
	}, addr)
	require.NoError(b, err)
	socket, err := net.Dial("tcp", addr)
	require.NoError(b, err)
	p.AssociateConnection(socket)
	b.Cleanup(p.Disconnect)
	<-ready
	return p, received
}
