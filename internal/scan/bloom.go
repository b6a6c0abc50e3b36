package scan

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/wallet"
)

// bloomSource asks for merkle blocks (BIP37). This file keeps the coverage rule:
// an answer is a vote for its block only if the filter that the peer applied held
// every outpoint that the wallet turns out to await at that height.
type bloomSource struct {
	*Scanner
	set   *filterload.Set // nil until it is needed
	links map[*peer]*link
	crew  []*peer // scratch

	highestVote int32
	lastCoin    int32   // the last block that brought a new outpoint
	coinGap     float64 // a moving average of the distance between such blocks
	roundEnd    int32   // see requestEnd
}

// A link is our BIP37 conversation with one peer.
type link struct {
	queue       []*ask     // in the order that the peer will answer
	sessions    []*session // those with asks in the queue; the last is loaded now
	next        []int32    // for each filter, no lower block is left to ask it about
	held        int        // bytes of transactions in the queue
	txsPerBlock float64    // a moving average of what it claims
	changes     int        // loads and additions so far
	cleared     bool       // its filter was cleared, so it relays everything
}

// A session is the life of one filterload on one connection.
type session struct {
	filter int
	mirror *filterload.Mirror
	asked  uint64 // how many blocks it has been asked about

	// added holds the outpoints that joined the peer's copy after the load, each
	// with the first ask that it applies to. lacks holds those that have not, or
	// not for every ask in the queue.
	added map[wire.OutPoint]uint64
	lacks []lack

	strays map[chainhash.Hash]bool // false positives whose outputs the peer added
}

// A lack is an outpoint that may be spent from height on.
type lack struct {
	op     wire.OutPoint
	height int32
}

// An ask is a request for one block under one session, or else a fence.
type ask struct {
	peer    *peer
	session *session
	order   uint64 // among the session's asks, from 1
	slot    *slot
	fence   uint64

	answer *answer
	voted  bool
	named  []uint32 // the shortID of each match
}

// shortID is enough of a txid to clear a peer of omitting it.
func shortID(id chainhash.Hash) uint32 { return binary.LittleEndian.Uint32(id[:]) }

func newBloomSource(s *Scanner) *bloomSource {
	return &bloomSource{Scanner: s, links: make(map[*peer]*link), coinGap: windowSize}
}

func (*bloomSource) mode() Mode            { return Bloom }
func (b *bloomSource) serves(p *peer) bool { return b.servesBloom(p) }

func (l *link) loaded() *session {
	if len(l.sessions) == 0 || l.cleared {
		return nil
	}
	return l.sessions[len(l.sessions)-1]
}

// holds reports whether the peer's copy had op when it came to the given ask.
func (se *session) holds(op wire.OutPoint, order uint64) bool {
	if since, ok := se.added[op]; ok && since <= order {
		return true
	}
	return se.mirror.LoadedOutpoint(op)
}

func (se *session) add(op wire.OutPoint, order uint64) {
	if since, ok := se.added[op]; !ok || order < since {
		se.added[op] = order
	}
}

// covers reports whether a's filter lacked nothing. It is called for a session's
// asks in order, and forgets the lacks that no later one can have.
func (b *bloomSource) covers(a *ask) bool {
	covered := true
	a.session.lacks = slices.DeleteFunc(a.session.lacks, func(l lack) bool {
		if l.height > a.slot.height {
			return false
		}
		over := a.session.holds(l.op, a.order) || !b.wallet.Awaits(l.op)
		covered = covered && over
		return over
	})
	return covered
}

// awaiting adds a record's outpoints to the filters. Whatever was asked without
// them, about a block that could spend them, no longer counts. Nor does any vote
// already cast: had its filter matched a spend by chance, we threw that away.
func (b *bloomSource) awaiting(r *wallet.Record, height int32) {
	if b.set == nil {
		return
	}
	for op := range b.wallet.OutpointsOf(r) {
		filter, added := b.set.Add(op, b.wallet.CoinScript(op))
		if !added {
			continue
		}
		b.noteCoin(height)
		b.voided = b.voided || b.set.Outgrown(filter)
		for _, l := range b.links {
			for _, se := range l.sessions {
				if se.filter == filter {
					se.lacks = append(se.lacks, lack{op, height})
				}
			}
		}
		for h := max(height, b.scanned+1); h <= b.highestVote; h++ {
			b.withdraw(b.slot(h), filter, func(a *ask) bool { return a.voted })
		}
	}
}

