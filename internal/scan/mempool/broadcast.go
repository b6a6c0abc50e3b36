package mempool

import (
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/wallet"
)

const (
	// A transaction is announced again with each new block, and this often.
	announceInterval = 10 * time.Minute

	// A peer says nothing when it accepts a transaction, so it is asked for it
	// back, this often for this long. Bitcoin Core gives it back only once its
	// random timer has fired.
	probeInterval = time.Second
	probePeriod   = coreReplyDelay + 5*time.Second

	// Bitcoin Core's fee filter is above this while it is still syncing.
	syncingFeeFilter = 9_000_000

	// feeFilterRounding is how far Bitcoin Core may round its fee filter up, to hide
	// the exact state of its mempool.
	feeFilterRounding = 1.1
)

const blocksOnly = "it takes no unconfirmed transactions, as Bitcoin Core with -blocksonly or btcd with --blocksonly"

type broadcast struct {
	Delivery
	record *wallet.Record // nil while it is not to be sent

	// These are of the latest time that it was announced to everyone.
	announcedAt  time.Time
	announcedTip int32
	toldAt       map[*peers.Peer]time.Time

	nextProbe time.Time
}

// A Broadcaster announces our own transactions. Those from peers are never sent on:
// we hold them without their witnesses.
type Broadcaster struct {
	ledger  Ledger
	chain   Chain
	peers   *peers.Set
	byID    map[chainhash.Hash]*broadcast
	uploads map[*peers.Peer]*peers.TokenBucket
}

// NewBroadcaster returns the announcer of the ledger's outgoing transactions.
func NewBroadcaster(l Ledger, c Chain, set *peers.Set) *Broadcaster {
	return &Broadcaster{
		ledger:  l,
		chain:   c,
		peers:   set,
		byID:    make(map[chainhash.Hash]*broadcast),
		uploads: make(map[*peers.Peer]*peers.TokenBucket),
	}
}

// Restart forgets what peers did with a transaction.
func (bc *Broadcaster) Restart(id chainhash.Hash) { delete(bc.byID, id) }

// Release forgets a peer that has gone.
func (bc *Broadcaster) Release(p *peers.Peer) { delete(bc.uploads, p) }

// Delivery reports on a transaction. The result is good until the next call.
func (bc *Broadcaster) Delivery(id chainhash.Hash) Delivery {
	if b := bc.byID[id]; b != nil {
		return b.Delivery
	}
	return Delivery{}
}

// Request sends what is due. A new block is a reason to announce again once the
// wallet is synced to it.
func (bc *Broadcaster) Request(synced bool) {
	for id, b := range bc.byID {
		b.record = nil
		if status := bc.ledger.Status(id); status == "" || status == wallet.Confirmed {
			delete(bc.byID, id)
		}
	}
	now := bc.peers.Now()
	tip := bc.chain.Height()
	for _, r := range bc.ledger.Outgoing() {
		b := bc.byID[r.ID]
		if b == nil {
			b = new(broadcast)
			bc.byID[r.ID] = b
		}
		b.record = r
		newBlock := synced && b.announcedTip != tip
		if b.toldAt == nil || newBlock || now.Sub(b.announcedAt) > announceInterval {
			b.toldAt = make(map[*peers.Peer]time.Time)
			b.announcedTip = tip
			b.announcedAt = now
			if !bc.ledger.Outcome(r.ID).Held {
				b.Taken = nil // they have evicted it since
			}
		}
		bc.announce(b)
		if bc.isRefused(b) {
			bc.ledger.MarkRefused(r.ID, b.refusal())
		}
	}
}

func (bc *Broadcaster) announce(b *broadcast) {
	now := bc.peers.Now()
	probeDue := now.After(b.nextProbe)
	if probeDue {
		b.nextProbe = now.Add(probeInterval)
	}
	item := txItem(b.record.ID)
	announcement := &wire.MsgInv{InvList: []*wire.InvVect{item}}
	for _, p := range bc.peers.All() {
		toldAt, told := b.toldAt[p]
		switch {
		case !p.ShowedTip():
		case !p.Relay: // it would hang up
			b.noteRejected(p.Addr, blocksOnly)
			bc.peers.Notices.Addf("peer %s is not told of broadcasts: %s", p.Addr, blocksOnly)
		case !told:
			b.toldAt[p] = now
			b.Announced = including(b.Announced, p.Addr)
			p.KnownTxs.Add(b.record.ID)
			p.Send(announcement)
			p.GetData(item) // it may have it already
		case probeDue && now.Sub(toldAt) < probePeriod && !slices.Contains(b.Taken, p.Addr):
			if !slices.Contains(b.Served, p.Addr) { // btcd can miss an inv that follows the handshake closely
				p.Send(announcement)
			}
			p.GetData(item)
			bc.checkFeeFilter(b, p)
		}
	}
}

