package spvnode

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/p2p"
)

const (
	tickInterval = 100 * time.Millisecond
	bookInterval = 10 * time.Minute

	// maxBatches is how many reads from sockets one step may serve.
	maxBatches = 16

	// discoveredPeers is how many are kept when none are named.
	discoveredPeers = 4
)

// A session is one call of Sync or Run.
type session struct {
	opts    SyncOptions
	peers   *p2p.Manager
	started time.Time
	bookDue time.Time
	ended   chan struct{}
}

// Sync brings the wallet up to the best tip of its peers, takes their matching
// mempools where they offer them, and returns. With nothing watched it takes
// headers only. If it fails or ctx ends, the next call resumes where it stopped.
func (n *Node) Sync(ctx context.Context, opts SyncOptions) (SyncResult, error) {
	return n.connect(ctx, opts, func(s *scan.Scanner) (bool, error) {
		idle := s.Idle() > opts.timeout()
		switch {
		case s.Done(), idle && (s.ChainDone() || s.Synced("")):
			return true, nil
		case s.Hopeless() && s.Unserved():
			return true, kindError{ErrUnserved, s.Obstacle()}
		case s.Hopeless():
			return true, s.Obstacle()
		case idle:
			return true, fmt.Errorf("no progress for %v: %w", opts.timeout(), s.Obstacle())
		}
		return false, nil
	})
}

// Run follows the chain and the mempool, through peers coming and going, until
// ctx ends or the node is closed; it then returns nil. It fails only for wrong
// options or a store that cannot be written.
func (n *Node) Run(ctx context.Context, opts SyncOptions) error {
	warned := false
	_, err := n.connect(ctx, opts, func(s *scan.Scanner) (bool, error) {
		stuck := s.Hopeless() || s.Idle() > opts.timeout() && !s.ChainDone() && !s.Synced("")
		if stuck && !warned {
			n.log.Warn("not synced, and still trying: " + advice.Text(s.Obstacle()))
		}
		warned = stuck
		return false, nil
	})
	if err == ctx.Err() || err == errClosed { //nolint:errorlint // joined with a failure to store, they are errors
		return nil
	}
	return err
}

// Refresh has a running node ask its peers for their tips and mempools again.
// [Status.Fresh] is set once they have answered.
func (n *Node) Refresh() error {
	return n.do(func() error {
		if n.session == nil {
			return invalid(errors.New("the node has no peers to ask, as it is not running"))
		}
		n.scanner.Refresh()
		return n.step(nil)
	})
}

// connect feeds the scanner from peers until over says that it is over.
func (n *Node) connect(ctx context.Context, opts SyncOptions, over func(*scan.Scanner) (bool, error)) (SyncResult, error) {
	s, err := locked(n, func() (*session, error) { return n.beginSession(opts) })
	if err != nil {
		return SyncResult{}, err
	}
	defer close(s.ended)
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	for done := false; !done && err == nil; {
		var events []p2p.Event
		select {
		case events = <-s.peers.Events():
		case <-ticker.C:
		case <-ctx.Done():
			err = ctx.Err()
			continue
		case <-n.closed:
			err = errClosed
			continue
		}
		done, err = locked(n, func() (bool, error) {
			n.report(s, events)
			if err := n.step(n.bookIfDue(s)); err != nil {
				return false, err
			}
			return over(n.scanner)
		})
	}
	return n.endSession(s, err)
}

func (n *Node) beginSession(opts SyncOptions) (*session, error) {
	if n.session != nil {
		return nil, errors.New("the node is already syncing")
	}
	if err := opts.check(); err != nil {
		return nil, invalid(err)
	}
	if err := n.ledger.Load(); err != nil { // now, while damage can still be repaired
		return nil, err
	}
	cfg := opts.scanConfig()
	peers, err := p2p.Start(p2p.Config{
		Net: n.params, Connect: opts.Connect, Proxy: opts.Proxy, Seeds: opts.Seeds, DNS: opts.DNS,
		Services: cfg.Services(), Peers: max(discoveredPeers, opts.CrossCheck), Book: n.book, Relay: true,
		UserAgent: "/spvnode:" + Version + "/", Log: n.log,
	})
	if err != nil {
		return nil, invalid(err)
	}
	cfg.Tweak, cfg.Named = n.tweak, peers.Named()
	keep := max(cmp.Or(opts.KeepFilters, defaultKeepFilters), 0)
	if keep > 0 {
		cfg.KeptFilter = n.store.Filter
	}
	n.store.KeepFilters(keep)
	if err := n.restartScanner(cfg); err != nil {
		peers.Close()
		return nil, err
	}
	now := time.Now()
	n.session = &session{opts: opts, peers: peers, started: now, bookDue: now.Add(bookInterval), ended: make(chan struct{})}
	return n.session, nil
}

// report passes events to the scanner, with some more that are already waiting:
// one step then serves them all.
func (n *Node) report(s *session, events []p2p.Event) {
	now := time.Now()
	if len(events) == 0 {
		n.scanner.Named(s.peers.Named())
	}
	for batches := 1; len(events) > 0; batches++ {
		for _, e := range events {
			if request := n.scanner.AskAhead(scan.PeerID(e.Peer.ID), e.Msg); request != nil {
				s.peers.Send(e.Peer.ID, request...)
			}
			n.reportOne(e, now)
		}
		if events = nil; batches < maxBatches {
			select {
			case events = <-s.peers.Events():
			default:
			}
		}
	}
}

func (n *Node) reportOne(e p2p.Event, now time.Time) {
	p := e.Peer
	switch id := scan.PeerID(p.ID); e.Kind {
	case p2p.Received:
		n.scanner.Received(now, id, e.Msg, e.Size)
	case p2p.Arriving:
		n.scanner.Arriving(now, id, e.Size)
	case p2p.Connected:
		n.scanner.Connected(now, scan.PeerInfo{
			ID: id, Addr: p.Addr, Named: p.Named, Encrypted: p.Encrypted, Relay: p.Relay,
			Services: p.Services, Height: p.Height, UserAgent: p.UserAgent, RoundTrip: p.RoundTrip,
		})
	case p2p.Disconnected:
		n.scanner.Disconnected(now, id, e.Err)
	case p2p.Failed:
		n.scanner.Failed(now, p.Addr, e.Err)
	}
}

// bookIfDue returns a batch with the address book if it is time to store it.
func (n *Node) bookIfDue(s *session) *store.Batch {
	if time.Now().Before(s.bookDue) {
		return nil
	}
	n.book, s.bookDue = s.peers.Book(), time.Now().Add(bookInterval)
	return &store.Batch{Notes: map[string][]byte{bookNote: n.book}}
}

// endSession hangs up, stores what is left, and adds any failure to cause.
func (n *Node) endSession(s *session, cause error) (SyncResult, error) {
	s.peers.Close()
	n.mu.Lock()
	defer n.mu.Unlock()
	n.session, n.lastOpts = nil, &s.opts
	if n.err != nil {
		return SyncResult{}, n.err
	}
	s.bookDue = time.Time{}
	n.scanner.HangUp()
	if err := n.step(cmp.Or(n.bookIfDue(s), new(store.Batch))); err != nil {
		return SyncResult{}, errors.Join(cause, err)
	}
	result := n.syncResult(s)
	if err := n.restartScanner(scan.Config{}); err != nil {
		return SyncResult{}, errors.Join(cause, err)
	}
	return result, cause
}
