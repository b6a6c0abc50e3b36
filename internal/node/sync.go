package node

import (
	"context"
	"errors"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/p2p"
)

// SyncOptions say whom to sync from, and how.
type SyncOptions struct {
	Scan        scan.Config   // but for what the node knows: Tweak, Named and KeptFilter
	Peers       p2p.Config    // likewise: Net, Peers, Services, Book, Relay and Log
	KeepFilters int64         // bytes of compact filters
	Timeout     time.Duration // without progress
}

// A RunResult is what a run came to.
type RunResult struct {
	Height  int32 // up to which blocks are scanned
	Hash    chainhash.Hash
	Stale   bool
	Scan    scan.Report
	Traffic p2p.Traffic
	Took    time.Duration
}

// Sync runs until the peers have nothing more to tell. The result is nil if the run
// never began, or could not be stored.
func (n *Node) Sync(ctx context.Context, options SyncOptions) (*RunResult, error) {
	return n.runUntil(ctx, options, (*State).syncIsOver)
}

// Run follows the chain until ctx ends or the node is closed, and then returns nil.
func (n *Node) Run(ctx context.Context, options SyncOptions) error {
	stopDeriving := n.startDeriving(ctx)
	defer stopDeriving()
	warned := false
	_, err := n.runUntil(ctx, options, func(s *State) (bool, error) {
		reason := s.whyStuck()
		if reason != "" && !warned {
			n.Log.Warn("not synced, and still trying: " + reason)
		}
		warned = reason != ""
		return false, nil
	})
	if err == ctx.Err() || err == ErrClosed { //nolint:errorlint // joined with a failure to store, they are errors
		return nil
	}
	return err
}

// Refresh has a running node ask its peers for their tips and mempools again.
func (n *Node) Refresh() error {
	return n.UpdateLazily(func(s *State, _ *store.Batch) error {
		if !s.Running() {
			return Invalid(errors.New("the node has no peers to ask, as it is not running"))
		}
		s.Scanner.Refresh()
		return nil
	})
}

// Running reports whether Sync or Run is under way.
func (s *State) Running() bool { return s.run != nil }

// Traffic returns the bytes of the run under way.
func (s *State) Traffic() p2p.Traffic {
	if s.run == nil {
		return p2p.Traffic{}
	}
	return s.run.peers.Traffic()
}

// runUntil feeds the scanner from peers until isOver, which is called under the lock
// after each step, says so or fails.
func (n *Node) runUntil(
	ctx context.Context, options SyncOptions, isOver func(*State) (bool, error),
) (*RunResult, error) {
	r := &run{options: options, started: time.Now(), ended: make(chan struct{})}
	peers, err := n.beginRun(r)
	if err != nil {
		r.hangUps.Wait()
		return nil, err
	}
	defer close(r.ended)
	running, cancel := n.untilClosed(ctx)
	defer cancel()
	ticker := time.NewTicker(tick)
	defer ticker.Stop()

	for over := false; !over; {
		in, err := nextInput(running, peers, ticker.C)
		if err != nil {
			return n.endRun(r, peers, whyEnded(ctx))
		}
		n.mu.Lock()
		over, err = n.advance(r, in, isOver)
		peers = r.peers
		n.mu.Unlock()
		if err != nil && !errors.Is(err, errRepaired) {
			return n.endRun(r, peers, err)
		}
	}
	return n.endRun(r, peers, nil)
}

// whyEnded says what ended a context made by [Node.untilClosed] from ctx.
func whyEnded(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return ErrClosed
}

// advance takes one step of a run. The caller holds the lock.
func (n *Node) advance(r *run, in input, isOver func(*State) (bool, error)) (bool, error) {
	var over bool
	err := n.use(func(s *State) error {
		eventsBefore := s.Events.Last()
		r.feed(s.Scanner, in)
		if err := s.step(r.addressBookIfDue()); err != nil {
			return err
		}
		if r.shouldWake(in, s.Fresh()) || s.Events.Last() != eventsBefore {
			n.waiters.wake()
		}
		var err error
		over, err = isOver(s)
		return err
	})
	return resultOrError(over, err)
}