// checkFeeFilter reads a peer's fee filter, which is Bitcoin Core's only sign of why it
// will not take a transaction.
func (bc *Broadcaster) checkFeeFilter(b *broadcast, p *peers.Peer) {
	if p.FeeFilter >= syncingFeeFilter {
		b.noteRejected(p.Addr, "it takes no transactions while it is still syncing")
		return
	}
	fee, known := bc.ledger.Fee(b.record.ID)
	if !known {
		return
	}
	vsize := (blockchain.GetTransactionWeight(btcutil.NewTx(b.record.Tx)) + 3) / 4
	paid := float64(fee) / float64(vsize)
	asked := float64(p.FeeFilter) / 1000
	if paid*feeFilterRounding < asked {
		b.noteRejected(p.Addr,
			fmt.Sprintf("its fee filter asks for at least %.3g sat/vB, and the transaction pays %.3g", asked, paid))
	}
}

// isRefused reports whether every peer has rejected a transaction, or has been sent
// it and long failed to give it back.
func (bc *Broadcaster) isRefused(b *broadcast) bool {
	if len(b.Taken) > 0 {
		return false
	}
	anyTold := false
	for _, p := range bc.peers.All() {
		toldAt, told := b.toldAt[p]
		ignoredIt := told && slices.Contains(b.Served, p.Addr) && bc.peers.Now().Sub(toldAt) >= probePeriod
		if !ignoredIt && !b.rejectedBy(p.Addr) {
			return false
		}
		anyTold = anyTold || told
	}
	return anyTold
}

// Done reports whether peers have had their chance to take each broadcast. Bitcoin Core
// lets up to four seconds pass before it fetches one.
func (bc *Broadcaster) Done() bool {
	for _, b := range bc.byID {
		mayYetTake := func(p *peers.Peer) bool {
			return !b.rejectedBy(p.Addr) && bc.peers.Now().Sub(b.toldAt[p]) < bc.peers.Timeout()
		}
		if b.record != nil && len(b.Taken) == 0 && bc.peers.Any(mayYetTake) {
			return false
		}
	}
	return true
}

// Receive reports whether a message was about one of our transactions.
func (bc *Broadcaster) Receive(p *peers.Peer, msg wire.Message) (used bool) {
	if len(bc.byID) == 0 {
		return false
	}
	switch msg := msg.(type) {
	case *wire.MsgGetData:
		for _, item := range msg.InvList {
			if isTx(item) && bc.serve(p, item.Hash) {
				used = true
			}
		}
	case *wire.MsgInv:
		for _, item := range msg.InvList {
			if isTx(item) && bc.noteShown(p, item.Hash) {
				used = true
			}
		}
	case *wire.MsgTx:
		return bc.noteShown(p, msg.TxHash())
	case *wire.MsgReject:
		if b := bc.byID[msg.Hash]; b != nil && msg.Cmd == wire.CmdTx {
			b.noteRejected(p.Addr, fmt.Sprintf("%+.200q", msg.Reason))
		}
	}
	return used
}

func (bc *Broadcaster) serve(p *peers.Peer, id chainhash.Hash) bool {
	const (
		burst     = 1000 // so that we cannot be made to upload without end
		perSecond = 1
	)
	b := bc.byID[id]
	if b == nil || b.record == nil {
		return false
	}
	if _, told := b.toldAt[p]; !told {
		return false
	}
	if bc.uploads[p] == nil {
		bc.uploads[p] = new(peers.TokenBucket)
	}
	if !bc.uploads[p].Spend(bc.peers.Now(), 1, burst, perSecond) {
		return false
	}
	p.Send(b.record.Tx)
	p.GetData(txItem(id))
	b.Served = including(b.Served, p.Addr)
	return true
}

// noteShown records that p has shown us a transaction, and reports whether that is one
// of our broadcasts.
func (bc *Broadcaster) noteShown(p *peers.Peer, id chainhash.Hash) bool {
	b := bc.byID[id]
	if b == nil {
		return false
	}
	if p.HasTip() {
		bc.ledger.MarkHeld(id, bc.peers.Now())
	}
	b.noteTaken(p.Addr)
	return true
}
