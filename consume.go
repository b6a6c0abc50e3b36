package spvnode

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/eventlog"
)

// After a failure an event is tried again this soon, and then half as often each time.
const (
	firstRetry   = time.Second
	longestRetry = 5 * time.Minute
)

// A Backlog is what a [Consumer] has still to take.
type Backlog struct {
	Events  uint64 `json:"events"`
	Problem string `json:"problem,omitempty"` // why the oldest of them last failed
}

func backlogs(log *eventlog.Log) (byName map[string]Backlog) {
	for c, events := range log.Backlogs {
		if byName == nil {
			byName = make(map[string]Backlog)
		}
		byName[c.Name] = Backlog{events, c.Problem}
	}
	return byName
}

// A Consumer is a named reader of events whose place is stored, so that it gets
// each event at least once and in order, also across restarts.
type Consumer struct {
	n      *Node
	cursor *eventlog.Cursor // guarded by the node's lock
}

// Consumer returns the consumer of that name. A new one begins with the next event.
// [Status.Backlogs] shows how far behind each is.
func (n *Node) Consumer(name string) (*Consumer, error) {
	if name == "" {
		return nil, invalid(errors.New("a consumer needs a name"))
	}
	return locked(n, func() (*Consumer, error) {
		cursor, err := n.events.Cursor(name)
		return &Consumer{n, cursor}, n.fail(err)
	})
}

// Run calls take with each event until ctx ends or the node is closed, and then
// returns nil. An event for which take fails is given again after a second, then
// after two, and so on up to five minutes. The scan never waits for it. A consumer
// that is over 100,000 events behind misses the oldest, with a warning in the log.
func (c *Consumer) Run(ctx context.Context, take func(context.Context, Event) error) error {
	err := c.n.do(func() error {
		if err := c.cursor.Claim(); err != nil {
			return invalid(err)
		}
		return nil
	})
	if err == nil {
		defer c.update(c.cursor.Release)
		if err = c.follow(ctx, take); err != nil {
			c.noteProblem(err)
		}
	}
	if errors.Is(err, errClosed) {
		return nil
	}
	return err
}

// errRepaired means that event numbers from before may now be those of other events.
var errRepaired = errors.New("the store was repaired")

func (c *Consumer) follow(ctx context.Context, take func(context.Context, Event) error) error {
	for ctx.Err() == nil {
		if err := c.takeSome(ctx, take); err != nil && !errors.Is(err, errRepaired) {
			return err
		}
	}
	return nil
}

// takeSome gives take some events after the cursor, passes over those that are lost,
// or waits for more.
func (c *Consumer) takeSome(ctx context.Context, take func(context.Context, Event) error) error {
	var log *eventlog.Log
	var taken uint64
	reader, err := locked(c.n, func() (eventlog.Reader, error) {
		select {
		case <-c.n.closed: // Close may still be waiting for a session
			return eventlog.Reader{}, errClosed
		default:
		}
		log, taken = c.n.events, c.cursor.Taken()
		return log.Reader(), nil
	})
	if err != nil {
		return err
	}
	events, err := readEvents(reader, taken)
	if lost, ok := errors.AsType[eventlog.LostError](err); ok && lost.Next > taken+1 {
		c.n.log.Warn(fmt.Sprintf("events %d to %d are no longer stored, so %s misses them: read the history afresh", taken+1, lost.Next-1, c.cursor.Name))
		return c.advance(log, lost.Next-1)
	} else if err != nil {
		return c.within(log, func() error { return err }) // a repair or Close may be the cause
	}
	if len(events) == 0 {
		c.n.awaitEvents(ctx, reader.Outdated)
	}
	for _, event := range events {
		if !c.insist(ctx, event, take) {
			break
		}
		if err := c.advance(log, event.ID); err != nil {
			return err
		}
	}
	return nil
}

// insist gives take an event until it succeeds, and reports whether it did.
func (c *Consumer) insist(ctx context.Context, event Event, take func(context.Context, Event) error) bool {
	for pause := firstRetry; ctx.Err() == nil; pause = min(2*pause, longestRetry) {
		err := take(ctx, event)
		if err == nil || ctx.Err() != nil {
			return err == nil
		}
		c.noteProblem(err)
		c.n.log.Warn(fmt.Sprintf("%s did not take event %d, which is tried again in %v: %v", c.cursor.Name, event.ID, pause, err))
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		case <-c.n.closed:
			return false
		}
	}
	return false
}

func (c *Consumer) advance(log *eventlog.Log, taken uint64) error {
	return c.within(log, func() error { return c.n.fail(log.Advance(c.cursor, taken)) })
}

// within runs f with the node to itself, unless a repair has replaced log.
func (c *Consumer) within(log *eventlog.Log, f func() error) error {
	return c.n.do(func() error {
		if c.n.events != log {
			return errRepaired
		}
		return f()
	})
}

func (c *Consumer) noteProblem(err error) { c.update(func() { c.cursor.Problem = err.Error() }) }

// update changes the cursor, even if the node has failed.
func (c *Consumer) update(change func()) {
	c.n.mu.Lock()
	defer c.n.mu.Unlock()
	change()
}
