package node

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/spvnode/spvnode/internal/events"
)

// After a failure an event is tried again this soon, and then half as often each time.
const (
	firstRetry   = time.Second
	longestRetry = 5 * time.Minute
)

// A Consumer is a named reader of events whose place is stored.
type Consumer struct {
	node   *Node
	cursor *events.Cursor // guarded by the node's lock
}

// A RetryError is a failure of a [TakeFunc] that says when to try again.
type RetryError struct {
	Err error

	// Delay is given the usual pause, and returns the one to make, or [UntilMoved].
	Delay func(usual time.Duration) time.Duration
}

func (e RetryError) Error() string { return e.Err.Error() }
func (e RetryError) Unwrap() error { return e.Err }

// UntilMoved is a pause that only [Node.MoveConsumer] ends.
const UntilMoved time.Duration = math.MaxInt64

// A TakeFunc handles one event. If it fails, it is given the event again.
type TakeFunc func(context.Context, events.Event) error

// Consumer returns the consumer of that name. A new one begins with the next event.
func (n *Node) Consumer(name string) (*Consumer, error) {
	c := &Consumer{node: n}
	err := n.lockAndUse(func(s *State) (err error) {
		c.cursor, err = s.Events.Cursor(name)
		return s.fail(err)
	})
	return resultOrError(c, err)
}

// Run calls take with each event until ctx ends or the node is closed, and then
// returns nil.
func (c *Consumer) Run(ctx context.Context, take TakeFunc) error {
	err := c.node.lockAndUse(func(*State) error {
		if err := c.cursor.Claim(); err != nil {
			return Invalid(err)
		}
		return nil
	})
	if errors.Is(err, ErrClosed) {
		return nil
	}
	if err != nil {
		return err
	}
	defer c.changeCursor(c.cursor.Release)

	for {
		err := c.takeSome(ctx, take)
		if ctx.Err() != nil || c.node.isClosing() {
			return nil
		}
		if err != nil && !errors.Is(err, errRepaired) && !errors.Is(err, errMoved) {
			c.noteProblem(err)
			return err
		}
	}
}

// errMoved means that the consumer's place was changed while it was taking events.
var errMoved = errors.New("the consumer was moved")

// takeSome waits for events after the cursor and gives them to take, or passes over
// those that are lost.
func (c *Consumer) takeSome(ctx context.Context, take TakeFunc) error {
	var moves int
	var taken uint64
	page, log, err := c.node.nextEvents(ctx, func(*events.Log) (uint64, error) {
		moves = c.cursor.Moves()
		taken = c.cursor.Taken()
		return taken, nil
	})
	if lost, ok := errors.AsType[events.LostError](err); ok && lost.Missing > 0 {
		c.node.Log.Warn(fmt.Sprintf("events %d to %d are no longer stored, so %s misses them: read the history afresh",
			log.ID(taken+1), log.ID(taken+lost.Missing), c.cursor.Name))
		return c.advance(log, moves, taken+lost.Missing)
	}
	if err != nil {
		return err
	}
	for _, event := range page {
		if err := c.deliver(ctx, moves, event, take); err != nil {
			return err
		}
		if err := c.advance(log, moves, event.Number); err != nil {
			return err
		}
	}
	return nil
}

// deliver gives take an event until it succeeds, or the cursor is moved.
func (c *Consumer) deliver(ctx context.Context, moves int, event events.Event, take TakeFunc) error {
	for usual := firstRetry; ; usual = min(2*usual, longestRetry) {
		if ctx.Err() != nil || c.node.isClosing() {
			return ErrClosed
		}
		failure := take(ctx, event)
		if failure == nil || ctx.Err() != nil {
			return failure
		}
		c.changeCursor(func() {
			if c.checkUnmoved(moves) == nil { // or the event may have been skipped meanwhile
				c.cursor.Problem = failure.Error()
			}
		})
		delay := usual
		if retry, ok := errors.AsType[RetryError](failure); ok {
			delay = retry.Delay(usual)
		}
		outlook := "is tried again in " + delay.Round(time.Second/10).String()
		if delay == UntilMoved {
			outlook = "waits"
		}
		c.node.Log.Warn(fmt.Sprintf("%s did not take event %d, which %s: %v", c.cursor.Name, event.ID, outlook, failure))
		if err := c.pause(ctx, moves, delay); err != nil {
			return err
		}
	}
}

// pause returns nil once the delay has passed, and errMoved if the cursor is moved first.
func (c *Consumer) pause(ctx context.Context, moves int, delay time.Duration) error {
	if delay != UntilMoved {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, delay)
		defer cancel()
	}
	err := c.node.Wait(ctx, func(*State) (bool, error) { return false, c.checkUnmoved(moves) })
	if errors.Is(err, context.DeadlineExceeded) {
		return nil
	}
	return err
}

// checkUnmoved is called under the lock.
func (c *Consumer) checkUnmoved(moves int) error {
	if c.cursor.Moves() != moves {
		return errMoved
	}
	return nil
}

func (c *Consumer) advance(log *events.Log, moves int, taken uint64) error {
	return c.node.useLog(log, func(s *State) error {
		if err := c.checkUnmoved(moves); err != nil {
			return err
		}
		return s.fail(log.Advance(c.cursor, taken))
	})
}

func (c *Consumer) noteProblem(err error) {
	c.changeCursor(func() { c.cursor.Problem = err.Error() })
}

// changeCursor calls change under the lock, even if the node has failed.
func (c *Consumer) changeCursor(change func()) {
	c.node.mu.Lock()
	defer c.node.mu.Unlock()
	change()
}
