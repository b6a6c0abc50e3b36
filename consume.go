package spvnode

import (
	"context"
	"errors"

	"github.com/spvnode/spvnode/internal/events"
	"github.com/spvnode/spvnode/internal/node"
)

// A Backlog is what a [Consumer] has still to take.
type Backlog struct {
	Events  uint64 `json:"events"`
	Problem string `json:"problem,omitempty"` // why the oldest of them last failed
}

// backlogs returns nil if there is no consumer.
func backlogs(log *events.Log) map[string]Backlog {
	var byName map[string]Backlog
	for cursor, waiting := range log.Backlogs {
		if byName == nil {
			byName = make(map[string]Backlog)
		}
		byName[cursor.Name] = Backlog{Events: waiting, Problem: cursor.Problem}
	}
	return byName
}

// A Consumer is a named reader of events whose place is stored, so that it gets
// each event at least once and in order, also across restarts.
type Consumer struct{ engine *node.Consumer }

// Consumer returns the consumer of that name. A new one begins with the next event.
// [Status.Backlogs] shows how far behind each is.
func (n *Node) Consumer(name string) (*Consumer, error) {
	if name == "" {
		return nil, invalid(errors.New("a consumer needs a name"))
	}
	consumer, err := n.engine.Consumer(name)
	if err != nil {
		return nil, err
	}
	return &Consumer{engine: consumer}, nil
}

// Run calls take with each event until ctx ends or the node is closed, and then
// returns nil. An event for which take fails is given again after a second, then
// after two, and so on up to five minutes. The scan never waits for it. A consumer
// that is over 100,000 events behind misses the oldest, with a warning in the log.
func (c *Consumer) Run(ctx context.Context, take func(context.Context, Event) error) error {
	return c.engine.Run(ctx, func(ctx context.Context, event events.Event) error {
		return take(ctx, publicEvent(event))
	})
}
