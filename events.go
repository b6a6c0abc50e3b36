package spvnode

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/eventlog"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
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

func receiptsOf(e ledger.Entry, labels *label.Set, params *chaincfg.Params) []Receipt {
	receipts := make([]Receipt, len(e.Paid))
	for i, p := range e.Paid {
		address := wallet.Address(p.Script, params)
		receipts[i] = Receipt{address, p.Value, labels.OfCoin(wire.OutPoint{Hash: e.ID, Index: p.Vout}, address), p.Wallet, p.Vout}
	}
	return receipts
}

// SetConfirmations has an [EventSettled] follow when a transaction is count blocks
// deep, and again if it is confirmed anew after a reorg or with another amount.
// Those that are so deep already get none. The setting is stored, and 0 ends it.
func (n *Node) SetConfirmations(count int32) error {
	if count < 0 {
		return errNegativeDepth
	}
	return n.do(func() error {
		b, err := n.announcer.settleAt(count)
		if b == nil {
			return err
		}
		return n.step(b)
	})
}

// Events yields the events after the one with the given ID, and then new ones as
// they happen, until ctx ends or the node is closed. [Status.LastEvent] is the ID
// to start from now. A slow reader loses nothing and holds nothing up, also
// across restarts, within the latest 100,000; beyond them it gets [ErrEventsLost].
func (n *Node) Events(ctx context.Context, after uint64) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		for last := after; ctx.Err() == nil; {
			events, more, err := n.eventsAfter(last)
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
				if last++; !yield(e, nil) {
					return
				}
			}
			if len(events) == 0 {
				n.awaitEvents(ctx, more)
			}
		}
	}
}

func (n *Node) awaitEvents(ctx context.Context, more <-chan struct{}) {
	select {
	case <-more:
	case <-ctx.Done():
	case <-n.closed:
	}
}

// eventsAfter returns some events, and a channel that closes when there are more.
func (n *Node) eventsAfter(id uint64) (events []Event, more <-chan struct{}, err error) {
	reader, err := locked(n, func() (eventlog.Reader, error) { return n.events.Reader(), nil })
	if err != nil {
		return nil, nil, err
	}
	events, err = readEvents(reader, id)
	return events, reader.Outdated, err
}

func readEvents(reader eventlog.Reader, id uint64) ([]Event, error) {
	stored, err := reader.After(id)
	if err != nil {
		return nil, err
	}
	events := make([]Event, len(stored))
	for i, data := range stored {
		id++
		if err := json.Unmarshal(data, &events[i]); err != nil {
			return nil, fmt.Errorf("stored event %d is unreadable: %w", id, err)
		}
		events[i].ID = id
	}
	return events, nil
}
