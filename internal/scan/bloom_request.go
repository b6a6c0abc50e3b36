package scan

import (
	"cmp"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/wallet"
)

const (
	// maxInFlight is how many merkle blocks one peer may owe.
	maxInFlight = 6 * maxGetData

	// minLoadLife is the fewest blocks asked under one load, however worn it is.
	minLoadLife = 8

	// loopSlack allows for our own time between an answer and the next request.
	loopSlack = 8 * time.Millisecond

	// A peer is given this much work ahead, all of which a reorg or new scripts
	// would waste, and less where another might do better.
	workAhead   = 2 * time.Second
	reviewEvery = 250 * time.Millisecond

	privacyNotice = "a BIP37 filter is about to go to a peer that you did not name, and will show it most of your addresses; " +
		"--mode compact shows it none, and `spvnode privacy` tells what has gone out"
)

func (b *bloomSource) request() {
	b.checkBodies()
	if b.scanned >= b.windowEnd() {
		return
	}
	crew := slices.DeleteFunc(append(b.crew[:0], b.peers...), func(p *peer) bool {
		return !b.serves(p) || !b.has(p, b.scanned+1)
	})
	if b.crew = crew; len(crew) == 0 || !b.prepare() {
		return
	}
	end := b.requestEnd()
	// Where there is a choice of peers, none gets so much that it cannot soon be made again.
	choice := b.set.Plan().Filters == 1 && (len(b.cfg.Named) == 0 || len(b.cfg.Named) > b.quorum())
	if choice && len(crew) > b.quorum() {
		if crew = b.fastest(crew); b.spread(crew, end) {
			return
		}
		crew = crew[:b.quorum()]
	}
	for _, p := range crew {
		depth := p.depthFor(2*p.RoundTrip + workAhead)
		if choice {
			depth = p.depthFor(2*p.RoundTrip + reviewEvery)
		} else if p.pace.perAnswer() == 0 {
			depth = maxGetData
		}
		b.topUp(p, depth, end)
	}
}

// prepare builds the filters if need be.
func (b *bloomSource) prepare() bool {
	if b.set != nil {
		return true
	}
	plan := cmp.Or(b.state.Plan, &filterload.Plan{Tweak: b.cfg.Tweak})
	set, err := filterload.NewSet(*plan, b.cfg.Rate, b.allScripts, b.wallet.Outpoints())
	if err != nil {
		b.fail(err)
		return false
	}
	b.set, b.state.Plan = set, new(set.Plan())
	return true
}

// requestEnd is the highest block to ask about. Changing filters costs a load,
// so a wallet with several finishes one stretch under all before the next.
func (b *bloomSource) requestEnd() int32 {
	if b.set.Plan().Filters == 1 {
		return b.windowEnd()
	}
	if b.roundEnd <= b.scanned {
		b.roundEnd = b.windowEnd()
	}
	return b.roundEnd
}

// fastest sorts the crew by speed, and leaves out peers that would hold it back.
// One that is yet to be measured counts as fast.
func (b *bloomSource) fastest(crew []*peer) []*peer {
	slices.SortStableFunc(crew, func(p, q *peer) int { return cmp.Compare(p.pace.perAnswer(), q.pace.perAnswer()) })
	n := b.quorum()
	for n < len(crew) && (crew[n-1].pace.perAnswer() == 0 || crew[n].pace.perAnswer() <= 4*crew[n-1].pace.perAnswer()) {
		n++
	}
	return crew[:n]
}

// depthFor returns how many merkle blocks keep p busy for d, or will measure it.
func (p *peer) depthFor(d time.Duration) int {
	if p.pace.perAnswer() == 0 {
		return minSamples
	}
	return min(int(d/p.pace.perAnswer())+4, maxInFlight)
}

