package events

import (
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/orders"
	"github.com/spvnode/spvnode/internal/paid"
	"github.com/spvnode/spvnode/wallet"
)

var typeOfStatus = map[wallet.Status]Type{
	wallet.Pending:    Seen,
	wallet.Confirmed:  Confirmed,
	wallet.Conflicted: Conflicted,
	wallet.Dropped:    Dropped,
	ledger.Gone:       Removed,
}

// Sources are what events are made from.
type Sources struct {
	Params *chaincfg.Params
	Chain  *chain.Chain
	Ledger *ledger.Ledger
	Labels *label.Set
}

// A Builder makes the events, such that the last one of each transaction gives
// the history.
type Builder struct {
	Sources
	log     *Log
	settler *settler
}

// NewBuilder returns the builder of a log whose store held these notes.
func NewBuilder(sources Sources, log *Log, notes map[string][]byte) *Builder {
	return &Builder{Sources: sources, log: log, settler: loadSettler(notes)}
}

// A Change is what one step of the scan did.
type Change struct {
	Fork    *int32 // the last block that a reorg kept
	Updates []ledger.Update
	Orders  []orders.Summary // whose new states are to be told
	NewTip  *int32           // that the scan has reached

	// Scan says what is verified. Recheck is set if that may now include transactions
	// whose [Settled] event is held back.
	Scan    paid.Scan
	Recheck bool
}

// Build returns the events that tell of a change. They must be stored in one write
// with what it puts in notes.
func (b *Builder) Build(change Change, notes map[string][]byte) []Event {
	var events []Event
	if change.Fork != nil {
		events = append(events, b.blockEvent(Reorg, *change.Fork))
	}
	for _, u := range change.Updates {
		events = append(events, b.txEvent(typeOfStatus[u.Status], u))
	}
	for _, u := range b.settler.advance(b.Ledger, b.Chain.Height(), change, notes) {
		events = append(events, b.txEvent(Settled, u))
	}
	for _, order := range change.Orders {
		events = append(events, Event{Type: OrderChanged, Wallets: []string{order.Wallet}, Order: &order})
	}
	if change.NewTip != nil {
		events = append(events, b.blockEvent(Tip, *change.NewTip))
	}
	if b.log.Last() == 0 && len(events) > 0 {
		notes[reconciledNote] = []byte{1}
	}
	return events
}

// SettledDepth returns how many confirmations bring a [Settled] event, or 0 if none do.
func (b *Builder) SettledDepth() int32 { return b.settler.depth }

// SetSettledDepth changes that number, and puts in notes what must be stored.
func (b *Builder) SetSettledDepth(confirmations int32, notes map[string][]byte) {
	b.settler.setDepth(confirmations, b.Chain.Height(), notes)
}

// HoldsBack reports whether a [Settled] event waits for the scan to be current.
func (b *Builder) HoldsBack() bool { return len(b.settler.heldBack) > 0 }

func (b *Builder) blockEvent(t Type, height int32) Event {
	return Event{Type: t, Height: &height, Hash: b.Chain.Hash(height).String()}
}

func (b *Builder) txEvent(t Type, u ledger.Update) Event {
	event := Event{Type: t, TxID: u.ID.String(), Net: u.Net, Outputs: OutputsOf(u.ID, u.Paid, b.Labels, b.Params)}
	event.State = u.Outcome.State
	event.Reason = u.Outcome.Reason
	if u.Outcome.LostTo != nil {
		event.LostTo = u.Outcome.LostTo.String()
	}
	if u.Block != nil {
		event.Height = new(u.Block.Height)
		event.Hash = u.Block.Hash.String()
		event.Confirmations = b.Ledger.View("", b.Chain.Height()).Confirmations(u.Block)
	}
	for _, share := range u.Shares {
		event.Wallets = append(event.Wallets, share.Wallet)
	}
	return event
}

// OutputsOf describes payments that a transaction makes, with their labels.
func OutputsOf(id chainhash.Hash, payments []ledger.Payment, labels *label.Set, params *chaincfg.Params) []Output {
	outputs := make([]Output, len(payments))
	for i, payment := range payments {
		address := wallet.Address(payment.Script, params)
		outputs[i] = Output{
			Address: address,
			Amount:  payment.Value,
			Label:   labels.OfCoin(wire.OutPoint{Hash: id, Index: payment.Vout}, address),
			Wallet:  payment.Wallet,
			Vout:    payment.Vout,
		}
	}
	return outputs
}
