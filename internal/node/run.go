package node

import (
	"context"
	"sync"
	"time"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/p2p"
)

const (
	// tick is the longest that a scanner with peers goes without a step.
	tick = 100 * time.Millisecond

	// addressBookInterval is how often the peers' addresses are stored.
	addressBookInterval = 10 * time.Minute

	// maxReadsPerStep is how many reads from sockets one step may serve.
	maxReadsPerStep = 16
)

// A run is one call of Sync or Run: it feeds the scanner what peers say, and sends
// them what it answers. The node's lock guards it.
type run struct {
	options SyncOptions
	started time.Time
	ended   chan struct{} // closed once the last of the run is stored

	peers          *p2p.Manager // replaced by a repair
	peerChanges    []peerChange // since the run began, oldest first
	connected      bool
	addressBookDue time.Time
	hangUps        sync.WaitGroup // waited for without the lock

	// What those who wait were last woken for; see [run.shouldWake].
	wasAtRest bool
	heardNews bool
}

// An input is what the scanner is given for one step.
type input struct {
	from   *p2p.Manager
	events []p2p.Event // none for a tick
}

// nextInput waits for news from the peers, or for a tick. It needs no lock.
func nextInput(ctx context.Context, peers *p2p.Manager, ticks <-chan time.Time) (input, error) {
	select {
	case events := <-peers.Events():
		return input{from: peers, events: events}, nil
	case <-ticks:
		return input{from: peers}, nil
	case <-ctx.Done():
		return input{}, context.Cause(ctx)
	}
}

// feed passes an input to the scanner, with some more events that are already
// waiting: one step then serves them all.
func (r *run) feed(scanner *scan.Scanner, in input) {
	if in.from != r.peers {
		return // of the connections before a repair
	}
	if len(in.events) == 0 {
		scanner.Named(r.peers.Named())
		return
	}
	now := time.Now()
	r.reportAll(scanner, in.events, now)
	for range maxReadsPerStep - 1 {
		select {
		case events := <-r.peers.Events():
			r.reportAll(scanner, events, now)
		default:
			return
		}
	}
}

func (r *run) reportAll(scanner *scan.Scanner, events []p2p.Event, now time.Time) {
	for _, e := range events {
		if request := scanner.AskAhead(scan.PeerID(e.Peer.ID), e.Msg); request != nil {
			r.peers.Send(e.Peer.ID, request...)
		}
		report(scanner, e, now)
	}
}

func report(scanner *scan.Scanner, e p2p.Event, now time.Time) {
	id := scan.PeerID(e.Peer.ID)
	switch e.Kind {
	case p2p.Received:
		scanner.Received(now, id, e.Msg, e.Size)
	case p2p.Arriving:
		scanner.Arriving(now, id, e.Size)
	case p2p.Connected:
		scanner.Connected(now, peerInfo(e.Peer))
	case p2p.Disconnected:
		scanner.Disconnected(now, id, e.Err)
	case p2p.Failed:
		scanner.Failed(now, e.Peer.Addr, e.Err)
	}
}

func peerInfo(p *p2p.Peer) scan.PeerInfo {
	return scan.PeerInfo{
		ID:        scan.PeerID(p.ID),
		Addr:      p.Addr,
		Identity:  p.Endpoint,
		Named:     p.Named,
		Encrypted: p.Encrypted,
		Relay:     p.Relay,
		Services:  p.Services,
		Height:    p.Height,
		UserAgent: p.UserAgent,
		RoundTrip: p.RoundTrip,
	}
}

// send drops and writes to peers as out says. It must be stored already.
func (r *run) send(out *scan.Output) {
	if !r.connected {
		return
	}
	r.peers.Prefer(out.Strangers.Preferred)
	r.peers.Want(out.Strangers.Count, out.Strangers.Services) // before a drop makes room
	for _, drop := range out.Drops {
		r.peers.Drop(p2p.PeerID(drop.Peer), drop.Pause, drop.Ban)
		if drop.Ban {
			r.addressBookDue = time.Time{}
		}
	}
	for _, send := range out.Sends {
		r.peers.Send(p2p.PeerID(send.Peer), send.Msgs...)
	}
}

// disconnect begins to end every connection. That may take a second, so it is not
// waited for under the lock.
func (r *run) disconnect() {
	r.connected = false
	r.hangUps.Go(r.peers.Close)
}

// shouldWake reports whether those who wait should look at the state after a step.
// They do so at once when the scan comes to rest or leaves it. Other news keeps until
// the next tick, so that a fast scan does not wake them for every message. A scan
// that rests and hears nothing wakes nobody.
func (r *run) shouldWake(in input, atRest bool) bool {
	isTick := len(in.events) == 0
	if !isTick {
		r.heardNews = true
	}
	mayHaveChanged := r.heardNews || !atRest
	if atRest == r.wasAtRest && (!isTick || !mayHaveChanged) {
		return false
	}
	r.wasAtRest = atRest
	r.heardNews = false
	return true
}
