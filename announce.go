package spvnode

import (
	"encoding/json"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/eventlog"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

// agreedNote is there if the events have always given the history. Version 0.1.0
// did not write it, and left some with wrong amounts.
const agreedNote = "events-agree"

var eventTypes = map[wallet.Status]EventType{
	wallet.Pending: EventSeen, wallet.Confirmed: EventConfirmed, wallet.Conflicted: EventConflicted,
	wallet.Dropped: EventDropped, ledger.Gone: EventRemoved,
}

// An announcer makes the events, such that the last one of each transaction gives
// the history.
type announcer struct {
	params *chaincfg.Params
	chain  *chain.Chain
	ledger *ledger.Ledger
	labels *label.Set
	events *eventlog.Log
	depth  eventlog.DepthMark
}

// announce puts in b the events that tell of out. The batch must be committed.
func (a *announcer) announce(b *store.Batch, out *scan.Output, now time.Time) error {
	var events []Event
	if out.Reorg != nil {
		events = append(events, a.blockEvent(EventReorg, out.Reorg.Fork))
	}
	for _, u := range out.Wallet.Updates {
		events = append(events, a.txEvent(eventTypes[u.Status], u))
	}
	before := a.depth
	for _, u := range a.depth.Advance(a.ledger, out.Wallet.Updates, a.chain.Height()) {
		events = append(events, a.txEvent(EventSettled, u))
	}
	if a.depth != before {
		a.depth.Save(b.Notes)
	}
	if out.NewTip {
		events = append(events, a.blockEvent(EventTip, out.Scanned))
	}
	if a.events.Last() == 0 && len(events) > 0 {
		b.Notes[agreedNote] = []byte{1}
	}
	for _, e := range events {
		e.Time = now.UTC().Truncate(time.Millisecond)
		encoded, err := json.Marshal(e)
		if err != nil {
			return err
		}
		b.Events = append(b.Events, encoded)
	}
	return a.ledger.Err()
}

func (a *announcer) blockEvent(t EventType, height int32) Event {
	return Event{Type: t, Height: &height, Hash: a.chain.Hash(height).String()}
}

func (a *announcer) txEvent(t EventType, u ledger.Update) Event {
	e := Event{Type: t, TxID: u.ID.String(), Net: u.Net, Addresses: listOf(receiptsOf(u.Entry, a.labels, a.params))}
	if u.Block != nil {
		e.Height, e.Hash = &u.Block.Height, u.Block.Hash.String()
		e.Confirmations = a.ledger.View("", a.chain.Height()).Confirmations(u.Block)
	}
	names := make([]string, len(u.Shares))
	for i, share := range u.Shares {
		names[i] = share.Wallet
	}
	e.Wallets = listOf(names)
	return e
}

// settleAt sets the depth of an [EventSettled], and returns what to store, if anything.
func (a *announcer) settleAt(confirmations int32) (*store.Batch, error) {
	if confirmations == a.depth.Wanted() {
		return nil, nil
	}
	if err := a.ledger.Load(); err != nil {
		return nil, err
	}
	notes := make(map[string][]byte)
	a.depth.Want(confirmations, a.chain.Height())
	a.depth.Save(notes)
	return &store.Batch{Notes: notes}, nil
}

// needsRetelling reports whether the stored events may not give the history: after
// an upgrade, or a repair that lost transactions or events.
func needsRetelling(s *store.Snapshot) bool {
	return len(s.Repairs) > 0 || s.LastEvent > 0 && s.Notes[agreedNote] == nil
}

// retell has the next step correct the stored events, and returns what it must
// store with them.
func (a *announcer) retell() (*store.Batch, error) {
	statuses := map[EventType]wallet.Status{EventSettled: wallet.Confirmed}
	for status, t := range eventTypes {
		statuses[t] = status
	}
	told := make(map[chainhash.Hash]ledger.Told)
	err := a.events.Replay(func(data []byte) {
		var e Event
		if json.Unmarshal(data, &e) != nil || statuses[e.Type] == "" {
			return
		}
		if id, err := parseTxID(e.TxID); err == nil {
			block, _ := parseTxID(e.Hash) // there is none unless it is confirmed
			told[id] = ledger.Told{Status: statuses[e.Type], Block: block, Net: e.Net}
		}
	})
	if err != nil {
		return nil, err
	}
	a.ledger.Retell(told, a.events.Last() <= store.KeptEvents)
	return &store.Batch{Notes: map[string][]byte{agreedNote: {1}}}, nil
}
