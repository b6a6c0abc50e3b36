package spvnode

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/session"
	"github.com/spvnode/spvnode/internal/text/advice"
)

// An outcome is what a session came to.
type outcome struct {
	SyncResult
	stats scan.Stats
}

// Sync brings the wallet up to the best tip of its peers, takes their matching
// mempools where they offer them, and returns. With nothing watched it takes
// headers only. If it fails or ctx ends, the next call resumes where it stopped.
func (n *Node) Sync(ctx context.Context, opts SyncOptions) (SyncResult, error) {
	result, err := n.sync(ctx, opts)
	return result.SyncResult, err
}

func (n *Node) sync(ctx context.Context, opts SyncOptions) (outcome, error) {
	return n.connect(ctx, opts, func(s *session.Session) (bool, error) {
		switch {
		case s.Done():
			return true, nil
		case n.scanner.Hopeless() && n.scanner.Unserved():
			return true, kindError{ErrUnserved, n.scanner.Obstacle()}
		case n.scanner.Hopeless():
			return true, n.scanner.Obstacle()
		case s.Stalled():
			return true, fmt.Errorf("no progress for %v: %w", opts.timeout(), n.scanner.Obstacle())
		}
		return false, nil
	})
}

// Run follows the chain and the mempool, through peers coming and going, until
// ctx ends or the node is closed; it then returns nil. It fails only for wrong
// options or a store that cannot be written.
func (n *Node) Run(ctx context.Context, opts SyncOptions) error {
	warned := false
	_, err := n.connect(ctx, opts, func(s *session.Session) (bool, error) {
		stuck := s.Stuck()
		if stuck && !warned {
			n.log.Warn("not synced, and still trying: " + advice.Text(n.scanner.Obstacle()))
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

// connect feeds the scanner from peers until over, which has the node to itself,
// says that it is over.
func (n *Node) connect(ctx context.Context, opts SyncOptions, over func(*session.Session) (bool, error)) (outcome, error) {
	var s *session.Session // must be ended even if the node fails as it begins
	err := n.do(func() (err error) {
		s, err = n.beginSession(opts)
		return err
	})
	if s == nil {
		return outcome{}, err
	}
	defer s.End()
	for done := false; !done && err == nil; {
		events, ok := s.Next(ctx, n.closed)
		if !ok {
			return n.endSession(s, cmp.Or(ctx.Err(), errClosed))
		}
		done, err = locked(n, func() (bool, error) {
			s.Feed(events)
			if err := n.step(s.BookIfDue()); err != nil {
				return false, err
			}
			return over(s)
		})
	}
	return n.endSession(s, err)
}

func (n *Node) beginSession(opts SyncOptions) (*session.Session, error) {
	if n.session != nil {
		return nil, errors.New("the node is already syncing")
	}
	if err := opts.check(); err != nil {
		return nil, invalid(err)
	}
	if err := n.ledger.Load(); err != nil { // now, while damage can still be repaired
		return nil, err
	}
	peers, cfg, err := n.dialer.dial(opts)
	if err != nil {
		return nil, invalid(err)
	}
	keep := max(cmp.Or(opts.KeepFilters, defaultKeepFilters), 0)
	if keep > 0 {
		cfg.KeptFilter = n.store.Filter
	}
	n.store.KeepFilters(keep)
	if err := n.restartScanner(cfg); err != nil {
		peers.Close()
		return nil, err
	}
	n.session = session.New(peers, n.scanner, opts.timeout())
	n.dialer.lastOpts = &opts
	return n.session, nil
}

// endSession hangs up, stores what is left, and adds any failure to cause.
func (n *Node) endSession(s *session.Session, cause error) (outcome, error) {
	book := s.Disconnect()
	n.mu.Lock()
	defer n.mu.Unlock()
	n.session, n.dialer.book = nil, book
	if n.err != nil {
		return outcome{}, n.err
	}
	n.scanner.HangUp()
	if err := n.step(session.BookBatch(book)); err != nil {
		return outcome{}, errors.Join(cause, err)
	}
	result := n.outcomeOf(s)
	if err := n.restartScanner(scan.Config{}); err != nil {
		return outcome{}, errors.Join(cause, err)
	}
	return result, cause
}

func (n *Node) outcomeOf(s *session.Session) outcome {
	scanner, height := n.scanner.Status(), n.scanner.Scanned("")
	return outcome{SyncResult{
		Height: height, Hash: n.chain.Hash(height).String(), Mode: cmp.Or(Mode(scanner.Mode), n.dialer.lastOpts.Mode),
		Stale: n.chain.Stale(time.Now()), Traffic: traffic(s.Traffic()),
		Seconds: s.Age().Seconds(), Work: work(scanner.Stats), Faults: faults(scanner.Faults),
	}, scanner.Stats}
}
