package node

import (
	"errors"
	"fmt"

	"github.com/spvnode/spvnode/internal/events"
)

// A ConsumerPlace says how far a consumer has come.
type ConsumerPlace struct {
	Name    string
	Next    uint64 // the ID of the next event that it takes, which may be yet to happen
	Waiting uint64 // how many events it has still to take
	Problem string // why the next of them was not taken
}

// ConsumerPlaces returns the place of every consumer, in no order.
func (n *Node) ConsumerPlaces() ([]ConsumerPlace, error) {
	return Read(n, func(s *State) ([]ConsumerPlace, error) {
		var places []ConsumerPlace
		for cursor, waiting := range s.Events.Backlogs {
			places = append(places, ConsumerPlace{
				Name:    cursor.Name,
				Next:    s.Events.ID(cursor.Taken() + 1),
				Waiting: waiting,
				Problem: cursor.Problem,
			})
		}
		return places, nil
	})
}

// A Move gives the number of the last event that a consumer is to have taken, from that
// of the last that it has taken.
type Move func(log *events.Log, taken uint64) (uint64, error)

// SkipThrough passes over the waiting events up to the one with the given ID.
func SkipThrough(id uint64) Move {
	return func(log *events.Log, taken uint64) (uint64, error) {
		number, err := log.Number(id)
		if err != nil {
			return 0, errNoEvent(log, id)
		}
		if number <= taken {
			return 0, Invalid(fmt.Errorf("event %d is not waiting: it was delivered or skipped already", id))
		}
		return number, nil
	}
}

// ReplayFrom goes back to the event with the given ID, to take it and all later ones.
func ReplayFrom(id uint64) Move {
	return func(log *events.Log, taken uint64) (uint64, error) {
		number, err := log.Number(id)
		if err != nil || number == 0 {
			return 0, errNoEvent(log, id)
		}
		return min(number-1, taken), nil // going forward would lose events
	}
}

// Stay keeps a consumer's place, and only ends its pause after a failure.
func Stay(_ *events.Log, taken uint64) (uint64, error) { return taken, nil }

func errNoEvent(log *events.Log, id uint64) error {
	return NotFound(fmt.Errorf("there is no event %d: the latest is %d", id, log.ID(log.Last())))
}

// MoveConsumer changes a consumer's place. If it is running, it goes on from there at once.
func (n *Node) MoveConsumer(name string, move Move) error {
	return n.useCursor(name, func(s *State, cursor *events.Cursor) error {
		taken, err := move(s.Events, cursor.Taken())
		if err != nil {
			return err
		}
		if taken < cursor.Taken() {
			if err := checkStored(s, taken); err != nil {
				return err
			}
		}
		n.waiters.wake()
		return s.fail(s.Events.Move(cursor, taken))
	})
}

// checkStored refuses a place whose next event is no longer kept.
func checkStored(s *State, after uint64) error {
	_, err := s.Events.Reader().After(after)
	if lost, ok := errors.AsType[events.LostError](err); ok {
		return NotFound(fmt.Errorf("that event is no longer stored: the first one after it is %d", lost.Next))
	}
	return nil // the consumer repairs any damage when it meets it
}

// CopyConsumer puts the consumer named to, which may be new, in the place of another.
func (n *Node) CopyConsumer(from, to string) error {
	return n.useCursor(from, func(s *State, original *events.Cursor) error {
		return s.fail(s.Events.CopyCursor(original, to))
	})
}

// ForgetConsumer removes the place of a consumer that is not running.
func (n *Node) ForgetConsumer(name string) error {
	return n.useCursor(name, func(s *State, cursor *events.Cursor) error {
		if cursor.Claimed() {
			return Invalid(fmt.Errorf("the consumer %q is running", name))
		}
		return s.fail(s.Events.Forget(cursor))
	})
}

func (n *Node) useCursor(name string, f func(*State, *events.Cursor) error) error {
	return n.lockAndUse(func(s *State) error {
		cursor := s.Events.FindCursor(name)
		if cursor == nil {
			return NotFound(fmt.Errorf("there is no consumer named %q", name))
		}
		return f(s, cursor)
	})
}