// spread shares the blocks out among more peers than must answer for each. A new
// coin then voids what the others have in flight, so each is given just enough
// to stay busy. It declines if coins come too often for that to pay.
func (b *bloomSource) spread(crew []*peer, end int32) bool {
	depth := func(p *peer) int { return p.depthFor(2*p.RoundTrip + loopSlack) }
	total := 0
	for _, p := range crew {
		total += depth(p)
	}
	ahead := total / b.quorum()
	if len(crew) == b.quorum() || max(b.coinGap, float64(b.scanned-b.lastCoin)) < float64(ahead) {
		return false
	}
	for _, p := range crew {
		b.topUp(p, depth(p), min(end, b.scanned+2*int32(ahead)))
	}
	return true
}

func (b *bloomSource) noteCoin(height int32) {
	if height > b.lastCoin {
		b.coinGap += (float64(min(height-b.lastCoin, windowSize)) - b.coinGap) / 2
	}
	if height > 0 {
		b.lastCoin = height
	}
}

// wearDepth is how many blocks may be in flight before false hits could wear a
// filter out unseen.
func (b *bloomSource) wearDepth(l *link) int {
	const outputsPerTx, wornRate = 2.5, 4
	plan := b.set.Plan()
	hitsPerBlock := wornRate * plan.Rate * outputsPerTx * max(l.txsPerBlock, 250)
	return int(min(max(float64(plan.Capacity)/2/hitsPerBlock, minLoadLife), maxInFlight))
}

func (b *bloomSource) link(p *peer) *link {
	l := b.links[p]
	if l == nil {
		l = new(link)
		b.links[p] = l
	}
	if l.next == nil {
		l.next = make([]int32, b.set.Plan().Filters)
	}
	return l
}

// topUp asks p about blocks up to end until it owes depth answers. It waits for
// a good share of room, so that requests go out in few messages.
func (b *bloomSource) topUp(p *peer, depth int, end int32) {
	l := b.link(p)
	depth = min(depth, b.wearDepth(l))
	_, highest := b.span(p)
	end = min(end, highest)
	for depth-len(l.queue) >= max(depth/4, 1) {
		filter, ok := b.nextFilter(p, l, end)
		if !ok {
			return
		}
		// A window that slides block by block would be asked about that way.
		if len(l.queue) > depth/4 && end < min(highest, b.chain.Height()) && int(end-l.next[filter]) < depth/4 && len(l.next) == 1 {
			return
		}
		var slots []*slot
		for len(slots) < depth-len(l.queue) && b.seek(p, l, filter, end) {
			slots = append(slots, b.slot(l.next[filter]))
			l.next[filter]++
		}
		if !b.askFor(p, l, filter, slots) {
			return
		}
	}
}

// seek moves l.next[filter] to the next block that p should be asked about.
func (b *bloomSource) seek(p *peer, l *link, filter int, end int32) bool {
	next := &l.next[filter]
	for *next = max(*next, b.scanned+1); *next <= end; *next++ {
		sl := b.slot(*next)
		if sl.asks == nil {
			sl.asks = make([][]*ask, len(l.next))
		}
		if asks := sl.asks[filter]; len(asks) < b.quorum() && !askedOf(asks, p) {
			return true
		}
	}
	return false
}

// nextFilter stays with the loaded filter while it has work, and then takes the
// one that is furthest behind.
func (b *bloomSource) nextFilter(p *peer, l *link, end int32) (filter int, ok bool) {
	if se := l.loaded(); se != nil && b.seek(p, l, se.filter, end) {
		return se.filter, true
	}
	for f := range l.next {
		if b.seek(p, l, f, end) && (!ok || l.next[f] < l.next[filter]) {
			filter, ok = f, true
		}
	}
	return filter, ok
}

func (b *bloomSource) askFor(p *peer, l *link, filter int, slots []*slot) bool {
	se := b.update(p, l, filter, slots)
	if se == nil {
		return false
	}
	asks, items := make([]ask, len(slots)), make([]*wire.InvVect, len(slots))
	for i, sl := range slots {
		se.asked++
		asks[i] = ask{peer: p, session: se, order: se.asked, slot: sl}
		sl.asks[filter] = append(sl.asks[filter], &asks[i])
		l.queue = append(l.queue, &asks[i])
		items[i] = wire.NewInvVect(wire.InvTypeFilteredBlock, &sl.hash)
	}
	b.expect(p, len(slots))
	p.getData(items)
	return true
}

