package headers

import (
	"errors"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/scan/peers"
)

// maxParallel is how many ranges between checkpoints are fetched side by side. Their
// messages, 1.3 MB in all, are the most that a new block can be kept waiting behind.
const maxParallel = 8

// A backfill fetches the headers below the chain's base.
type backfill struct {
	chain *chain.Chain
	peers *peers.Set

	requests   []*olderRequest
	lastSender map[*chain.Stretch]*peers.Peer // of each unfinished range
}

// An olderRequest is a getheaders for a range that awaits its reply.
type olderRequest struct {
	peers.Request
	peer  *peers.Peer
	gap   *chain.Stretch
	after chainhash.Hash // the last header that the range had
}

func (b *backfill) release(p *peers.Peer) {
	b.requests = slices.DeleteFunc(b.requests, func(r *olderRequest) bool { return r.peer == p })
}

// request asks for the next headers of each range that nobody is working on.
func (b *backfill) request(need chain.Need) {
	gaps := b.chain.Gaps(need)
	for _, gap := range gaps[:min(len(gaps), maxParallel)] {
		underWay := func(r *olderRequest) bool { return r.gap == gap && b.canServe(r.peer) }
		if slices.ContainsFunc(b.requests, underWay) {
			continue
		}
		p := b.choosePeer(gap)
		if p == nil {
			continue
		}
		locator := gap.Locator()
		b.requests = append(b.requests, &olderRequest{Request: p.Track(peers.ForHeaders), peer: p, gap: gap, after: *locator[0]})
		p.Send(&wire.MsgGetHeaders{ProtocolVersion: wire.ProtocolVersion, BlockLocatorHashes: locator, HashStop: gap.End()})
	}
}

// canServe reports whether p has shown a header above the base, and so has all below.
func (b *backfill) canServe(p *peers.Peer) bool {
	return p.State().GetsWork() && p.CommonHeight() >= b.chain.Base()
}

// choosePeer leaves a range with its peer, so that a liar cannot keep starting an
// honest peer's work again. A new one goes to the least busy, and among equals to
// the longest connected.
func (b *backfill) choosePeer(gap *chain.Stretch) *peers.Peer {
	if p := b.lastSender[gap]; p != nil && b.canServe(p) {
		return p
	}
	var best *peers.Peer
	for _, p := range b.peers.All() {
		if b.canServe(p) && (best == nil || b.load(p) < b.load(best)) {
			best = p
		}
	}
	return best
}

// load counts p's requests. An unreliable peer counts as fully loaded.
func (b *backfill) load(p *peers.Peer) int {
	load := 0
	for _, r := range b.requests {
		if r.peer == p {
			load++
		}
	}
	if p.State() == peers.Unreliable {
		load += maxParallel
	}
	return load
}

// receive takes headers if they answer a request.
func (b *backfill) receive(p *peers.Peer, headers []*wire.BlockHeader) Effect {
	if len(headers) == 0 {
		return Effect{}
	}
	first := headers[0]
	i := slices.IndexFunc(b.requests, func(r *olderRequest) bool {
		return r.peer == p && (first.PrevBlock == r.after || r.gap.Begins(first))
	})
	if i < 0 {
		return Effect{}
	}
	r := b.requests[i]
	b.requests = slices.Delete(b.requests, i, i+1)
	r.Complete()
	furthestBefore := r.gap.Furthest()
	taken := b.fill(r, headers)
	isFurther := r.gap.Furthest() > furthestBefore
	return Effect{Used: true, Progress: taken && isFurther, PeerProgress: taken}
}

// fill reports whether the range took the headers.
func (b *backfill) fill(r *olderRequest, headers []*wire.BlockHeader) bool {
	resumes := headers[0].PrevBlock == r.after
	if r.gap.Complete() || (resumes && !r.gap.Continues(headers[0])) {
		return false // another peer was quicker
	}
	if !resumes && b.lastSender[r.gap] == r.peer {
		r.peer.DropStalled("it disowns the headers that it has just sent")
		return false
	}
	err := b.chain.Fill(r.gap, headers)
	if errors.Is(err, chain.ErrInvalid) {
		r.peer.Ban("it sent an " + err.Error())
	} else if err != nil {
		r.peer.DropStalled(err.Error())
	}
	b.lastSender[r.gap] = r.peer
	if r.gap.Complete() {
		delete(b.lastSender, r.gap)
	}
	return err == nil
}
