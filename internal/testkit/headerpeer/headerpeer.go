// Package headerpeer is a peer on loopback that has a chain's headers and none of
// its blocks. It serves networks whose blocks a test cannot mine.
package headerpeer

import (
	"bufio"
	"context"
	"errors"
	"net"
	"sync"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// A Peer answers getheaders and ping, and passes over all else.
type Peer struct {
	net      wire.BitcoinNet
	headers  []*wire.BlockHeader // from height 1
	heights  map[chainhash.Hash]int
	listener net.Listener
	hangUp   context.CancelFunc
	running  sync.WaitGroup
}

// Start serves headers, which begin at height 1.
func Start(params *chaincfg.Params, headers []*wire.BlockHeader) (*Peer, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	return StartOn(listener, params, headers), nil
}

// StartOn is [Start] with any listener.
func StartOn(listener net.Listener, params *chaincfg.Params, headers []*wire.BlockHeader) *Peer {
	ctx, hangUp := context.WithCancel(context.Background())
	p := &Peer{
		net:      params.Net,
		headers:  headers,
		heights:  map[chainhash.Hash]int{*params.GenesisHash: 0},
		listener: listener,
		hangUp:   hangUp,
	}
	for i, header := range headers {
		p.heights[header.BlockHash()] = i + 1
	}
	p.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			p.running.Go(func() {
				defer conn.Close()
				defer context.AfterFunc(ctx, func() { conn.Close() })()
				p.serve(conn)
			})
		}
	})
	return p
}

// Addr returns the host and port that clients connect to.
func (p *Peer) Addr() string { return p.listener.Addr().String() }

// Close stops the peer and waits for its connections to end.
func (p *Peer) Close() error {
	err := p.listener.Close()
	p.hangUp()
	p.running.Wait()
	return err
}

func (p *Peer) serve(conn net.Conn) {
	in := bufio.NewReader(conn)
	out := bufio.NewWriter(conn)
	for out.Flush() == nil {
		_, msg, _, err := wire.ReadMessageWithEncodingN(in, wire.ProtocolVersion, p.net, wire.WitnessEncoding)
		if err != nil && !errors.Is(err, wire.ErrUnknownMessage) {
			return
		}
		for _, reply := range p.answer(msg) {
			// Flush reports a failure.
			_, _ = wire.WriteMessageWithEncodingN(out, reply, wire.ProtocolVersion, p.net, wire.WitnessEncoding)
		}
	}
}

func (p *Peer) answer(msg wire.Message) []wire.Message {
	switch msg := msg.(type) {
	case *wire.MsgVersion:
		version := &wire.MsgVersion{
			ProtocolVersion: int32(wire.ProtocolVersion),
			UserAgent:       "/btcwire:0.5.0/headerpeer/",
			LastBlock:       int32(len(p.headers)),
			Services:        wire.SFNodeNetwork | wire.SFNodeWitness | wire.SFNodeBloom,
			DisableRelayTx:  true,
		}
		return []wire.Message{version, wire.NewMsgVerAck()}
	case *wire.MsgPing:
		return []wire.Message{wire.NewMsgPong(msg.Nonce)}
	case *wire.MsgGetHeaders:
		return []wire.Message{&wire.MsgHeaders{Headers: p.locate(msg)}}
	}
	return nil
}

func (p *Peer) locate(request *wire.MsgGetHeaders) []*wire.BlockHeader {
	from := 0
	for _, hash := range request.BlockLocatorHashes {
		if height, ok := p.heights[*hash]; ok {
			from = height
			break
		}
	}
	to := min(from+wire.MaxBlockHeadersPerMsg, len(p.headers))
	if stop := p.heights[request.HashStop]; stop > from {
		to = min(to, stop)
	}
	return p.headers[from:to]
}
