package events

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/orders"
	"github.com/spvnode/spvnode/internal/store"
)

// A Type says what happened.
type Type string

// The types of event.
const (
	Tip        Type = "tip"
	Reorg      Type = "reorg"
	Seen       Type = "seen"
	Confirmed  Type = "confirmed"
	Conflicted Type = "conflicted"
	Dropped    Type = "dropped"
	Removed    Type = "removed"
	Settled    Type = "settled"

	OrderChanged Type = "order"
)

// An Event is the stored form of an event. Released data directories hold this
// JSON, so a field may be added but never renamed.
type Event struct {
	ID     uint64    `json:"-"` // as clients see it; see [store.EventIDs]
	Number uint64    `json:"-"` // its place in the log
	Type   Type      `json:"type"`
	Time   time.Time `json:"time"`
	Height *int32    `json:"height,omitempty"`
	Hash   string    `json:"hash,omitempty"`
	TxID   string    `json:"txid,omitempty"`
	Net    int64     `json:"net_sat,omitempty"`

	Confirmations int32    `json:"confirmations,omitempty"`
	Wallets       []string `json:"wallets,omitempty"`
	Outputs       []Output `json:"addresses,omitempty"`

	State  ledger.State `json:"state,omitempty"`
	Reason string       `json:"reason,omitempty"`
	LostTo string       `json:"lost_to,omitempty"`

	Order *orders.Summary `json:"order,omitempty"`
}

// An Output is a transaction's payment to a watched script.
type Output struct {
	Address string `json:"address"`
	Amount  int64  `json:"amount_sat"`
	Label   string `json:"label,omitempty"`
	Wallet  string `json:"wallet"`
	Vout    uint32 `json:"vout"`
}

// Encode returns events as they are stored, each stamped with the given time.
func Encode(events []Event, now time.Time) ([][]byte, error) {
	encoded := make([][]byte, 0, len(events))
	for _, event := range events {
		event.Time = now.UTC().Truncate(time.Millisecond)
		data, err := json.Marshal(event)
		if err != nil {
			return nil, err
		}
		encoded = append(encoded, data)
	}
	return encoded, nil
}

func decode(ids store.EventIDs, number uint64, data []byte) (Event, error) {
	event := Event{ID: ids.ID(number), Number: number}
	if err := json.Unmarshal(data, &event); err != nil {
		return Event{}, fmt.Errorf("stored event %d is unreadable: %w", event.ID, err)
	}
	return event, nil
}
