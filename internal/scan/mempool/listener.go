package mempool

import (
	"time"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/bip37"
)

// A connection has one BIP37 filter. While a long scan occupies it, the scan pauses
// every pauseInterval to take the mempool for the wallets that are already searched.
// It pauses for at most maxPause to send the request, and as long again for the reply.
const (
	pauseInterval = time.Minute
	maxPause      = 10 * time.Second
)

// A Scan is how the search of blocks stands. Until a wallet's blocks are searched, we
// could not tell which transactions spend its coins.
type Scan struct {
	Finished     bool // nothing is missing for any wallet
	SomeSearched bool // at least one peer has answered for every block of some wallet

	// Searching is set while a long search for something else needs the peers' filters.
	Searching bool

	// Watched is all that is watched. It is nil if BIP37 is not to be used.
	Watched source.Target

	// Want is how many peers should answer for each block.
	Want int
}

// A Listener takes strangers' transactions from all peers.
type Listener struct {
	admission admission
	holders   *holders
	peers     *peers.Set
	chain     Chain
	filters   bip37.Relay
	takesAll  bool // every announcement is wanted, and no filter is to be shown

	exchanges map[*peers.Peer]*exchange
	round     int // rises whenever every peer's mempool is to be taken again
	evictions evictionCheck
}

// NewListener returns a listener that takes what filters match, or with takesAll,
// every transaction that peers announce.
func NewListener(l Ledger, c Chain, set *peers.Set, filters bip37.Relay, takesAll bool) *Listener {
	held := newHolders(l, set)
	return &Listener{
		admission: admission{ledger: l, chain: c, peers: set, holders: held},
		holders:   held,
		peers:     set,
		chain:     c,
		filters:   filters,
		takesAll:  takesAll,
		exchanges: make(map[*peers.Peer]*exchange),
		round:     1,
		evictions: evictionCheck{ledger: l, peers: set, holders: held},
	}
}

// Connect asks a peer to announce nothing for now. We tell it that we take
// transactions, or Bitcoin Core would not even say whether it has one.
func (l *Listener) Connect(p *peers.Peer) {
	l.exchanges[p] = &exchange{peer: p, reply: reply{askedAt: l.peers.Now()}}
	p.Send(wire.NewMsgFeeFilter(btcutil.MaxSatoshi))
}

// Release forgets a peer that has gone.
func (l *Listener) Release(p *peers.Peer) { delete(l.exchanges, p) }

// Restart has every mempool taken again, since more is watched or blocks were undone.
func (l *Listener) Restart() {
	l.round++
	l.admission.recent = recentTxs{}
}

// Refresh has every mempool taken again. A named peer that would take offence at being
// asked once more gets a new connection. A stranger is asked later instead, since
// another would take its place, and be shown the wallet's filter.
func (l *Listener) Refresh() {
	l.round++
	for p, x := range l.exchanges {
		limit := x.requestLimit // a copy, so that nothing is spent
		if p.Named && x.mode != notListening && !mayRequest(&limit, l.peers.Now()) {
			p.Close()
		}
	}
}

// NeedsFilter reports whether the scan should leave p's filter to the mempool for now.
// That never lasts longer than twice maxPause.
func (l *Listener) NeedsFilter(p *peers.Peer, scan Scan) bool {
	if l.takesAll || scan.Watched == nil {
		return false
	}
	now := l.peers.Now()
	x := l.exchanges[p]
	if x.reply.pending(now) && now.Sub(x.reply.askedAt) < maxPause {
		return true
	}
	return x.scanIsPaused(now) && l.canListenTo(p, scan) && l.isOutdated(x)
}

// Unanswered says how far p has come with the last request for its mempool.
func (l *Listener) Unanswered(p *peers.Peer) peers.Unanswered {
	reply := &l.exchanges[p].reply
	return peers.Unanswered{Request: reply.after.Pending(), MempoolReply: reply.pending(l.peers.Now())}
}

func (l *Listener) canListenTo(p *peers.Peer, scan Scan) bool {
	if !p.ShowedTip() || !p.Relay {
		return false
	}
	if l.takesAll {
		return true
	}
	if scan.Watched == nil || !takesMempoolRequests(p) {
		return false
	}
	return p.MaySeeFilter() || l.peers.FilterAllowance(scan.Want) > 0
}

func takesMempoolRequests(p *peers.Peer) bool {
	return p.Methods().Has(coverage.Merkle) && !p.RefusesBIP37()
}

// isOutdated reports whether the peer may hold something that it has not told us of. A
// peer without a filter is not asked again for a gap: its reply is the whole mempool.
func (l *Listener) isOutdated(x *exchange) bool {
	if x.taken.round != l.round {
		return true
	}
	if x.mode != filtered {
		return false
	}
	filter := l.filters.Version(x.peer)
	missedSpends := x.taken.foundCoins && filter.Changes != x.taken.filter.Changes
	return missedSpends || filter.Gaps != x.taken.filter.Gaps
}

// Request sends what is due.
func (l *Listener) Request(scan Scan) {
	for _, p := range l.peers.All() {
		x := l.exchanges[p]
		if l.shouldListenNow(x, scan) {
			l.listen(x, scan)
		}
		if p.HasTip() { // or a block that it has yet to see may conflict with what it holds
			x.queue.fetch(p, func(id chainhash.Hash) bool { return l.admission.noteAnnounced(p, id) })
		}
	}
	if scan.Finished && l.allTaken(scan) {
		mayBeAsked := func(p *peers.Peer) bool { return p.Named || l.exchanges[p].mode == filtered }
		l.evictions.request(l.round, l.chain.Height(), mayBeAsked)
	}
}

