package pending

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/wallet"
)

// reviewEvery is how often a review is made while no block comes.
const reviewEvery = 10 * time.Minute

// A review finds the strangers' pending transactions that no peer holds any more.
// Peers are asked one after another, each for those that the others lacked.
type review struct {
	epoch   int
	tip     int32
	started time.Time

	lacking  []chainhash.Hash
	reviewed map[chainhash.Hash]bool
	asked    []*roster.Peer
	answered bool // a peer has
	unsure   bool // and another has not

	peer    *roster.Peer // whose answer is outstanding
	fence   uint64
	askedAt time.Time
}

func (r *review) done(epoch int, tip int32) bool {
	return r.epoch == epoch && r.tip == tip && r.peer == nil
}

// request asks the next peer, or tells the ledger the result. To ask for a
// transaction shows an interest in it, so only the peers that may know are asked.
func (r *review) request(in *intake, epoch int, mayKnow func(*roster.Peer) bool) {
	now, tip := in.peers.Now(), in.chain.Height()
	if r.peer != nil {
		if !r.peer.Leaving() && now.Sub(r.askedAt) < in.peers.Patience() {
			return
		}
		r.peer, r.unsure = nil, true
	}
	if r.epoch != epoch || r.tip != tip || now.Sub(r.started) > reviewEvery {
		*r = review{epoch: epoch, tip: tip, started: now, reviewed: make(map[chainhash.Hash]bool)}
		r.gather(in.ledger)
	}
	for len(r.lacking) > 0 {
		next := slices.IndexFunc(in.peers.Peers(), func(p *roster.Peer) bool {
			return p.IsReady() && p.Relay && !p.Lags() && mayKnow(p) && !slices.Contains(r.asked, p)
		})
		if next >= 0 {
			r.ask(in.peers.Peers()[next], now)
			return
		}
		if !r.answered || r.unsure || !slices.ContainsFunc(r.lacking, func(id chainhash.Hash) bool { return in.ledger.Status(id) == wallet.Pending }) {
			return
		}
		for _, id := range r.lacking {
			in.ledger.Dropped(id)
		}
		if r.gather(in.ledger) { // their rivals count now
			r.asked, r.answered = nil, false
		} else {
			return
		}
	}
}

// gather adds the transactions that count or might, and reports whether any is new.
func (r *review) gather(l Ledger) (more bool) {
	for _, record := range l.Pending() {
		if !record.Local && !r.reviewed[record.ID] && l.Status(record.ID) != wallet.Conflicted {
			r.lacking, r.reviewed[record.ID], more = append(r.lacking, record.ID), true, true
		}
	}
	return more
}

func (r *review) ask(p *roster.Peer, now time.Time) {
	items := make([]*wire.InvVect, len(r.lacking))
	for i := range items {
		items[i] = wire.NewInvVect(wire.InvTypeTx, &r.lacking[i])
	}
	p.GetData(items...)
	r.asked = append(slices.DeleteFunc(r.asked, (*roster.Peer).Leaving), p)
	r.peer, r.fence, r.askedAt = p, p.Fence(), now
}

func (r *review) onTx(p *roster.Peer, id chainhash.Hash, in *intake) bool {
	i := slices.Index(r.lacking, id)
	if p != r.peer || i < 0 {
		return false
	}
	if r.lacking = slices.Delete(r.lacking, i, i+1); in.ledger.Status(id) != wallet.Conflicted {
		in.ledger.Held(id, in.peers.Now())
	}
	return true
}

func (r *review) onPong(p *roster.Peer, nonce uint64) bool {
	if p != r.peer || nonce != r.fence {
		return false
	}
	r.peer, r.answered = nil, true
	return true
}
