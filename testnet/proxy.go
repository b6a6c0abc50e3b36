package testnet

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Proxy relays TCP connections from loopback to one address, counting bytes
// and adding latency.
type Proxy struct {
	target   string
	oneWay   time.Duration
	server   server
	up, down atomic.Int64
}

// StartProxy starts a proxy to target. It holds data for half of roundTrip each
// way, without limiting throughput; connecting itself is not delayed.
func StartProxy(target string, roundTrip time.Duration) (*Proxy, error) {
	p := &Proxy{target: target, oneWay: roundTrip / 2}
	if err := p.server.start(nil, p.serve); err != nil {
		return nil, fmt.Errorf("start a proxy: %w", err)
	}
	return p, nil
}

// Addr returns the host and port that clients connect to.
func (p *Proxy) Addr() string { return p.server.addr() }

// Bytes returns how many bytes clients have sent and received through the proxy.
func (p *Proxy) Bytes() (sent, received int64) { return p.up.Load(), p.down.Load() }

// Drop closes the present connections. The proxy still takes new ones.
func (p *Proxy) Drop() { p.server.drop() }

// Close stops the proxy and waits for its connections to end.
func (p *Proxy) Close() error { return p.server.close() }

func (p *Proxy) serve(ctx context.Context, client net.Conn) {
	target, err := new(net.Dialer).DialContext(ctx, "tcp", p.target)
	if err != nil {
		return // the client sees its connection closed
	}
	defer target.Close()
	defer context.AfterFunc(ctx, func() { _ = target.Close() })()
	var both sync.WaitGroup
	both.Go(func() { p.relay(ctx, target, client, &p.up) })
	both.Go(func() { p.relay(ctx, client, target, &p.down) })
	both.Wait()
}

type chunk struct {
	data []byte
	due  time.Time
}

func (p *Proxy) relay(ctx context.Context, to, from net.Conn, count *atomic.Int64) {
	// Data is in flight while it waits, not queued, so there is room for more
	// reads than a loopback socket yields in a round trip.
	room := 1
	if p.oneWay > 0 {
		room = 1 << 15
	}
	inFlight := make(chan chunk, room)
	go func() {
		defer close(inFlight)
		buffer := make([]byte, 32<<10)
		for {
			n, err := from.Read(buffer)
			inFlight <- chunk{data: slices.Clone(buffer[:n]), due: time.Now().Add(p.oneWay)}
			if err != nil {
				return
			}
		}
	}()
	for c := range inFlight {
		// Counted first, so that whoever has the bytes finds them counted.
		size := len(c.data)
		written := 0
		err := sleep(ctx, time.Until(c.due))
		if err == nil {
			count.Add(int64(size))
			written, err = to.Write(c.data)
			count.Add(int64(written - size))
		}
		if err != nil {
			_ = from.Close() // ends the reader; what it has queued is dropped
		}
	}
	closeWrite(to)
}
