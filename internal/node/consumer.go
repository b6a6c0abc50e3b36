package node

import (
	"context"
	"errors"
	"fmt"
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
		if err != nil && !errors.Is(err, errRepaired) {
			c.noteProblem(err)
			return err
		}
	}
}

// takeSome waits for events after the cursor and gives them to take, or passes over
// those that are lost.
func (c *Consumer) takeSome(ctx context.Context, take TakeFunc) error {
	page, log, err := c.node.nextEvents(ctx, c.cursor.Taken)
	if lost, ok := errors.AsType[events.LostError](err); ok && lost.Next > lost.After+1 {
		c.node.Log.Warn(fmt.Sprintf("events %d to %d are no longer stored, so %s misses them: read the history afresh",
			lost.After+1, lost.Next-1, c.cursor.Name))
		return c.advance(log, lost.Next-1)
	}
	if err != nil {
		return err
	}
	for _, event := range page {
		if !c.deliver(ctx, event, take) {
			return nil
		}
		if err := c.advance(log, event.ID); err != nil {
			return err
		}
	}
	return nil
}

// deliver gives take an event until it succeeds, and reports whether it did.
func (c *Consumer) deliver(ctx context.Context, event events.Event, take TakeFunc) bool {
	for pause := firstRetry; ctx.Err() == nil && !c.node.isClosing(); pause = min(2*pause, longestRetry) {
		err := take(ctx, event)
		if err == nil {
			return true
		}
		if ctx.Err() != nil {
			return false
		}
		c.noteProblem(err)
		c.node.Log.Warn(fmt.Sprintf("%s did not take event %d, which is tried again in %v: %v",
			c.cursor.Name, event.ID, pause, err))
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		case <-c.node.closing:
		}
	}
	return false
}

func (c *Consumer) advance(log *events.Log, taken uint64) error {
	return c.node.useLog(log, func(s *State) error { return s.fail(log.Advance(c.cursor, taken)) })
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
