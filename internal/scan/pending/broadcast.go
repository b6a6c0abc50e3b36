package pending

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/wallet"
)

const (
	// A transaction is announced again with each new block, and this often.
	announceEvery = 10 * time.Minute

	// A peer says nothing when it accepts a transaction, so it is asked for it
	// back, this often for this long. Bitcoin Core gives it back only once its
	// random timer has fired.
	probeEvery = time.Second
	probeFor   = coreDelay + 5*time.Second

	// fetchPatience is how long a sync stays for a peer to fetch what it announced.
	// Bitcoin Core lets a few seconds pass first.
	fetchPatience = 6 * time.Second

	// Bitcoin Core's fee filter is above this while it is still syncing.
	syncingFeeFilter = 9_000_000

	maxListed = 64
)

const blocksOnly = "it takes no unconfirmed transactions, as Bitcoin Core with -blocksonly or btcd with --blocksonly"

// Delivery is what peers were seen to do with a transaction of ours.
type Delivery struct {
	Announced []string // told of it
	Served    []string // asked for it, and were sent it
	Taken     []string // offered it back, so have it in their mempool
	Rejected  []roster.Fault
}

func (d *Delivery) rejectedBy(addr string) bool {
	return slices.ContainsFunc(d.Rejected, func(f roster.Fault) bool { return f.Peer == addr })
}

func (d *Delivery) reject(addr, reason string) {
	if len(d.Rejected) < maxListed && !d.rejectedBy(addr) && !slices.Contains(d.Taken, addr) {
		d.Rejected = append(d.Rejected, roster.Fault{Peer: addr, Evidence: reason})
	}
}

func include(addrs []string, addr string) []string {
	if len(addrs) >= maxListed || slices.Contains(addrs, addr) {
		return addrs
	}
	return append(addrs, addr)
}

type broadcast struct {
	Delivery
	record *wallet.Record // nil while it is not to be sent

	told             map[*roster.Peer]time.Time
	tip              int32
	roundAt, probeAt time.Time
}

// Broadcasts announces our own transactions. Those from peers are never sent on:
// we hold them without their witnesses.
type Broadcasts struct {
	ledger  Ledger
	chain   Chain
	peers   *roster.Roster
	byID    map[chainhash.Hash]*broadcast
	uploads map[*roster.Peer]*roster.Allowance
}

// NewBroadcasts returns the announcer of the ledger's outgoing transactions.
func NewBroadcasts(l Ledger, c Chain, peers *roster.Roster) *Broadcasts {
	return &Broadcasts{l, c, peers, make(map[chainhash.Hash]*broadcast), make(map[*roster.Peer]*roster.Allowance)}
}

// Restart forgets what peers did with a transaction.
func (bs *Broadcasts) Restart(id chainhash.Hash) { delete(bs.byID, id) }

// Release forgets a peer that has gone.
func (bs *Broadcasts) Release(p *roster.Peer) { delete(bs.uploads, p) }

// Delivery reports on a transaction. The result is good until the next call.
func (bs *Broadcasts) Delivery(id chainhash.Hash) Delivery {
	if b := bs.byID[id]; b != nil {
		return b.Delivery
	}
	return Delivery{}
}

// Request sends what is due. A new block is a reason to announce again once the
// wallet is synced to it.
func (bs *Broadcasts) Request(synced bool) {
	maps.DeleteFunc(bs.byID, func(id chainhash.Hash, b *broadcast) bool {
		status := bs.ledger.Status(id)
		b.record = nil
		return status == "" || status == wallet.Confirmed
	})
	now, tip := bs.peers.Now(), bs.chain.Height()
	for _, r := range bs.ledger.Outgoing() {
		if bs.byID[r.ID] == nil {
			bs.byID[r.ID] = new(broadcast)
		}
		b := bs.byID[r.ID]
		if b.record = r; b.told == nil || synced && b.tip != tip || now.Sub(b.roundAt) > announceEvery {
			b.told, b.tip, b.roundAt = make(map[*roster.Peer]time.Time), tip, now
		}
		bs.announce(b)
		if bs.refused(b) {
			bs.ledger.Refused(r.ID)
		}
	}
}