// update brings the peer's filter up to date for asking about slots, or with
// none for relay, and returns its session. It returns nil if the set is outdated.
func (b *bloomSource) update(p *peer, l *link, filter int, slots []*slot) *session {
	se := l.loaded()
	if se == nil || se.filter != filter || se.mirror.Worn() && se.asked >= minLoadLife {
		return b.load(p, l, filter)
	}
	var missing []wire.OutPoint
	for _, lack := range se.lacks {
		if !se.holds(lack.op, se.asked+1) && !b.canWait(se, lack, slots) && b.wallet.Awaits(lack.op) {
			missing = append(missing, lack.op)
		}
	}
	// filteradd shows an outpoint in clear, which only a named peer may see.
	if len(missing) > 0 && (!p.Named || len(missing) > 64) {
		return b.load(p, l, filter)
	}
	for _, op := range missing {
		p.send(se.mirror.Add(op))
		se.add(op, se.asked+1)
		b.stats.FilterAdds++
		l.changes++
	}
	return se
}

// canWait reports whether slots can be asked about without sending l: they all
// lie below it, or the peer will come to the block that made it and add it itself.
func (b *bloomSource) canWait(se *session, l lack, slots []*slot) bool {
	if len(slots) == 0 || l.height <= b.scanned {
		return false
	}
	if l.height > slots[len(slots)-1].height {
		return true
	}
	home := b.slot(l.height)
	if !slices.ContainsFunc(home.found, func(r *wallet.Record) bool { return r.ID == l.op.Hash }) || !se.mirror.LoadedScript(b.wallet.CoinScript(l.op)) {
		return false
	}
	return slices.Contains(slots, home) || home.asks != nil &&
		slices.ContainsFunc(home.asks[se.filter], func(a *ask) bool { return a.session == se && !a.voted })
}

func (b *bloomSource) load(p *peer, l *link, filter int) *session {
	msg, mirror, ok := b.set.Load(filter)
	if !ok {
		b.voided = true
		return nil
	}
	if !p.Named && !b.state.Warned {
		b.state.Warned = true
		b.notice(privacyNotice)
	}
	// Without a fence, an answer under the old filter could pass for one under the new.
	if len(l.queue) > 0 || p.leftovers > 0 {
		l.queue = append(l.queue, &ask{peer: p, fence: b.fence(p)})
	}
	p.send(msg)
	se := &session{filter: filter, mirror: mirror, added: make(map[wire.OutPoint]uint64)}
	l.sessions, l.cleared = append(l.sessions, se), false
	l.dropFinishedSessions()
	b.out.Given = append(b.out.Given, Given{filter, b.set.Plan().Filters, msg})
	b.stats.FilterLoads++
	l.changes++
	return se
}

func (l *link) dropFinishedSessions() {
	for len(l.sessions) > 1 {
		i := slices.IndexFunc(l.queue, func(a *ask) bool { return a.fence == 0 })
		if i >= 0 && l.queue[i].session == l.sessions[0] {
			return
		}
		l.sessions = slices.Delete(l.sessions, 0, 1)
	}
}

// listen readies p to relay the wallet's unconfirmed transactions, and reports
// whether it will. No one filter holds a large wallet, so a single peer is then
// asked for everything.
func (b *bloomSource) listen(p *peer) bool {
	if !b.serves(p) || !b.prepare() {
		return false
	}
	l := b.link(p)
	if b.set.Plan().Filters == 1 {
		return b.update(p, l, 0, nil) != nil
	}
	listened := func(other *peer) bool { return other != p && other.relay.listening && !b.lags(other) }
	if b.lags(p) || b.anyPeer(listened) {
		return false
	}
	if !l.cleared && (l.loaded() != nil || b.load(p, l, 0) != nil) { // btcd hangs up on clearing no filter
		p.send(wire.NewMsgFilterClear())
		l.cleared = true
	}
	return l.cleared
}
