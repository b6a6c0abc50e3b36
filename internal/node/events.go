package node

import (
	"context"
	"errors"
	"iter"

	"github.com/spvnode/spvnode/internal/events"
	"github.com/spvnode/spvnode/internal/store"
)

// SetSettledDepth sets how many confirmations bring a settled event; 0 for none.
func (n *Node) SetSettledDepth(confirmations int32) error {
	current, err := Read(n, func(s *State) (int32, error) { return s.builder.SettledDepth(), nil })
	if err != nil || current == confirmations {
		return err
	}
	return n.Update(func(s *State, b *store.Batch) error {
		s.settled.set(b, confirmations)
		return nil
	})
}

// Events yields the events after the one with the given ID, and then new ones as
// they happen, until ctx ends or the node is closed.
func (n *Node) Events(ctx context.Context, after uint64) iter.Seq2[events.Event, error] {
	return func(yield func(events.Event, error) bool) {
		last := events.Event{ID: after}
		repairs := -1 // of the node, when last.Number was found
		position := func(log *events.Log) (uint64, error) {
			// A restore may change an event's ID, and a repair may give its number to another.
			if repairs == n.repairs {
				return last.Number, nil
			}
			var err error
			last.Number, err = log.Number(last.ID)
			repairs = n.repairs
			return last.Number, err
		}
		for {
			page, _, err := n.nextEvents(ctx, position)
			if ctx.Err() != nil || n.isClosing() {
				return
			}
			if err != nil {
				yield(events.Event{}, err)
				return
			}
			for _, event := range page {
				if !yield(event, nil) {
					return
				}
				last = event
			}
		}
	}
}

// nextEvents waits for events after the one whose number position gives, and returns some,
// with the log that they are from. position is called under the lock, and the events
// are read without it.
func (n *Node) nextEvents(
	ctx context.Context, position func(*events.Log) (uint64, error),
) ([]events.Event, *events.Log, error) {
	for {
		var log *events.Log
		var reader events.Reader
		var after uint64
		err := n.Wait(ctx, func(s *State) (bool, error) {
			log = s.Events
			reader = log.Reader()
			var err error
			after, err = position(log)
			return after != log.Last(), err
		})
		if err != nil {
			return nil, nil, err
		}
		page, readErr := reader.After(after)
		if readErr == nil {
			return page, log, nil
		}
		err = n.readFailed(log, readErr)
		if !errors.Is(err, errRepaired) {
			return nil, log, err
		}
	}
}

// readFailed has any damage repaired that a read without the lock met in log's store. It
// returns errRepaired if the read is worth trying again.
func (n *Node) readFailed(log *events.Log, readErr error) error {
	return n.useLog(log, func(s *State) error {
		if errors.Is(readErr, store.ErrDamaged) {
			return s.fail(readErr)
		}
		return readErr
	})
}

// currentStore returns the store and its log, for work without the lock.
func (n *Node) currentStore() (disk *store.Store, log *events.Log, err error) {
	err = n.Read(func(s *State) error {
		disk = s.Store
		log = s.Events
		return nil
	})
	return disk, log, err
}

// useLog calls f under the lock, unless a repair has replaced log: event numbers from
// before may then be those of other events.
func (n *Node) useLog(log *events.Log, f func(*State) error) error {
	return n.lockAndUse(func(s *State) error {
		if s.Events != log {
			return errRepaired
		}
		return f(s)
	})
}

// MakeEventsDurable has the events up to the one with that ID survive a power cut. Call
// it before telling a client of an ID, or that could be given to another event.
func (n *Node) MakeEventsDurable(id uint64) error {
	if id <= n.durableEventID.Load() {
		return nil
	}
	for {
		disk, log, err := n.currentStore()
		if err != nil {
			return err
		}
		syncErr := disk.Sync() // without the lock
		err = n.useLog(log, func(*State) error { return syncErr })
		if err == nil {
			n.durableEventID.Store(id)
		}
		if !errors.Is(err, errRepaired) {
			return err
		}
	}
}