func (l *Listener) shouldListenNow(x *exchange, scan Scan) bool {
	if !scan.SomeSearched || !l.canListenTo(x.peer, scan) {
		return false
	}
	now := l.peers.Now()
	outdated := l.isOutdated(x)
	if !scan.Finished || scan.Searching {
		if !outdated || !x.peer.HasTip() {
			return false
		}
		x.pauseScanIfDue(now)
		if !x.scanIsPaused(now) {
			return false
		}
	}
	return !l.filters.Scanning(x.peer) && (outdated || !x.reply.pending(now))
}

// listen has a peer relay the wallet's transactions, and asks for those that it holds.
func (l *Listener) listen(x *exchange, scan Scan) {
	if !l.takesAll && l.filters.Fits(scan.Watched) {
		l.listenFiltered(x, scan.Watched)
	} else {
		l.listenUnfiltered(x)
	}
}

func (l *Listener) listenFiltered(x *exchange, watched source.Target) {
	load := l.filters.Listen
	if x.peer.IsCore() && l.isOutdated(x) && x.couldRequest(l.peers.Now()) {
		load = l.filters.ListenWithDecoy // Bitcoin Core sends no reply if nothing matches
	}
	if load(x.peer, watched) {
		x.setMode(filtered)
		l.requestMempool(x)
	}
}

// listenUnfiltered asks a single peer for its whole mempool, which may be large. The others
// are spared for as long as that one keeps up.
func (l *Listener) listenUnfiltered(x *exchange) {
	p := x.peer
	wasAsked := x.wholeMempoolRound == l.round
	switch {
	case wasAsked:
	case p.HasTip() && takesMempoolRequests(p) && !l.peers.Any(l.givesWholeMempool):
		x.taken.round = 0 // it may have been spared for a peer that has failed since
	case l.takesAll:
		x.taken.round = l.round
	default:
		x.taken.round = l.round
		if x.mode == filtered {
			x.mode = unfiltered // whatever its filter is now, that is no reason to ask it again
		}
		return
	}
	l.filters.ListenToAll(p)
	x.setMode(unfiltered)
	l.requestMempool(x)
}

// givesWholeMempool reports whether p was asked for that in this round, and is still
// there to tell the rest.
func (l *Listener) givesWholeMempool(p *peers.Peer) bool {
	keepsUp := p.HasTip() || p.JustBehind()
	return l.exchanges[p].wholeMempoolRound == l.round && keepsUp && p.State().GetsWork()
}

// requestMempool sends a mempool message, if that is needed and may be done now.
func (l *Listener) requestMempool(x *exchange) {
	now := l.peers.Now()
	if !l.isOutdated(x) {
		x.taken.foundCoins = false
		return
	}
	if x.wanted.round != l.round {
		x.wanted = want{round: l.round, since: now}
	}
	if !x.couldRequest(now) {
		return
	}
	x.request(now)
	x.taken = snapshot{round: l.round, filter: l.filters.Version(x.peer)}
	if x.mode == unfiltered {
		x.wholeMempoolRound = l.round
	}
}

// allTaken reports whether every peer that is worth waiting for has given its mempool.
func (l *Listener) allTaken(scan Scan) bool {
	now := l.peers.Now()
	for _, p := range l.peers.All() {
		if !l.canListenTo(p, scan) || !p.State().WaitedFor() || !p.HasTip() {
			continue
		}
		x := l.exchanges[p]
		unfinished := l.isOutdated(x) || x.reply.pending(now) || x.queue.hasReply()
		if unfinished && (x.wanted.round != l.round || x.worthWaitingFor(now)) {
			return false
		}
	}
	return true
}

// Done reports whether the peers have nothing more to tell.
func (l *Listener) Done(scan Scan) bool {
	return l.allTaken(scan) && l.evictions.done(l.round, l.chain.Height())
}

// Receive takes a message. It reports whether we had a use for it, and whether it
// is progress through a large mempool.
func (l *Listener) Receive(p *peers.Peer, msg wire.Message) (used, progress bool) {
	switch msg := msg.(type) {
	case *wire.MsgInv:
		return l.exchanges[p].onInv(msg.InvList, l.peers), false
	case *wire.MsgTx:
		return l.onTx(l.exchanges[p], msg)
	}
	return false, false
}

func (l *Listener) onTx(x *exchange, tx *wire.MsgTx) (used, progress bool) {
	p := x.peer
	if !x.queue.inFlight.Pending() && !l.evictions.awaits(p) {
		return false, false
	}
	id := tx.TxHash()
	used = l.evictions.onTx(p, id)
	if !x.queue.arrived(id) {
		return used, false
	}
	p.NoteMempoolProgress()
	if !p.HasTip() { // a block that it has yet to see may conflict with it
		x.queue.announced = append(x.queue.announced, id)
		return true, false
	}
	now := l.peers.Now()
	l.filters.NoteRelayed(p, tx, id)
	paysUs := l.admission.admit(p, &x.admissionLimit, id, tx)
	if paysUs && now.Sub(x.wanted.since) < replyPatience+coreReplyDelay {
		x.taken.foundCoins = true
	}
	if x.mode == unfiltered && x.queue.hasReply() {
		x.lastReplyTx = now
		return true, true
	}
	return true, false
}

// Recent returns a transaction that was lately relayed and not needed, or nil.
func (l *Listener) Recent(id chainhash.Hash) *wire.MsgTx { return l.admission.recent.txs[id] }
