// Package bip37 searches blocks by merkle blocks (BIP37).
//
// Segwit and taproot spends match by outpoint alone, so an answer counts only if
// the filter that the peer applied held every outpoint that the wallet turns out
// to await at that height. Filters are loaded with BLOOM_UPDATE_ALL: the peer that
// shows a coin adds it to its own copy, and its later answers stand. Any other
// answer above the coin is asked for again.
//
// A target that does not fit one filter is split over several, and a block is
// searched once the peer has answered under each.
package bip37

import (
	"iter"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/blocks"
)

const (
	// maxInFlight is how many merkle blocks one peer may owe.
	maxInFlight = 6 * roster.MaxGetData

	// Stretch is how many blocks are matched under one of several filters before
	// the next is loaded.
	Stretch = 4000
)

// A Source is our BIP37 conversations with all peers.
type Source struct {
	*shared
	links map[*roster.Peer]*link
}

// shared is what the links have in common.
type shared struct {
	source.Env
	shelf  shelf
	blocks *blocks.Fetcher // those that a merkle block leaves in doubt
	known  func(id txID) *wire.MsgTx
	given  []Given
}

// Given is a filter on its way to a peer: one of several, or the only one.
type Given struct {
	Filter, Of int
	Load       *wire.MsgFilterLoad
	Named      bool // by the user
}

// New returns a source whose filters keep the shape of plan while they fit it.
// known returns a transaction that we hold, or nil: a peer need not send it again.
func New(env source.Env, plan filterload.Plan, rate float64, known func(txID) *wire.MsgTx) *Source {
	return &Source{
		shared: &shared{Env: env, shelf: shelf{plan: plan, rate: rate, most: CapacityAt(rate)}, blocks: blocks.New(env, false), known: known},
		links:  make(map[*roster.Peer]*link),
	}
}

func (s *Source) link(p *roster.Peer) *link {
	if s.links[p] == nil {
		s.links[p] = &link{shared: s.shared, peer: p}
	}
	return s.links[p]
}

// each yields the links in the order of their peers, so that runs can be repeated.
func (s *Source) each(yield func(*link) bool) {
	for _, p := range s.Peers.Peers() {
		if l := s.links[p]; l != nil && !yield(l) {
			return
		}
	}
}

func (s *Source) filtersFor(t source.Target) *filters {
	return s.shelf.get(t, func(f *filters) bool {
		for l := range s.each {
			if slices.ContainsFunc(l.jobs, func(j *job) bool { return j.filters == f }) {
				return true
			}
		}
		return false
	})
}

// Room implements [source.Source].
func (s *Source) Room(a source.Assignment) int {
	var f *filters
	l, backlog := s.link(a.Peer), 0
	for _, j := range l.jobs {
		f, backlog = j.filters, backlog+j.Len()
	}
	if a.Target != nil {
		f = s.filtersFor(a.Target)
	}
	if f == nil || f.parts() > 1 {
		if backlog > 0 {
			return 0
		}
		if f == nil {
			return Stretch
		}
		// What a job has under only some of its filters is lost with the connection.
		return min(max(a.Peer.Endurance()/(2*f.parts()), 1), Stretch)
	}
	// Waiting for a good share of room makes for few messages.
	if depth := min(a.Depth, l.wearDepth(f)); depth-backlog >= max(depth/4, 1) {
		return depth - backlog
	}
	return 0
}

// Assign implements [source.Source].
func (s *Source) Assign(a source.Assignment) bool {
	f := s.filtersFor(a.Target)
	if f != nil {
		l := s.link(a.Peer)
		l.jobs = source.Enqueue(l.jobs, newJob(a, f), func(j *job) bool { return j.Urgent })
	}
	return f != nil
}

// Outstanding implements [source.Source].
func (s *Source) Outstanding() iter.Seq[source.Assignment] {
	return func(yield func(source.Assignment) bool) {
		for l := range s.each {
			for _, j := range l.jobs {
				if j.Len() > 0 && !yield(j.Assignment) {
					return
				}
			}
		}
	}
}

// Request implements [source.Source].
func (s *Source) Request() {
	for l := range s.each {
		l.request()
		l.inbox.checkDeadlines(l.peer, s.Peers.Now())
	}
	s.blocks.Request()
}

// Receive implements [source.Source].
func (s *Source) Receive(p *roster.Peer, msg wire.Message, size int) bool {
	// It may pass over a transaction that it sent before its first merkle block.
	return p.Offers(wire.SFNodeBloom) && s.link(p).inbox.receive(p, msg, size, s.Peers.Now(), s.known) || s.blocks.Receive(p, msg, size)
}

// Next implements [source.Source].
func (s *Source) Next() (source.Finding, bool) {
	for l := range s.each {
		if f, ok := l.next(); ok {
			return f, true
		}
	}
	return source.Finding{}, false
}

// Learn implements [source.Source].
func (s *Source) Learn(news source.News) {
	for _, f := range s.shelf.filters {
		lacks := f.await(news.Awaited)
		for l := range s.each {
			if news.Confirmed != nil {
				l.checkParts(f, news.Confirmed)
			}
			l.lack(f, lacks)
		}
		for _, op := range news.Released {
			f.set.Remove(op)
		}
	}
}

// Release implements [source.Source].
func (s *Source) Release(p *roster.Peer) {
	if l := s.links[p]; l != nil {
		l.inbox.abandon(s.blocks)
	}
	delete(s.links, p)
	s.blocks.Release(p)
}

// Reset implements [source.Source].
func (s *Source) Reset() {
	s.shelf.filters = nil
	s.blocks.Reset()
	for l := range s.each {
		for _, j := range l.jobs {
			j.end()
		}
		l.jobs = nil
	}
}

// Owes reports whether p has merkle blocks to send.
func (s *Source) Owes(p *roster.Peer) bool {
	return s.links[p] != nil && len(s.links[p].inbox.asks) > 0
}

// TakeGiven returns the filters sent since the last call.
func (s *Source) TakeGiven() (given []Given) {
	given, s.given = s.given, nil
	return given
}

// Plan returns the shape of the filters, and the error if none can be built.
func (s *Source) Plan() (filterload.Plan, error) { return s.shelf.plan, s.shelf.err }

// Fullest returns the density and rate of the fullest copy that a peer holds.
func (s *Source) Fullest() (density, rate float64) {
	for l := range s.each {
		if l.loaded != nil {
			density, rate = max(density, l.loaded.mirror.Density()), max(rate, l.loaded.mirror.Rate())
		}
	}
	return density, rate
}