// withdraw removes asks from a block, which is then asked about again.
func (b *bloomSource) withdraw(sl *slot, filter int, match func(*ask) bool) {
	if sl.asks == nil || !slices.ContainsFunc(sl.asks[filter], match) {
		return
	}
	sl.asks[filter] = slices.DeleteFunc(sl.asks[filter], match)
	for _, l := range b.links {
		if l.next != nil {
			l.next[filter] = min(l.next[filter], sl.height)
		}
	}
}

func (b *bloomSource) withdrawAsk(a *ask) {
	b.withdraw(a.slot, a.session.filter, func(other *ask) bool { return other == a })
}

func (b *bloomSource) confirmed(sl *slot, r *wallet.Record) {
	if b.set == nil {
		return
	}
	for _, asks := range sl.asks {
		for _, a := range asks {
			if a.voted {
				b.checkOmission(a, r)
			}
		}
	}
	for _, in := range r.Tx.TxIn {
		b.set.Remove(in.PreviousOutPoint)
	}
}

// checkOmission blames a's peer if it left out r, which is proven to be in the
// block, though its filter was bound to match it.
func (b *bloomSource) checkOmission(a *ask, r *wallet.Record) {
	if slices.Contains(a.named, shortID(r.ID)) || b.address(a.peer.Addr).distrusted {
		return
	}
	for i, out := range r.Tx.TxOut {
		ours := b.wallet.CoinScript(wire.OutPoint{Hash: r.ID, Index: uint32(i)}) != nil
		if ours && a.session.mirror.LoadedScript(out.PkScript) {
			b.blameOmission(a, r, "pays a script")
			return
		}
	}
	for _, in := range r.Tx.TxIn {
		if op := in.PreviousOutPoint; b.wallet.CoinScript(op) != nil && a.session.holds(op, a.order) {
			b.blameOmission(a, r, "spends a coin")
			return
		}
	}
}

func (b *bloomSource) blameOmission(a *ask, r *wallet.Record, how string) {
	evidence := fmt.Sprintf("it omitted transaction %s from block %d (%s), which is proven to hold it, though it %s in the filter that the peer was given",
		r.ID, a.slot.height, a.slot.hash, how)
	auditor := b.source(Compact)
	if auditor == nil || !auditor.serves(a.peer) || b.anyPeer(func(p *peer) bool { return p != a.peer && auditor.serves(p) }) {
		b.convict(a.peer, evidence)
		return
	}
	// Its compact filters exposed it, and there are no others to go on with.
	b.discredit(a.peer, evidence)
	b.notice(fmt.Sprintf("peer %s is trusted for compact filters only: %s", a.peer.Addr, evidence))
}

func (b *bloomSource) hearing(sl *slot, voters []*peer) (hearing, []*peer) {
	if sl.asks == nil {
		return open, voters
	}
	result, weakest := complete, []*ask(nil)
	for _, asks := range sl.asks {
		if len(asks) == 0 || slices.ContainsFunc(asks, func(a *ask) bool { return !a.voted }) {
			return open, voters
		}
		if len(asks) < b.quorum() {
			if b.anyPeer(func(p *peer) bool { return b.serves(p) && b.has(p, sl.height) && !askedOf(asks, p) }) {
				return open, voters
			}
			result = shortHanded
		}
		if weakest == nil || len(asks) < len(weakest) {
			weakest = asks
		}
	}
	for _, a := range weakest {
		voters = append(voters, a.peer)
	}
	return result, voters
}

// askedOf goes by address: a peer that reconnects is no second opinion.
func askedOf(asks []*ask, p *peer) bool {
	return slices.ContainsFunc(asks, func(a *ask) bool { return a.peer.Addr == p.Addr })
}

func (b *bloomSource) conclude(sl *slot) {
	if sl.whole != nil || slices.Contains(b.heardBy, b.source(Compact)) {
		return
	}
	b.state.Unaudited = min(b.state.Unaudited, sl.height)
	if len(sl.asks) == 1 {
		return
	}
	// Each filter has its own voters, and any of them could have left a match out.
	for _, asks := range sl.asks {
		voters := make([]*peer, len(asks))
		for i, a := range asks {
			voters[i] = a.peer
		}
		b.state.Witnesses.note(voters, sl.height)
	}
}

func (b *bloomSource) release(p *peer) {
	l := b.links[p]
	if l == nil {
		return
	}
	delete(b.links, p)
	for _, a := range l.queue {
		if a.fence == 0 {
			b.withdrawAsk(a)
		}
	}
}

func (b *bloomSource) reset() {
	b.set, b.highestVote, b.roundEnd = nil, 0, 0
	for _, p := range b.peers {
		if l := b.links[p]; l != nil {
			for _, a := range l.queue {
				if a.answer != nil {
					p.expectBodies(a.answer.missing)
				}
			}
			*l = link{}
		}
	}
}
