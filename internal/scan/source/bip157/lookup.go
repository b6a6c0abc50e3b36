package bip157

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// ErrDisputed means that peers give different filters, and their block clears more than one.
var ErrDisputed = errors.New("peers differ on the block's compact filter, and the block does not show who is wrong")

// A Lookup gets single filters that are wanted for their own sake. A filter counts once
// as many peers as the cross-check asks for have sent the same. If they differ, each
// version is held against the block.
type Lookup struct {
	env      source.Env
	polls    map[chainhash.Hash]*poll
	requests peers.Pending[*poll]
}

// A poll is what peers have said of one block's filter.
type poll struct {
	asked   []*peers.Peer
	awaited []*peers.Peer
	replies []filterReply
}

type filterReply struct {
	from   *peers.Peer
	filter []byte
}

// NewLookup returns a lookup that has asked nothing yet.
func NewLookup(env source.Env) *Lookup {
	return &Lookup{env: env, polls: make(map[chainhash.Hash]*poll)}
}

// Filter asks for what is needed next, and returns the filter of the block at height once
// that is settled. Until then it returns nil. wholeBlock is called only in a dispute, and
// returns nil while the block is on its way.
func (l *Lookup) Filter(height int32, wholeBlock func() *wire.MsgBlock) ([]byte, error) {
	hash := l.env.Chain.Hash(height)
	p := l.polls[hash]
	if p == nil {
		p = new(poll)
		l.polls[hash] = p
	}
	p.awaited = slices.DeleteFunc(p.awaited, (*peers.Peer).Gone)
	if p.disputed() {
		block := wholeBlock()
		if block == nil {
			return nil, nil
		}
		p.banLiars(rulesFor(l.env.Ledger, block), height, hash)
	}
	p.replies = slices.DeleteFunc(p.replies, func(r filterReply) bool { return r.from.BannedFor().Has(coverage.Filter) })

	want := l.env.Policy.Want
	l.askMore(p, height, hash, want)
	if slices.ContainsFunc(p.awaited, func(peer *peers.Peer) bool { return peer.State().WaitedFor() }) {
		return nil, nil
	}
	filter, votes, rivals := p.mostCommon()
	switch {
	case rivals > 0 && (votes <= rivals || votes < max(want, 2)):
		return nil, ErrDisputed
	case votes < max(l.env.Policy.Least, 1):
		return nil, nil
	case votes < want && len(l.env.Peers.Expected(true)) > 0:
		return nil, nil
	}
	return filter, nil
}

// askMore asks until want peers have answered or are about to. In a dispute it asks all.
func (l *Lookup) askMore(p *poll, height int32, hash chainhash.Hash, want int) {
	mayAsk := func(peer *peers.Peer) bool {
		hasAnswered := func(r filterReply) bool { return r.from.Identity == peer.Identity }
		isNew := !slices.Contains(p.asked, peer) && !slices.ContainsFunc(p.replies, hasAnswered)
		return isNew && peer.Methods().Has(coverage.Filter) && peer.HeightsNow().Contains(height)
	}
	for p.disputed() || p.expectedReplies() < want {
		peer := l.env.Peers.Soonest(mayAsk)
		if peer == nil {
			return
		}
		p.asked = append(p.asked, peer)
		p.awaited = append(p.awaited, peer)
		l.requests.Add(peer, hash, p)
		peer.Send(wire.NewMsgGetCFilters(wire.GCSFilterRegular, uint32(height), &hash))
	}
}

func (p *poll) expectedReplies() int {
	count := len(p.replies)
	for _, peer := range p.awaited {
		if peer.State().WaitedFor() {
			count++
		}
	}
	return count
}

func (p *poll) disputed() bool {
	return slices.ContainsFunc(p.replies, func(r filterReply) bool { return !bytes.Equal(r.filter, p.replies[0].filter) })
}

func (p *poll) banLiars(rules filterRules, height int32, hash chainhash.Hash) {
	for _, r := range p.replies {
		if flaw := rules.flaw([16]byte(hash[:16]), r.filter); flaw != "" {
			r.from.Ban(fmt.Sprintf("its compact filter for block %d (%s) is false: %s", height, hash, flaw))
		}
	}
}

// mostCommon returns the filter that most peers sent, how many did, and how many did not.
func (p *poll) mostCommon() (filter []byte, votes, rivals int) {
	for _, r := range p.replies {
		same := 0
		for _, other := range p.replies {
			if bytes.Equal(r.filter, other.filter) {
				same++
			}
		}
		if same > votes {
			filter = r.filter
			votes = same
		}
	}
	return filter, votes, len(p.replies) - votes
}

func (p *poll) stopAwaiting(peer *peers.Peer) {
	p.awaited = slices.DeleteFunc(p.awaited, func(other *peers.Peer) bool { return other == peer })
}

// KeepOnly forgets what was said of the blocks that are no longer wanted.
func (l *Lookup) KeepOnly(wanted func(chainhash.Hash) bool) {
	for hash := range l.polls {
		if !wanted(hash) {
			delete(l.polls, hash)
		}
	}
}

// Receive reports whether a message answered a request.
func (l *Lookup) Receive(peer *peers.Peer, msg wire.Message) bool {
	reply, ok := msg.(*wire.MsgCFilter)
	if !ok || reply.FilterType != wire.GCSFilterRegular {
		return false
	}
	p, ok := l.requests.Complete(peer, reply.BlockHash, nil)
	if !ok {
		return false
	}
	l.env.Stats.CompactFilters++
	p.stopAwaiting(peer)
	if len(reply.Data) == 0 { // even a filter without entries says so in one byte
		peer.Ban(fmt.Sprintf("its filter for block %s is malformed", reply.BlockHash))
		return true
	}
	p.replies = append(p.replies, filterReply{from: peer, filter: reply.Data})
	return true
}

// HandlePong gives up the requests that peer has skipped.
func (l *Lookup) HandlePong(peer *peers.Peer) {
	for _, p := range l.requests.CancelSkipped(peer) {
		p.stopAwaiting(peer)
	}
}

// Release forgets the requests of a peer that has gone.
func (l *Lookup) Release(peer *peers.Peer) { l.requests.Release(peer) }
