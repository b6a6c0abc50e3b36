package spvnode

import (
	"encoding/binary"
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
	for _, u := range n.depth.advance(n.ledger, c.Updates, n.chain.Height()) {
		events = append(events, n.eventOf(EventSettled, u))
	}
	if n.depth != before {
		b.Notes[depthNote] = n.depth.encode()
	}
	atBlock(EventTip, news.tip)
	if n.lastEvent == 0 && len(events) > 0 {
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
		if count == n.depth.wanted {
			return nil
		}
		if err := n.ledger.Load(); err != nil {
			return err
		}
		if n.depth.wanted == 0 {
			n.depth.reached = n.chain.Height() - count + 1
		}
		n.depth.wanted = count
		return n.step(&store.Batch{Notes: map[string][]byte{depthNote: n.depth.encode()}})
	})
}

// depthNote outlives a repair, after which events are repeated rather than missed.
const depthNote = store.Lasting + "confirmations"

// A depthMark says which transactions have had their [EventSettled].
type depthMark struct {
	wanted  int32 // confirmations; 0 for no such events
	reached int32 // those in the blocks up to this one have
}

func (d depthMark) encode() []byte {
	if d.wanted == 0 {
		return nil
	}
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(d.wanted)), uint32(d.reached))
}

func decodeDepthMark(note []byte) depthMark {
	if len(note) != 8 {
		return depthMark{}
	}
	return depthMark{int32(binary.BigEndian.Uint32(note)), int32(binary.BigEndian.Uint32(note[4:]))}
}

// advance moves the mark for a new tip, and returns the transactions that it
// passed and those among updates that are behind it.
func (d *depthMark) advance(l *ledger.Ledger, updates []ledger.Update, tip int32) (settled []ledger.Update) {
	if d.wanted == 0 {
		return nil
	}
	limit := tip - d.wanted + 1
	for _, u := range updates {
		if u.Block != nil && u.Block.Height <= min(d.reached, limit) {
			settled = append(settled, u)
		}
	}
	if limit > d.reached {
		settled = append(settled, l.Between(d.reached, limit)...)
	}
	d.reached = limit
	return settled
}
