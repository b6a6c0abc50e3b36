package mempool

import (
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source/bip37"
)

const (
	// coreReplyDelay is how long Bitcoin Core's reply to mempool is waited for. It comes
	// on a random timer with a mean of 5 s, so this misses one in 150. It does not
	// come at all if nothing matches.
	coreReplyDelay = 25 * time.Second

	// replyPatience bounds what any one peer's mempool can delay a sync by. A whole
	// mempool may take up to wholeMempoolPatience while it keeps coming.
	replyPatience        = 15 * time.Second
	wholeMempoolPatience = 10 * time.Minute

	// These cap the announcements that wait to be fetched.
	maxQueuedFiltered   = wire.MaxInvPerMsg
	maxQueuedUnfiltered = 400_000
)

// A mode says which of a peer's announcements we take.
type mode int

const (
	notListening mode = iota
	filtered          // those that match the wallet's filter
	unfiltered        // all
)

// An exchange is our dealings with one peer about unconfirmed transactions.
type exchange struct {
	peer *peers.Peer
	mode mode

	wanted want     // the next request for its mempool, or the last
	reply  reply    // to the last request
	taken  snapshot // how things stood at the last request
	queue  fetchQueue

	wholeMempoolRound int       // in which it was asked without a filter
	lastReplyTx       time.Time // when a transaction of such a reply last came
	scanPausedAt      time.Time

	requestLimit   peers.TokenBucket
	admissionLimit peers.TokenBucket
}

// A want is the wish for a peer's mempool.
type want struct {
	round int
	since time.Time
}

// A snapshot tells later whether a peer's mempool must be taken again.
type snapshot struct {
	round  int
	filter bip37.FilterVersion

	// foundCoins is set if the reply paid us. The filter lacked those coins, and so
	// could not match their spends.
	foundCoins bool
}

// A reply is the wait for a peer's answer to mempool. btcd answers at once, so a ping
// behind the request ends it. Bitcoin Core answers with its next announcements.
type reply struct {
	askedAt      time.Time
	before       peers.Barrier // announcements up to its pong are not the reply
	after        peers.Barrier
	coreDeadline time.Time // zero once Bitcoin Core has answered
}

func (r *reply) pending(now time.Time) bool { return r.after.Pending() || now.Before(r.coreDeadline) }

func (x *exchange) setMode(m mode) {
	if x.mode == notListening {
		x.peer.Send(wire.NewMsgFeeFilter(0))
	}
	x.mode = m
}

// pauseScanIfDue begins a pause if the last pause or request is long enough ago.
func (x *exchange) pauseScanIfDue(now time.Time) {
	if now.Sub(x.reply.askedAt) > pauseInterval && now.Sub(x.scanPausedAt) > pauseInterval {
		x.scanPausedAt = now
	}
}

// scanIsPaused reports whether a pause has begun, and neither served nor run out.
func (x *exchange) scanIsPaused(now time.Time) bool {
	return x.scanPausedAt.After(x.reply.askedAt) && now.Sub(x.scanPausedAt) < maxPause
}

// mayRequest spaces out requests for the mempool: btcd bans for a fourth in quick succession.
func mayRequest(limit *peers.TokenBucket, now time.Time) bool {
	const (
		burst     = 2
		perSecond = 1.0 / 60
	)
	return limit.Spend(now, 1, burst, perSecond)
}

func (x *exchange) couldRequest(now time.Time) bool {
	limit := x.requestLimit // a copy, so that nothing is spent
	return x.queue.idle() && !x.reply.after.Pending() && mayRequest(&limit, now)
}

func (x *exchange) request(now time.Time) {
	p := x.peer
	mayRequest(&x.requestLimit, now)
	x.reply = reply{askedAt: now}
	if p.IsCore() {
		x.reply.before = p.Ping()
		x.reply.coreDeadline = now.Add(coreReplyDelay)
	}
	p.Send(wire.NewMsgMemPool())
	x.reply.after = p.Ping()
}

// worthWaitingFor reports whether a sync should stay for the rest of the peer's mempool.
func (x *exchange) worthWaitingFor(now time.Time) bool {
	waited := now.Sub(x.wanted.since)
	switch {
	case waited < replyPatience:
		return true
	case x.peer.IsCore() && waited < replyPatience+coreReplyDelay:
		return true
	case now.Before(x.reply.coreDeadline) && waited < 4*coreReplyDelay: // it was asked more than once
		return true
	}
	return now.Sub(x.lastReplyTx) < replyPatience && waited < wholeMempoolPatience
}

func (x *exchange) onInv(items []*wire.InvVect, set *peers.Set) (used bool) {
	if x.mode == notListening {
		return false
	}
	limit := maxQueuedUnfiltered
	if x.mode == filtered {
		limit = maxQueuedFiltered
	}
	// A long reply takes several messages, which are longer than any other announcement.
	continuesReply := x.queue.hasReply() && len(items) > peers.MaxGetData
	isReply := x.reply.pending(set.Now()) || continuesReply
	for _, item := range items {
		if !isTx(item) {
			continue
		}
		if len(x.queue.announced) >= limit {
			set.Notices.Addf(
				"peer %s announces more unconfirmed transactions than are followed: the rest show once they are mined",
				x.peer.Addr)
			return false
		}
		x.queue.announced = append(x.queue.announced, item.Hash)
		used = true
	}
	if used && isReply {
		x.queue.replyQueued = len(x.queue.announced)
	}
	if used && !x.reply.before.Pending() {
		x.reply.coreDeadline = time.Time{}
	}
	return used
}