// addressBookIfDue returns a batch with the peers' addresses if it is time to store them.
func (r *run) addressBookIfDue() *store.Batch {
	now := time.Now()
	if now.Before(r.addressBookDue) {
		return nil
	}
	r.addressBookDue = now.Add(addressBookInterval)
	b := newBatch()
	b.Notes[peersNote] = r.peers.Book()
	return b
}

// beginRun starts to connect. Unless it fails, the run must be ended.
func (n *Node) beginRun(r *run) (*p2p.Manager, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.isClosing() {
		return nil, ErrClosed
	}
	if n.shared.run != nil {
		return nil, errors.New("the node is already syncing")
	}
	err := n.read(func(s *State) error {
		if r.connected { // before a repair
			r.disconnect()
		}
		if err := s.Ledger.Load(); err != nil {
			return err
		}
		return s.connect(r)
	})
	if err != nil {
		if r.connected {
			r.disconnect()
		}
		return nil, err
	}
	n.shared.run = r
	n.shared.lastOptions = &r.options
	n.waiters.wake()
	return r.peers, nil
}

// connect gives a run its peers, and the state a scanner for them.
func (s *State) connect(r *run) error {
	peersConfig := r.options.Peers
	peersConfig.Net = s.Params
	strangers := r.options.Scan.Strangers()
	peersConfig.Peers = strangers.Count
	peersConfig.Services = strangers.Services
	peersConfig.Book = s.addressBook
	peersConfig.Relay = true
	peersConfig.Log = s.log
	hooks.Set(&peersConfig, s.hooks)
	peers, err := p2p.Start(peersConfig)
	if err != nil {
		return Invalid(err)
	}
	r.peers = peers
	r.connected = true
	r.addressBookDue = time.Now().Add(addressBookInterval)

	scanConfig := r.options.Scan
	scanConfig.Tweak = s.tweak
	scanConfig.Named = peers.Named()
	if r.options.KeepFilters > 0 {
		scanConfig.KeptFilter = s.Store.Filter
	}
	s.Store.KeepFilters(r.options.KeepFilters)
	if err := s.restartScanner(scanConfig); err != nil {
		return err
	}
	for _, change := range r.peerChanges {
		if err := s.applyPeerChange(r, change); err != nil {
			return err
		}
	}
	return nil
}

// endRun hangs up, stores what is left, and adds any failure to cause.
func (n *Node) endRun(r *run, peers *p2p.Manager, cause error) (*RunResult, error) {
	n.mu.Lock()
	r.connected = false
	n.mu.Unlock()
	peers.Close() // this may take a moment, so not under the lock
	defer r.hangUps.Wait()

	n.mu.Lock()
	defer n.mu.Unlock()
	r.disconnect() // a repair may have connected again
	n.shared.run = nil
	defer n.waiters.wake()
	if n.err != nil {
		return nil, n.err
	}
	var result *RunResult
	err := n.use(func(s *State) error {
		s.Scanner.HangUp()
		s.addressBook = r.peers.Book()
		b := newBatch()
		b.Notes[peersNote] = s.addressBook
		if err := s.step(b); err != nil {
			return err
		}
		result = s.resultOf(r)
		return s.restartScanner(scan.Config{})
	})
	if err != nil {
		return nil, errors.Join(cause, err)
	}
	return result, cause
}

func (s *State) resultOf(r *run) *RunResult {
	height := s.Scanner.SyncStatus("").Scanned
	return &RunResult{
		Height:  height,
		Hash:    s.Chain.Hash(height),
		Stale:   s.Chain.Stale(time.Now()),
		Scan:    s.Scanner.Report(),
		Traffic: r.peers.Traffic(),
		Took:    time.Since(r.started),
	}
}