func (bs *Broadcasts) announce(b *broadcast) {
	now := bs.peers.Now()
	probe := now.After(b.probeAt)
	if probe {
		b.probeAt = now.Add(probeEvery)
	}
	item := wire.NewInvVect(wire.InvTypeTx, &b.record.ID)
	for _, p := range bs.peers.Peers() {
		toldAt, told := b.told[p]
		switch {
		case !p.IsReady():
		case !p.Relay: // it would hang up
			b.reject(p.Addr, blocksOnly)
			bs.peers.Notices.Add("peer " + p.Addr + " is not told of broadcasts: " + blocksOnly)
		case !told:
			b.told[p], b.Announced = now, include(b.Announced, p.Addr)
			p.Send(&wire.MsgInv{InvList: []*wire.InvVect{item}})
			p.GetData(item) // it may have it already
		case probe && now.Sub(toldAt) < probeFor && !slices.Contains(b.Taken, p.Addr):
			if !slices.Contains(b.Served, p.Addr) { // btcd can miss an inv that follows the handshake closely
				p.Send(&wire.MsgInv{InvList: []*wire.InvVect{item}})
			}
			p.GetData(item)
			bs.checkFee(b, p)
		}
	}
}

// checkFee reads a peer's fee filter, which is Bitcoin Core's only sign of why it
// will not take a transaction.
func (bs *Broadcasts) checkFee(b *broadcast, p *roster.Peer) {
	vsize := (blockchain.GetTransactionWeight(btcutil.NewTx(b.record.Tx)) + 3) / 4
	if p.FeeFilter >= syncingFeeFilter {
		b.reject(p.Addr, "it takes no transactions while it is still syncing")
	} else if fee, known := bs.ledger.Fee(b.record.ID); known && fee*1000 < p.FeeFilter*vsize {
		b.reject(p.Addr, fmt.Sprintf("its fee filter asks for at least %.3g sat/vB, and the transaction pays %.3g",
			float64(p.FeeFilter)/1000, float64(fee)/float64(vsize)))
	}
}

// refused reports whether every peer that was told has rejected a transaction, or
// has been sent it and long failed to give it back.
func (bs *Broadcasts) refused(b *broadcast) bool {
	return len(b.Taken) == 0 && len(b.told) > 0 && !bs.peers.Any(func(p *roster.Peer) bool {
		toldAt, told := b.told[p]
		return !b.rejectedBy(p.Addr) && (!told || !slices.Contains(b.Served, p.Addr) || bs.peers.Now().Sub(toldAt) < probeFor)
	}) && bs.peers.Any(func(p *roster.Peer) bool { _, told := b.told[p]; return told })
}

// Done reports whether peers have had their chance to take each broadcast.
func (bs *Broadcasts) Done() bool {
	for _, b := range bs.byID {
		if b.record != nil && len(b.Taken) == 0 && bs.peers.Any(func(p *roster.Peer) bool {
			return !b.rejectedBy(p.Addr) && bs.peers.Now().Sub(b.told[p]) < fetchPatience
		}) {
			return false
		}
	}
	return true
}

// Receive reports whether a message was about one of our transactions.
func (bs *Broadcasts) Receive(p *roster.Peer, msg wire.Message) (used bool) {
	if len(bs.byID) == 0 {
		return false
	}
	switch msg := msg.(type) {
	case *wire.MsgGetData:
		for _, item := range msg.InvList {
			used = isTx(item) && bs.serve(p, item.Hash) || used
		}
	case *wire.MsgInv:
		for _, item := range msg.InvList {
			used = isTx(item) && bs.taken(p, item.Hash) || used
		}
	case *wire.MsgTx:
		return bs.taken(p, msg.TxHash())
	case *wire.MsgReject:
		if b := bs.byID[msg.Hash]; b != nil && msg.Cmd == wire.CmdTx {
			b.reject(p.Addr, fmt.Sprintf("%+.200q", msg.Reason))
		}
	}
	return used
}

func isTx(item *wire.InvVect) bool {
	return item.Type == wire.InvTypeTx || item.Type == wire.InvTypeWitnessTx
}

func (bs *Broadcasts) serve(p *roster.Peer, id chainhash.Hash) bool {
	const burst, perSecond = 1000, 1 // so that we cannot be made to upload without end
	b := bs.byID[id]
	if b == nil || b.record == nil {
		return false
	}
	if bs.uploads[p] == nil {
		bs.uploads[p] = new(roster.Allowance)
	}
	if _, told := b.told[p]; !told || !bs.uploads[p].Spend(bs.peers.Now(), 1, burst, perSecond) {
		return false
	}
	p.Send(b.record.Tx)
	p.GetData(wire.NewInvVect(wire.InvTypeTx, &id))
	b.Served = include(b.Served, p.Addr)
	return true
}

// taken records that p has shown us a transaction that we are broadcasting.
func (bs *Broadcasts) taken(p *roster.Peer, id chainhash.Hash) bool {
	b := bs.byID[id]
	if b == nil {
		return false
	}
	if !slices.Contains(b.Taken, p.Addr) && !p.Lags() {
		bs.ledger.Held(id, bs.peers.Now())
	}
	b.Taken = include(b.Taken, p.Addr)
	b.Rejected = slices.DeleteFunc(b.Rejected, func(f roster.Fault) bool { return f.Peer == p.Addr })
	return true
}
