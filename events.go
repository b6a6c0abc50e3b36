package spvnode

import (
	"context"
	"iter"
	"time"

	"github.com/spvnode/spvnode/internal/events"
	"github.com/spvnode/spvnode/internal/node"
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
	EventOrder      EventType = "order"      // an order was made, or its state changed
)

// An Event is a change to the ledger of all wallets. It is stored in the same
// write as the change. A transaction is told again whenever its status, block or
// amount changes, so the last event of each gives the history.
type Event struct {
	ID     uint64    `json:"id"` // counts up from 1, and jumps ahead after a restore
	Type   EventType `json:"type"`
	Time   time.Time `json:"time"`
	Height *int32    `json:"height"` // with Hash: the tip, the last block kept, or the transaction's
	Hash   string    `json:"hash,omitempty"`
	TxID   string    `json:"txid,omitempty"`
	Net    int64     `json:"net_sat,omitempty"`

	Confirmations int32         `json:"confirmations,omitempty"` // when the event was made
	Wallets       List[string]  `json:"wallets,omitzero"`        // that the transaction pays or spends
	Addresses     List[Receipt] `json:"addresses,omitzero"`      // its outputs to them

	// These are as in the [Transaction] when the event was made. A change of State alone,
	// within one status, brings no event.
	State  TxState `json:"state,omitempty"`
	Reason string  `json:"reason,omitempty"`
	LostTo string  `json:"lost_to,omitempty"`

	Order *Order `json:"order,omitempty"` // as it then stood, in an [EventOrder]
}

// A Receipt is an output to a watched address.
type Receipt struct {
	Address string `json:"address"` // empty if the script has no address form
	Amount  int64  `json:"amount_sat"`
	Label   string `json:"label,omitempty"`
	Wallet  string `json:"wallet"` // the first by name, if several watch the address
	Vout    uint32 `json:"vout"`
}

func publicReceipts(outputs []events.Output) []Receipt {
	return convertAll(outputs, func(o events.Output) Receipt { return Receipt(o) })
}

func publicEvent(e events.Event) Event {
	event := Event{
		ID:            e.ID,
		Type:          EventType(e.Type),
		Time:          e.Time,
		Height:        e.Height,
		Hash:          e.Hash,
		TxID:          e.TxID,
		Net:           e.Net,
		Confirmations: e.Confirmations,
		Wallets:       listOf(e.Wallets),
		Addresses:     listOf(publicReceipts(e.Outputs)),
		State:         TxState(e.State),
		Reason:        e.Reason,
		LostTo:        e.LostTo,
	}
	if e.Order != nil {
		event.Order = new(publicOrder(*e.Order))
	}
	return event
}

// SetConfirmations has an [EventSettled] follow when a transaction is count blocks
// deep, and again if it is confirmed anew after a reorg or with another amount.
// It waits until the node follows the network's tip, as [Node.Wait] does.
// Those that are so deep already get none. The setting is stored, and 0 ends it.
func (n *Node) SetConfirmations(count int32) error {
	if count < 0 {
		return node.ErrNegativeDepth
	}
	return n.engine.SetSettledDepth(count)
}

// Events yields the events after the one with the given ID, and then new ones as
// they happen, until ctx ends or the node is closed. [Status.LastEvent] is the ID
// to start from now. A slow reader loses nothing and holds nothing up, also
// across restarts, within the latest 100,000; beyond them it gets [ErrEventsLost].
func (n *Node) Events(ctx context.Context, after uint64) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		for event, err := range n.engine.Events(ctx, after) {
			if !yield(publicEvent(event), err) {
				return
			}
		}
	}
}
