package node

import (
	"context"
	"errors"
	"time"

	"github.com/spvnode/spvnode/internal/store"
)

// Read calls f under the lock, so f must be quick. If f meets damage in the store,
// that is repaired and f runs again: it must change nothing, and keep no part of
// the state that can change.
func Read[T any](n *Node, f func(*State) (T, error)) (T, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	var result T
	err := n.read(func(s *State) (err error) {
		result, err = f(s)
		return err
	})
	return resultOrError(result, err)
}

// Update calls f once, under the lock, so f must be quick. It changes the state in
// memory, and adds to the batch whatever the ledger and the scanner do not report
// themselves. All of it is then stored in one write. If f returns an error, it must
// have changed nothing.
//
// The ledger's transactions and the labels are loaded first, so that any damage to them
// is repaired before f runs.
func Update[T any](n *Node, f func(*State, *store.Batch) (T, error)) (T, error) {
	if err := n.Read(func(s *State) error { return errors.Join(s.Ledger.Load(), s.Labels.Load()) }); err != nil {
		var none T
		return none, err
	}
	return UpdateLazily(n, f)
}

// UpdateLazily is [Update] for a change that seldom needs the ledger's transactions,
// and should not cost a short-lived process the time to load them.
func UpdateLazily[T any](n *Node, f func(*State, *store.Batch) (T, error)) (T, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	var result T
	err := n.use(func(s *State) (err error) {
		b := newBatch()
		result, err = f(s, b)
		if err != nil {
			return err
		}
		return s.step(b)
	})
	if err == nil {
		n.waiters.wake()
	}
	return resultOrError(result, err)
}

// ErrOutdated is what the last stage of [UpdateInStages] returns to start them again.
var ErrOutdated = errors.New("the wallet kept changing while this was prepared: try again")

// maxAttempts is how often [UpdateInStages] goes through the stages.
const maxAttempts = 8

// UpdateInStages is [Update] for a change that is slow to work out. It reads a
// snapshot as [Read] does, calls work without the lock, and hands what that made to
// commit, as Update does. The state may have changed meanwhile: if that spoils the
// work, commit returns [ErrOutdated].
//
// work's context also ends when the node is closed.
func UpdateInStages[S, W, T any](
	ctx context.Context,
	n *Node,
	snapshot func(*State) (S, error),
	work func(context.Context, S) (W, error),
	commit func(*State, *store.Batch, W) (T, error),
) (T, error) {
	ctx, cancel := n.untilClosed(ctx)
	defer cancel()
	var none T
	for range maxAttempts {
		taken, err := Read(n, snapshot)
		if err != nil {
			return none, err
		}
		worked, err := work(ctx, taken)
		if ctx.Err() != nil {
			return none, context.Cause(ctx)
		}
		if err != nil {
			return none, err
		}
		result, err := Update(n, func(s *State, b *store.Batch) (T, error) { return commit(s, b, worked) })
		if !errors.Is(err, ErrOutdated) {
			return result, err
		}
	}
	return none, ErrOutdated
}

// Read is the function [Read] without a result.
func (n *Node) Read(f func(*State) error) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.read(f)
}

// Update is the function [Update] without a result.
func (n *Node) Update(f func(*State, *store.Batch) error) error {
	_, err := Update(n, withoutResult(f))
	return err
}

// UpdateLazily is the function [UpdateLazily] without a result.
func (n *Node) UpdateLazily(f func(*State, *store.Batch) error) error {
	_, err := UpdateLazily(n, withoutResult(f))
	return err
}

func withoutResult(f func(*State, *store.Batch) error) func(*State, *store.Batch) (struct{}, error) {
	return func(s *State, b *store.Batch) (struct{}, error) { return struct{}{}, f(s, b) }
}

func resultOrError[T any](result T, err error) (T, error) {
	if err != nil {
		var none T
		return none, err
	}
	return result, nil
}

// untilClosed returns a context that also ends, with [ErrClosed], when the node is closed.
func (n *Node) untilClosed(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		select {
		case <-n.closing:
			cancel(ErrClosed)
		case <-ctx.Done():
		}
	}()
	return ctx, func() { cancel(nil) }
}

// lockAndUse is [Node.use] for a caller without the lock.
func (n *Node) lockAndUse(f func(*State) error) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.use(f)
}

// read is [Node.use], again after each repair. The caller holds the lock.
func (n *Node) read(f func(*State) error) error {
	for {
		if err := n.use(f); !errors.Is(err, errRepaired) {
			return err
		}
	}
}

// use calls f once, unless the node has failed or is closed. If that leaves the state
// unusable, it repairs the store and returns errRepaired, or else fails the node.
// The caller holds the lock.
func (n *Node) use(f func(*State) error) error {
	if n.err != nil {
		return n.err
	}
	n.state.Scanner.Clock(time.Now()) // the machine may have slept since the last step
	err := f(n.state)
	failure := n.state.failure()
	if failure == nil {
		return err
	}
	if errors.Is(failure, store.ErrDamaged) {
		failure = n.repair(failure)
	}
	if failure != nil {
		n.fail(failure)
		return failure
	}
	return errRepaired
}
