// Package compact searches blocks by their compact filters (BIP157, BIP158), and
// fetches whole the blocks that match. A filter also holds the scripts that its
// block spends, so coins need no watching as long as blocks are reported in order.
//
// Every peer is asked for each block's filter hash, and one of those who gave a
// hash for the filter itself. Where hashes differ, the block makes the ledger
// right whoever lied, and each version of the filter is held against it.
package compact

import (
	"iter"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/blocks"
)

const (
	// jobSize is how many filter hashes one request asks for.
	jobSize = wire.MaxCFHeadersPerMsg / 2

	// window is how many blocks may be assigned.
	window = 4 * jobSize

	// A pending payment's other inputs are strangers' coins, whose scripts we do
	// not know. To see a rival spend them, this many blocks are taken whole.
	rivalBlocks = 200
)

// A Source is our BIP157 conversations with all peers.
type Source struct {
	source.Env
	filters *Filters
	blocks  *blocks.Fetcher
	jobs    []*job
	matcher matcher

	hashesOwed  source.Debts[*job] // by the hash of the job's last block
	filtersOwed source.Debts[filterAsk]
}

// New returns a source that looks among filters before it downloads one.
func New(env source.Env, filters *Filters) *Source {
	return &Source{Env: env, filters: filters, blocks: blocks.New(env, false)}
}

// Room implements [source.Source].
func (s *Source) Room(source.Assignment) int {
	room := window
	for _, j := range s.jobs {
		room -= j.Len()
	}
	return min(room/jobSize, 1) * jobSize
}

// Assign implements [source.Source].
func (s *Source) Assign(a source.Assignment) bool {
	j := &job{Assignment: a, first: a.From, slots: make([]slot, a.Len()), matcher: s.matcherFor(a.Target), blocks: s.blocks}
	contested := s.Ledger.Contested()
	for i := range j.slots {
		height := a.From + int32(i)
		j.slots[i].hash = s.Chain.Hash(height)
		if slices.ContainsFunc(contested, func(since int32) bool { return since < height && height <= since+rivalBlocks }) {
			j.callWhole(height)
		}
	}
	for _, p := range s.Peers.Peers() {
		if !able(p, a.Range) && p != a.Peer {
			continue
		}
		if j.asked = append(j.asked, p); p == a.Peer || s.hashesOwed.Len(p) < 2*window/jobSize {
			j.unheard = append(j.unheard, p)
			s.hashesOwed.Add(p, j.stop(), j)
			p.Send(wire.NewMsgGetCFHeaders(wire.GCSFilterRegular, uint32(a.From), new(j.stop())))
		}
	}
	s.jobs = source.Enqueue(s.jobs, j, func(j *job) bool { return j.Urgent })
	return true
}

func (s *Source) matcherFor(t source.Target) matcher {
	if i := slices.IndexFunc(s.jobs, func(j *job) bool { return j.Target == t }); i >= 0 {
		return s.jobs[i].matcher
	}
	if s.matcher.target != t {
		s.matcher = newMatcher(t)
	}
	return s.matcher
}

// Outstanding implements [source.Source]. A job is yielded for each peer whose
// word it is to give.
func (s *Source) Outstanding() iter.Seq[source.Assignment] {
	return func(yield func(source.Assignment) bool) {
		for _, j := range s.jobs {
			a := j.Assignment
			for _, p := range slices.Concat(j.heard, j.unheard) {
				if a.Peer = p; !yield(a) {
					return
				}
			}
		}
	}
}

// Request implements [source.Source].
func (s *Source) Request() {
	s.hashesOwed.FenceSilence(s.Peers)
	s.filtersOwed.FenceSilence(s.Peers)
	s.jobs = slices.DeleteFunc(s.jobs, func(j *job) bool { return j.abandonIfStuck(s.Peers) })
	for _, j := range s.jobs {
		if j.begun() && !s.requestFilters(j) && !j.Urgent {
			break
		}
	}
	s.blocks.Request()
}

// Receive implements [source.Source].
func (s *Source) Receive(p *roster.Peer, msg wire.Message, size int) bool {
	switch msg := msg.(type) {
	case *wire.MsgCFHeaders:
		return msg.FilterType == wire.GCSFilterRegular && s.onHashes(p, msg)
	case *wire.MsgCFilter:
		return msg.FilterType == wire.GCSFilterRegular && s.onFilter(p, msg)
	case *wire.MsgPong:
		if s.onPong(p, msg.Nonce) {
			return true
		}
	}
	return s.blocks.Receive(p, msg, size)
}

// Next implements [source.Source].
func (s *Source) Next() (source.Finding, bool) {
	for i, j := range s.jobs {
		if f, ok := j.report(s.Env); ok {
			if j.Len() == 0 {
				s.jobs = slices.Delete(s.jobs, i, i+1)
			}
			return f, true
		}
		if !j.Urgent {
			break
		}
	}
	return source.Finding{}, false
}

// Learn implements [source.Source]. A block is searched when it is reported, so
// for all that is known by then.
func (*Source) Learn(source.News) {}

// Release implements [source.Source].
func (s *Source) Release(p *roster.Peer) {
	s.hashesOwed.Release(p)
	s.filtersOwed.Release(p)
	s.blocks.Release(p)
	for _, j := range s.jobs {
		j.excuse(p)
	}
}

// Reset implements [source.Source].
func (s *Source) Reset() {
	for _, j := range s.jobs {
		j.To = j.From - 1
	}
	s.jobs = nil
	s.blocks.Reset()
}
