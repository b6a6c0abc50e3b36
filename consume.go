package spvnode

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spvnode/spvnode/internal/store"
)

// After a failure an event is tried again this soon, and then half as often each time.
const (
	firstRetry   = time.Second
	longestRetry = 5 * time.Minute
)

// cursorNotes begins the names of the notes that hold the last event each consumer took.
const cursorNotes = store.Lasting + "consumer/"

// A Backlog is what a [Consumer] has still to take.
type Backlog struct {
	Events  uint64 `json:"events"`
	Problem string `json:"problem,omitempty"` // why the oldest of them last failed
}

// A Consumer is a named reader of events whose place is stored, so that it gets
// each event at least once and in order, also across restarts.
type Consumer struct {
	n    *Node
	name string
}

// A cursor is a consumer's state.
type cursor struct {
	taken   uint64
	problem string
	running bool
}

func loadCursors(notes map[string][]byte, lastEvent uint64) map[string]*cursor {
	cursors := make(map[string]*cursor)
	for key, value := range notes {
		if name, ok := strings.CutPrefix(key, cursorNotes); ok && len(value) == 8 {
			cursors[name] = &cursor{taken: min(binary.BigEndian.Uint64(value), lastEvent)}
		}
	}
	return cursors
}

func (n *Node) backlogs() map[string]Backlog {
	var backlogs map[string]Backlog
	for name, c := range n.cursors {
		if backlogs == nil {
			backlogs = make(map[string]Backlog)
		}
		backlogs[name] = Backlog{n.lastEvent - c.taken, c.problem}
	}
	return backlogs
}

// Consumer returns the consumer of that name. A new one begins with the next event.
// [Status.Backlogs] shows how far behind each is.
func (n *Node) Consumer(name string) (*Consumer, error) {
	if name == "" {
		return nil, invalid(errors.New("a consumer needs a name"))
	}
	return locked(n, func() (*Consumer, error) {
		c := &Consumer{n, name}
		if n.cursors[name] != nil {
			return c, nil
		}
		n.cursors[name] = new(cursor)
		return c, c.advance(n.lastEvent)
	})
}

func (c *Consumer) advance(taken uint64) error {
	at := c.n.cursors[c.name]
	at.taken, at.problem = taken, ""
	return c.n.store.PutNote(cursorNotes+c.name, binary.BigEndian.AppendUint64(nil, taken))
}

// Run calls take with each event until ctx ends or the node is closed, and then
// returns nil. An event for which take fails is given again after a second, then
// after two, and so on up to five minutes. The scan never waits for it. A consumer
// that is over 100,000 events behind misses the oldest, with a warning in the log.
func (c *Consumer) Run(ctx context.Context, take func(context.Context, Event) error) error {
	n := c.n
	taken, err := locked(n, func() (uint64, error) {
		at := n.cursors[c.name]
		if at.running {
			return 0, invalid(fmt.Errorf("the consumer %q is already running", c.name))
		}
		at.running = true
		return at.taken, nil
	})
	if err != nil {
		return err
	}
	defer c.update(func(at *cursor) { at.running = false })
	for {
		for event, failure := range n.Events(ctx, taken) {
			if err = failure; err != nil || !c.insist(ctx, event, take) {
				break
			}
			taken = event.ID
			if err = n.do(func() error { return c.advance(taken) }); err != nil {
				break
			}
		}
		lost, ok := errors.AsType[lostEvents](err)
		if !ok || lost.next <= taken+1 {
			break
		}
		n.log.Warn(fmt.Sprintf("events %d to %d are no longer stored, so %s misses them: read the history afresh", taken+1, lost.next-1, c.name))
		taken = lost.next - 1
		if err = n.do(func() error { return c.advance(taken) }); err != nil {
			break
		}
	}
	if errors.Is(err, errClosed) {
		return nil
	}
	if err != nil {
		c.update(func(at *cursor) { at.problem = err.Error() })
	}
	return err
}

// insist gives take an event until it succeeds, and reports whether it did.
func (c *Consumer) insist(ctx context.Context, event Event, take func(context.Context, Event) error) bool {
	for pause := firstRetry; ctx.Err() == nil; pause = min(2*pause, longestRetry) {
		err := take(ctx, event)
		if err == nil || ctx.Err() != nil {
			return err == nil
		}
		c.update(func(at *cursor) { at.problem = err.Error() })
		c.n.log.Warn(fmt.Sprintf("%s did not take event %d, which is tried again in %v: %v", c.name, event.ID, pause, err))
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		case <-c.n.closed:
			return false
		}
	}
	return false
}

func (c *Consumer) update(change func(*cursor)) {
	c.n.mu.Lock()
	defer c.n.mu.Unlock()
	if at := c.n.cursors[c.name]; at != nil {
		change(at)
	}
}
