package pending

import (
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/roster"
)

const (
	// coreDelay is how long Bitcoin Core's reply to mempool is waited for. It comes
	// on a random timer with a mean of 5 s, so this misses one in 150. It does not
	// come at all if nothing matches.
	coreDelay = 25 * time.Second

	// patience bounds what any one peer's mempool can delay a sync by. A whole
	// mempool may take up to wholePatience while it keeps coming.
	patience      = 15 * time.Second
	wholePatience = 10 * time.Minute

	// These cap the announcements that wait to be fetched.
	maxFiltered = wire.MaxInvPerMsg
	maxWhole    = 400_000
)

// A relay is our conversation with one peer about unconfirmed transactions.
type relay struct {
	listening bool // we take its announcements
	filtered  bool // by a filter of ours

	// How things stood when its mempool was last asked for.
	epoch, changes, gaps int
	whole                int  // the epoch in which it was asked for everything
	paid                 bool // the reply brought coins, whose sweeps it could not know

	requests roster.Allowance
	wantedAt time.Time // when its mempool was first wanted
	wantedIn int       // in that epoch
	askedAt  time.Time
	lastTx   time.Time

	opening uint64    // the fence before mempool: what it announces after that is the reply
	closing uint64    // the fence behind it, which for btcd ends the reply
	quietAt time.Time // when Bitcoin Core's reply is given up on

	announced []chainhash.Hash
	backlog   int // how many of those belong to the reply, plus one until the last has come
	fetching  map[chainhash.Hash]bool
	fence     uint64 // behind what is being fetched
	offers    roster.Allowance
}

func (r *relay) ask(p *roster.Peer, now time.Time) {
	if r.askedAt = now; p.IsCore() {
		r.opening, r.quietAt = p.Fence(), now.Add(coreDelay)
	}
	p.Send(wire.NewMsgMemPool())
	r.closing = p.Fence()
}

func (r *relay) awaitsReply(now time.Time) bool { return r.closing != 0 || now.Before(r.quietAt) }

func (r *relay) busy() bool { return r.fence != 0 || len(r.announced) > 0 }

func (r *relay) worthWaiting(p *roster.Peer, now time.Time) bool {
	waited := now.Sub(r.wantedAt)
	return waited < patience || p.IsCore() && (waited < patience+coreDelay || now.Before(r.quietAt) && waited < 4*coreDelay) ||
		now.Sub(r.lastTx) < patience && waited < wholePatience
}

func (r *relay) onPong(nonce uint64) bool {
	switch nonce {
	case 0:
		return false
	case r.opening:
		r.opening = 0
	case r.closing:
		r.closing = 0
	case r.fence:
		r.fence, r.fetching = 0, nil
	default:
		return false
	}
	return true
}

func (r *relay) onInv(p *roster.Peer, items []*wire.InvVect, in *intake) (used bool) {
	most, now := maxWhole, in.peers.Now()
	if r.filtered {
		most = maxFiltered
	}
	isReply := r.awaitsReply(now) || r.backlog > 0 && len(items) > roster.MaxGetData
	for _, item := range items {
		if !r.listening || !isTx(item) {
			continue
		}
		if len(r.announced) >= most {
			in.peers.Notices.Add("peer " + p.Addr + " announces more unconfirmed transactions than are followed: the rest show once they are mined")
			return false
		}
		r.announced, used = append(r.announced, item.Hash), true
	}
	if used && isReply {
		r.backlog = len(r.announced) + 1
	}
	if used && r.opening == 0 {
		r.quietAt = time.Time{}
	}
	return used
}

// fetch asks for the next of the announced transactions.
func (r *relay) fetch(p *roster.Peer, in *intake) {
	if r.fence != 0 {
		return
	}
	if r.backlog == 1 || len(r.announced) == 0 {
		r.backlog = 0
	}
	var items []*wire.InvVect
	for len(r.announced) > 0 && len(items) < roster.MaxGetData {
		id := r.announced[0]
		if r.announced = r.announced[1:]; r.backlog > 1 {
			r.backlog--
		}
		if !in.has(id) && !r.fetching[id] {
			if r.fetching == nil {
				r.fetching = make(map[chainhash.Hash]bool)
			}
			r.fetching[id], items = true, append(items, wire.NewInvVect(wire.InvTypeTx, &id))
		}
	}
	if len(items) > 0 {
		p.GetData(items...)
		r.fence = p.Fence()
	}
}
