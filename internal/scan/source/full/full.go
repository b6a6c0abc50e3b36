// Package full searches whole blocks. That needs nobody's word.
package full

import (
	"iter"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/blocks"
)

// A Source reports blocks in the order assigned, since only then is every coin
// known that a block could spend.
type Source struct {
	peers  *roster.Roster
	blocks *blocks.Fetcher
	jobs   []*source.Assignment
}

// New returns a source that fetches blocks with or without witnesses.
func New(env source.Env, witnesses bool) *Source {
	return &Source{peers: env.Peers, blocks: blocks.New(env, witnesses)}
}

// Room implements [source.Source]. Blocks come from any peer, so all share it.
func (s *Source) Room(a source.Assignment) int {
	room := a.Depth
	for _, job := range s.jobs {
		room -= job.Len()
	}
	if room < a.Depth/4 {
		return 0
	}
	return room
}

// Assign implements [source.Source].
func (s *Source) Assign(a source.Assignment) bool {
	s.jobs = source.Enqueue(s.jobs, &a, func(job *source.Assignment) bool { return job.Urgent })
	for height := a.From; height <= a.To; height++ {
		s.blocks.Want(height, a.Urgent)
	}
	return true
}

// Outstanding implements [source.Source].
func (s *Source) Outstanding() iter.Seq[source.Assignment] {
	return func(yield func(source.Assignment) bool) {
		for _, job := range s.jobs {
			if !yield(*job) {
				return
			}
		}
	}
}

// Request implements [source.Source].
func (s *Source) Request() {
	s.jobs = slices.DeleteFunc(s.jobs, func(job *source.Assignment) bool {
		if s.peers.Any(func(p *roster.Peer) bool { return p.Span().Holds(job.From) }) {
			return false
		}
		for height := job.From; height <= job.To; height++ {
			s.blocks.Forget(height)
		}
		return true
	})
	s.blocks.Request()
}

// Receive implements [source.Source].
func (s *Source) Receive(p *roster.Peer, msg wire.Message, size int) bool {
	return s.blocks.Receive(p, msg, size)
}

var proof = []coverage.Word{{Method: coverage.Whole}}

// Next implements [source.Source].
func (s *Source) Next() (source.Finding, bool) {
	for i, job := range s.jobs {
		if block := s.blocks.Take(job.From); block != nil {
			f := block.Finding(job.From)
			f.Target, f.Searched, f.Words = job.Target, coverage.Range{From: job.From, To: job.From}, proof
			if job.From++; job.Len() == 0 {
				s.jobs = slices.Delete(s.jobs, i, i+1)
			}
			return f, true
		}
		if !job.Urgent {
			break
		}
	}
	return source.Finding{}, false
}

// Learn implements [source.Source]. A block is searched when it is reported, so
// for all that is known by then.
func (*Source) Learn(source.News) {}

// Release implements [source.Source].
func (s *Source) Release(p *roster.Peer) { s.blocks.Release(p) }

// Reset implements [source.Source].
func (s *Source) Reset() {
	s.jobs = nil
	s.blocks.Reset()
}
