package spvnode

import (
	"encoding/json"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

// chainNews is what a step has to announce of the chain.
type chainNews struct {
	fork *int32 // announced blocks above this one were undone
	tip  *int32 // the wallets are synced to this new tip
}

// addLedger puts in b the ledger's changes, and the events that tell of them.
// The batch must be committed.
func (n *Node) addLedger(b *store.Batch, c *ledger.Changes, news chainNews, now time.Time) error {
	b.Watches, b.Unwatched, b.Records, b.Forgotten = c.Watches, c.Unwatched, c.Records, c.Forgotten
	if b.Notes == nil {
		b.Notes = make(map[string][]byte)
	}
	for descriptor, scripts := range c.Scripts {
		b.Notes[store.ScriptsNote(descriptor)] = scripts
	}
	var events []Event
	atBlock := func(t EventType, height *int32) {
		if height != nil {
			events = append(events, Event{Type: t, Height: height, Hash: n.chain.Hash(*height).String()})
		}
	}
	atBlock(EventReorg, news.fork)
	for _, u := range c.Updates {
		events = append(events, n.eventOf(eventTypes[u.Status], u))
	}
	before := n.depth
	for _, u := range n.depth.Advance(n.ledger, c.Updates, n.chain.Height()) {
		events = append(events, n.eventOf(EventSettled, u))
	}
	if n.depth != before {
		n.depth.Save(b.Notes)
	}
	atBlock(EventTip, news.tip)
	if n.events.Last() == 0 && len(events) > 0 {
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
	return n.ledger.Err()
}

var eventTypes = map[wallet.Status]EventType{
	wallet.Pending: EventSeen, wallet.Confirmed: EventConfirmed, wallet.Conflicted: EventConflicted,
	wallet.Dropped: EventDropped, ledger.Gone: EventRemoved,
}

func (n *Node) eventOf(t EventType, u ledger.Update) Event {
	e := Event{Type: t, TxID: u.ID.String(), Net: u.Net, Addresses: listOf(n.payments(u.Entry))}
	if u.Block != nil {
		e.Height, e.Hash = &u.Block.Height, u.Block.Hash.String()
		e.Confirmations = n.ledger.View("", n.chain.Height()).Confirmations(u.Block)
	}
	names := make([]string, len(u.Shares))
	for i, share := range u.Shares {
		names[i] = share.Wallet
	}
	e.Wallets = listOf(names)
	return e
}

func (n *Node) payments(e ledger.Entry) []Receipt {
	payments := make([]Receipt, len(e.Paid))
	for i, p := range e.Paid {
		address := wallet.Address(p.Script, n.params)
		payments[i] = Receipt{address, p.Value, n.labels.OfCoin(wire.OutPoint{Hash: e.ID, Index: p.Vout}, address), p.Wallet, p.Vout}
	}
	return payments
}

// SetConfirmations has an [EventSettled] follow when a transaction is count blocks
// deep, and again if it is confirmed anew after a reorg or with another amount.
// Those that are so deep already get none. The setting is stored, and 0 ends it.
func (n *Node) SetConfirmations(count int32) error {
	if count < 0 {
		return errNegativeDepth
	}
	return n.do(func() error {
		if count == n.depth.Wanted() {
			return nil
		}
		if err := n.ledger.Load(); err != nil {
			return err
		}
		notes := make(map[string][]byte)
		n.depth.Want(count, n.chain.Height())
		n.depth.Save(notes)
		return n.step(&store.Batch{Notes: notes})
	})
}
