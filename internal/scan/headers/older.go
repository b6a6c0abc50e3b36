package headers

import (
	"errors"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/scan/roster"
)

// maxStretches is how many are fetched side by side. Their messages, 1.3 MB in
// all, are the most that a new block can be kept waiting behind.
const maxStretches = 8

// A backfill fetches the headers below the chain's base.
type backfill struct {
	chain *chain.Chain
	peers *roster.Roster

	requests []request
	feeder   map[*chain.Stretch]*roster.Peer // whose headers each unfinished one last took
}

// A request is a getheaders for a stretch that awaits its reply.
type request struct {
	peer    *roster.Peer
	stretch *chain.Stretch
	after   chainhash.Hash // where the stretch stood
}

func (b *backfill) release(p *roster.Peer) {
	b.requests = slices.DeleteFunc(b.requests, func(r request) bool { return r.peer == p })
}

// request asks for the next headers of each stretch that nobody is working on.
func (b *backfill) request(need chain.Need) {
	gaps := b.chain.Gaps(need)
	for _, s := range gaps[:min(len(gaps), maxStretches)] {
		if slices.ContainsFunc(b.requests, func(r request) bool { return r.stretch == s && b.able(r.peer) }) {
			continue
		}
		if p := b.choose(s); p != nil {
			locator := s.Locator()
			p.Inquire(1)
			p.Send(&wire.MsgGetHeaders{ProtocolVersion: wire.ProtocolVersion, BlockLocatorHashes: locator, HashStop: s.End()})
			b.requests = append(b.requests, request{p, s, *locator[0]})
		}
	}
}

// able reports whether p has shown a header above the base, and so has all below.
func (b *backfill) able(p *roster.Peer) bool {
	return !p.Leaving() && !p.Overdue() && p.Shared() >= b.chain.Base()
}

// choose leaves a stretch with its peer, so that a liar cannot keep starting an
// honest peer's work again. A new one goes to the least busy, and among equals to
// the longest connected.
func (b *backfill) choose(s *chain.Stretch) (best *roster.Peer) {
	if p := b.feeder[s]; p != nil && b.able(p) {
		return p
	}
	for _, p := range b.peers.Peers() {
		if b.able(p) && (best == nil || b.load(p) < b.load(best)) {
			best = p
		}
	}
	return best
}

func (b *backfill) load(p *roster.Peer) (requests int) {
	for _, r := range b.requests {
		if r.peer == p {
			requests++
		}
	}
	if !p.Reliable() {
		requests += maxStretches
	}
	return requests
}

// receive takes headers if they answer a request.
func (b *backfill) receive(p *roster.Peer, headers []*wire.BlockHeader) (e Effect) {
	i := slices.IndexFunc(b.requests, func(r request) bool {
		return r.peer == p && len(headers) > 0 && (headers[0].PrevBlock == r.after || r.stretch.Begins(headers[0]))
	})
	if i < 0 {
		return e
	}
	s, resumed := b.requests[i].stretch, headers[0].PrevBlock == b.requests[i].after
	b.requests, e.Used = slices.Delete(b.requests, i, i+1), true
	p.Inquire(-1)
	p.Progress()
	switch {
	case s.Complete(), resumed && !s.Continues(headers[0]): // another peer was quicker
		return e
	case !resumed && b.feeder[s] == p:
		p.Stalled("it disowns the headers that it has just sent")
		return e
	}
	switch err := b.chain.Fill(s, headers); {
	case errors.Is(err, chain.ErrInvalid):
		p.Convict("it sent an " + err.Error())
	case err != nil:
		p.Stalled(err.Error())
	default:
		e.Progress = resumed
	}
	if b.feeder[s] = p; s.Complete() {
		delete(b.feeder, s)
	}
	return e
}
