// Package bip37 searches blocks by merkle blocks (BIP37).
//
// Segwit and taproot spends match by outpoint alone, so an answer counts only if
// the filter that the peer applied held every outpoint that the wallet turns out
// to await at that height. Filters are loaded with BLOOM_UPDATE_ALL: the peer that
// shows a coin adds it to its own copy, and its later answers stand. Any other
// answer above the coin is asked for again.
//
// A target that does not fit one filter is split over several, its parts, and a
// block is searched once the peer has answered under each.
package bip37

import (
	"iter"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/blocks"
)

type txID = chainhash.Hash

// A Source is our BIP37 exchanges with all peers.
type Source struct {
	env     source.Env
	cache   filterCache
	fetcher *blocks.Fetcher // for blocks that a merkle block leaves in doubt
	known   func(id txID) *wire.MsgTx
	conns   map[*peers.Peer]*conn
	sent    []SentFilter
}

// A SentFilter is a filter of the wallet on its way to a peer.
type SentFilter struct {
	Part, Parts int
	Load        *wire.MsgFilterLoad
	To          peers.Info
}

// New returns a source whose filters keep the shape of plan while they fit it.
// known returns a transaction that we hold, or nil: a peer need not send it again.
func New(env source.Env, plan filterload.Plan, rate float64, known func(txID) *wire.MsgTx) *Source {
	return &Source{
		env:     env,
		cache:   filterCache{plan: plan, rate: rate, capacity: CapacityAt(rate)},
		fetcher: blocks.NewFetcher(env, false),
		known:   known,
		conns:   make(map[*peers.Peer]*conn),
	}
}

func (s *Source) connTo(p *peers.Peer) *conn {
	c := s.conns[p]
	if c == nil {
		c = &conn{source: s, peer: p, inbox: inbox{peer: p, set: s.env.Peers, known: s.known}}
		s.conns[p] = c
	}
	return c
}

// eachConn yields them in the order of their peers, so that runs can be repeated.
func (s *Source) eachConn(yield func(*conn) bool) {
	for _, p := range s.env.Peers.All() {
		if c := s.conns[p]; c != nil && !yield(c) {
			return
		}
	}
}

// filtersFor returns nil if they cannot be built. [Source.Plan] then has the error.
func (s *Source) filtersFor(t source.Target) *filters { return s.cache.get(t, s.inUse) }

func (s *Source) inUse(f *filters) bool {
	for c := range s.eachConn {
		if slices.ContainsFunc(c.jobs, func(j *job) bool { return j.filters == f }) {
			return true
		}
	}
	return false
}

// Load is how busy a peer is with merkle blocks.
type Load struct {
	Backlog  int // blocks assigned and not yet reported
	MaxDepth int // more in flight could fill its filter with false matches unseen
	Parts    int // over how many filters its last assignment was split
}

// LoadOf describes the work that p has.
func (s *Source) LoadOf(p *peers.Peer) Load {
	c := s.connTo(p)
	load := Load{MaxDepth: maxInFlight, Parts: 1}
	if c.lastPlan.Capacity > 0 {
		load.MaxDepth = c.maxDepth(c.lastPlan)
		load.Parts = c.lastPlan.Filters
	}
	for _, j := range c.jobs {
		load.Backlog += j.Len()
	}
	return load
}

// Assign implements [source.Source].
func (s *Source) Assign(a source.Assignment) bool {
	f := s.filtersFor(a.Target)
	if f == nil {
		return false
	}
	c := s.connTo(a.Peer)
	c.jobs = source.Enqueue(c.jobs, newJob(a, f), func(j *job) bool { return j.Urgent })
	c.lastPlan = f.set.Plan()
	a.Peer.NoteSawFilter()
	return true
}

// MeasureSpeed asks p about blocks under a filter that matches nothing, and so tells
// nothing about the wallet. The answers only show how fast p is.
func (s *Source) MeasureSpeed(p *peers.Peer, heights coverage.Range) { s.connTo(p).askBlank(heights) }

// Outstanding implements [source.Source].
func (s *Source) Outstanding() iter.Seq[source.Assignment] {
	return func(yield func(source.Assignment) bool) {
		for c := range s.eachConn {
			for _, j := range c.jobs {
				if j.Len() > 0 && !yield(j.Assignment) {
					return
				}
			}
		}
	}
}

// Request implements [source.Source].
func (s *Source) Request() {
	for c := range s.eachConn {
		c.request()
		c.inbox.checkWithholding()
	}
	s.fetcher.Request()
}

// Receive implements [source.Source].
func (s *Source) Receive(p *peers.Peer, msg wire.Message, size int) bool {
	// Its transactions are noted from the start: it need not send one twice.
	if p.Offers(wire.SFNodeBloom) && s.connTo(p).inbox.receive(msg, size) {
		return true
	}
	return s.fetcher.Receive(p, msg, size)
}

// HandlePong implements [source.Source].
func (s *Source) HandlePong(p *peers.Peer) {
	if c := s.conns[p]; c != nil {
		c.inbox.handlePong()
	}
	s.fetcher.HandlePong(p)
}

// Next implements [source.Source].
func (s *Source) Next() (source.Result, bool) {
	for c := range s.eachConn {
		if result, ok := c.nextResult(); ok {
			return result, true
		}
	}
	return source.Result{}, false
}

// Follow implements [source.Source].
func (s *Source) Follow(change source.LedgerChange) {
	for _, f := range s.cache.entries {
		added := f.addOutpoints(change.Awaited)
		for c := range s.eachConn {
			if change.Confirmed != nil {
				c.checkFinishedParts(f, change.Confirmed)
			}
			for _, op := range added {
				c.noteNewOutpoint(f, op)
			}
		}
		for _, op := range change.Released {
			f.set.Remove(op)
		}
	}
}

// Release implements [source.Source].
func (s *Source) Release(p *peers.Peer) {
	if c := s.conns[p]; c != nil && len(c.inbox.answered) > 0 {
		s.fetcher.Forget(c.inbox.answered[0].height) // it may be waiting for its whole block
	}
	delete(s.conns, p)
	s.fetcher.Release(p)
}

// Reset implements [source.Source].
func (s *Source) Reset() {
	s.cache.entries = nil
	s.fetcher.Reset()
	for c := range s.eachConn {
		for _, j := range c.jobs {
			j.giveUp()
		}
		c.jobs = nil
	}
}

// HasRequests reports whether p has merkle blocks to send.
func (s *Source) HasRequests(p *peers.Peer) bool {
	c := s.conns[p]
	return c != nil && len(c.inbox.open) > 0
}

// TakeSent returns the filters sent since the last call.
func (s *Source) TakeSent() []SentFilter {
	sent := s.sent
	s.sent = nil
	return sent
}

// Plan returns the shape of the filters, and the error if none can be built.
func (s *Source) Plan() (filterload.Plan, error) { return s.cache.plan, s.cache.err }

// Fullest returns the density and rate of the fullest copy that a peer holds.
func (s *Source) Fullest() (density, rate float64) {
	for c := range s.eachConn {
		if c.loaded != nil {
			density = max(density, c.loaded.mirror.Density())
			rate = max(rate, c.loaded.mirror.Rate())
		}
	}
	return density, rate
}
