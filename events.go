package spvnode

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"time"

	"github.com/spvnode/spvnode/internal/store"
)

// An EventType says what happened.
type EventType string

// The types of event. More may be added.
const (
	EventTip        EventType = "tip"        // the wallet is synced to a new tip
	EventReorg      EventType = "reorg"      // the blocks above Height were undone
	EventSeen       EventType = "seen"       // a transaction is pending: new, or undone by a reorg
	EventConfirmed  EventType = "confirmed"  // a transaction is proven to be in a block
	EventConflicted EventType = "conflicted" // a transaction lost to another
	EventDropped    EventType = "dropped"    // peers no longer hold a pending transaction
	EventRemoved    EventType = "removed"    // a transaction left the history
	EventSettled    EventType = "settled"    // a transaction is as deep as [Node.SetConfirmations] asks
)

// An Event is a change to the ledger of all wallets. It is stored in the same
// write as the change. A transaction is told again whenever its status, block or
// amount changes, so the last event of each gives the history.
type Event struct {
	ID     uint64    `json:"id"` // counts up from 1
	Type   EventType `json:"type"`
	Time   time.Time `json:"time"`
	Height *int32    `json:"height"` // with Hash: the tip, the last block kept, or the transaction's
	Hash   string    `json:"hash,omitempty"`
	TxID   string    `json:"txid,omitempty"`
	Net    int64     `json:"net_sat,omitempty"`

	Confirmations int32         `json:"confirmations,omitempty"` // when the event was made
	Wallets       List[string]  `json:"wallets,omitzero"`        // that the transaction pays or spends
	Addresses     List[Receipt] `json:"addresses,omitzero"`      // its outputs to them
}

// A Receipt is an output to a watched address.
type Receipt struct {
	Address string `json:"address"` // empty if the script has no address form
	Amount  int64  `json:"amount_sat"`
	Label   string `json:"label,omitempty"`
	Wallet  string `json:"wallet"` // the first by name, if several watch the address
	Vout    uint32 `json:"vout"`
}

// lostEvents is an [ErrEventsLost] that knows where the stored events go on.
type lostEvents struct {
	error
	next uint64
}

func (e lostEvents) Unwrap() error { return e.error }

func (n *Node) wakeSubscribers() {
	close(n.newEvents)
	n.newEvents = make(chan struct{})
}

// Events yields the events after the one with the given ID, and then new ones as
// they happen, until ctx ends or the node is closed. [Status.LastEvent] is the ID
// to start from now. A slow reader loses nothing and holds nothing up, also
// across restarts, within the latest 100,000; beyond them it gets [ErrEventsLost].
func (n *Node) Events(ctx context.Context, after uint64) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		for next := after + 1; ctx.Err() == nil; {
			events, more, err := n.eventsFrom(next)
			select {
			case <-n.closed:
				return
			default:
			}
			if err != nil {
				yield(Event{}, err)
				return
			}
			for _, e := range events {
				if next++; !yield(e, nil) {
					return
				}
			}
			if len(events) == 0 {
				select {
				case <-more:
				case <-ctx.Done():
				case <-n.closed:
				}
			}
		}
	}
}

// eventsFrom returns some events, and a channel that closes when there are more.
func (n *Node) eventsFrom(next uint64) (events []Event, more <-chan struct{}, err error) {
	var last uint64
	var folder *store.Store
	if err := n.do(func() error { last, more, folder = n.lastEvent, n.newEvents, n.store; return nil }); err != nil || next == last+1 {
		return nil, more, err
	}
	first, stored, err := folder.Events(next-1, 256)
	if err != nil {
		return nil, nil, err
	}
	if first != next || next > last || len(stored) == 0 {
		err := fmt.Errorf("%w: cannot resume after event %d, as the latest is %d; read the history afresh", ErrEventsLost, next-1, last)
		return nil, nil, lostEvents{err, first}
	}
	events = make([]Event, len(stored))
	for i, data := range stored {
		if err := json.Unmarshal(data, &events[i]); err != nil {
			return nil, nil, fmt.Errorf("stored event %d is unreadable: %w", first+uint64(i), err)
		}
		events[i].ID = first + uint64(i)
	}
	return events, more, nil
}
