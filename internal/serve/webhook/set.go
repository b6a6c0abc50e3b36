package webhook

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/node"
)

// A Set is a node's webhooks: those that it posts to, and those that only have a
// place from an earlier run. It is safe for concurrent use. Where a method takes a
// name, an empty one means the only webhook.
type Set struct {
	engine    *node.Node
	senders   []*sender
	consumers []*spvnode.Consumer // one for each sender
}

// Stored returns a set that posts nothing, to see and move the stored places.
func Stored(public *spvnode.Node) *Set { return &Set{engine: node.Of(public)} }

// Open gives each webhook its place. Call it before the node runs, so that a new one
// misses nothing.
func Open(public *spvnode.Node, configs []Config) (*Set, error) {
	set := Stored(public)
	if len(configs) == 0 {
		return set, nil
	}
	named, err := takePlaces(set.engine, configs)
	if err != nil {
		return nil, err
	}
	for _, cfg := range named {
		consumer, err := public.Consumer(consumerName(cfg.Name))
		if err != nil {
			return nil, err
		}
		set.senders = append(set.senders, newSender(cfg, set.engine.Hooks.Network))
		set.consumers = append(set.consumers, consumer)
	}
	return set, nil
}

// Run posts events until ctx ends or the node is closed. No webhook waits for another.
// If one cannot go on, all stop, and Run returns the reason.
func (set *Set) Run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	failures := make([]error, len(set.senders))
	var posting sync.WaitGroup
	for i, s := range set.senders {
		posting.Go(func() {
			defer s.client.CloseIdleConnections()
			err := set.consumers[i].Run(ctx, func(ctx context.Context, event spvnode.Event) error {
				if !s.takes(event.Type) {
					return nil
				}
				return s.post(ctx, event)
			})
			if err != nil {
				failures[i] = fmt.Errorf("webhook %s cannot go on: %w", s.Name, err)
				stop()
			}
		})
	}
	posting.Wait()
	return cmp.Or(failures...)
}

// A Webhook says how one stands.
type Webhook struct {
	Name string `json:"name"`

	// Running is set if the daemon posts to it. Only then are Origin, the URL's scheme
	// and host, and Types known.
	Running bool                `json:"running"`
	Origin  string              `json:"origin,omitempty"`
	Types   []spvnode.EventType `json:"types,omitempty"` // all, if there are none

	NextEvent uint64 `json:"next_event"`
	Waiting   uint64 `json:"waiting"`
	Problem   string `json:"problem,omitempty"` // why the next event was not taken
}

// Webhooks lists them by name.
func (set *Set) Webhooks() ([]Webhook, error) {
	places, err := set.engine.ConsumerPlaces()
	if err != nil {
		return nil, err
	}
	webhooks := []Webhook{}
	for _, place := range places {
		name, ok := NameOf(place.Name)
		if !ok {
			continue
		}
		w := Webhook{Name: name, NextEvent: place.Next, Waiting: place.Waiting, Problem: place.Problem}
		for _, s := range set.senders {
			if s.Name == name {
				w.Running = true
				w.Origin = s.origin()
				w.Types = s.Types
			}
		}
		webhooks = append(webhooks, w)
	}
	slices.SortFunc(webhooks, func(a, b Webhook) int { return cmp.Compare(a.Name, b.Name) })
	return webhooks, nil
}

// TestWebhooks is [Test] for the webhooks that the set posts to. An empty name means all.
func (set *Set) TestWebhooks(ctx context.Context, name string) ([]TestResult, error) {
	return test(ctx, set.senders, name)
}

// SkipWebhook passes over the waiting events up to the one with the given ID.
func (set *Set) SkipWebhook(name string, id uint64) (Webhook, error) {
	return set.move(name, node.SkipThrough(id))
}

// ReplayWebhook posts the event with the given ID again, and all after it.
func (set *Set) ReplayWebhook(name string, id uint64) (Webhook, error) {
	return set.move(name, node.ReplayFrom(id))
}

// RetryWebhook ends the pause after a failure, also one that status 410 began.
func (set *Set) RetryWebhook(name string) (Webhook, error) { return set.move(name, node.Stay) }

func (set *Set) move(name string, move node.Move) (Webhook, error) {
	w, err := set.find(name)
	if err != nil {
		return Webhook{}, err
	}
	if err := set.engine.MoveConsumer(consumerName(w.Name), move); err != nil {
		return Webhook{}, err
	}
	return set.find(w.Name)
}

// ForgetWebhook removes the place of a webhook that is no longer run.
func (set *Set) ForgetWebhook(name string) error {
	w, err := set.find(name)
	if err != nil {
		return err
	}
	if w.Running {
		return node.Invalid(fmt.Errorf("the daemon posts to webhook %s: start it without that webhook first", w.Name))
	}
	return forget(set.engine, w.Name)
}

func (set *Set) find(name string) (Webhook, error) {
	webhooks, err := set.Webhooks()
	if err != nil {
		return Webhook{}, err
	}
	if len(webhooks) == 0 {
		return Webhook{}, node.NotFound(errors.New("there is no webhook: start one with `spvnode run --webhook URL`"))
	}
	if name == "" && len(webhooks) == 1 {
		return webhooks[0], nil
	}
	var names []string
	for _, w := range webhooks {
		if w.Name == name {
			return w, nil
		}
		names = append(names, w.Name)
	}
	if name == "" {
		return Webhook{}, node.Invalid(fmt.Errorf("there are several webhooks, so name one: %s", strings.Join(names, ", ")))
	}
	return Webhook{}, errNoSuchWebhook(name)
}

func errNoSuchWebhook(name string) error {
	return node.NotFound(fmt.Errorf("no webhook is named %.40q: `spvnode webhook list` shows the names", name))
}
