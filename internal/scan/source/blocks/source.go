package blocks

import (
	"iter"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// A Source searches whole blocks. It reports them in the order assigned, since only
// then is every coin known that a block could spend.
type Source struct {
	peers   *peers.Set
	fetcher *Fetcher
	jobs    []*source.Assignment
}

// NewSource returns a source that fetches blocks with or without witnesses.
func NewSource(env source.Env, witnesses bool) *Source {
	return &Source{peers: env.Peers, fetcher: NewFetcher(env, witnesses)}
}

// Backlog returns how many blocks are assigned and not yet reported.
func (s *Source) Backlog() int {
	backlog := 0
	for _, job := range s.jobs {
		backlog += job.Len()
	}
	return backlog
}

// Assign implements [source.Source].
func (s *Source) Assign(a source.Assignment) bool {
	s.jobs = source.Enqueue(s.jobs, &a, func(job *source.Assignment) bool { return job.Urgent })
	for height := a.From; height <= a.To; height++ {
		s.fetcher.Want(height, a.Urgent)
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

// Request implements [source.Source]. It gives up the jobs that no peer can serve.
func (s *Source) Request() {
	s.jobs = slices.DeleteFunc(s.jobs, func(job *source.Assignment) bool {
		if s.peers.AnyServes(job.From) {
			return false
		}
		for height := job.From; height <= job.To; height++ {
			s.fetcher.Forget(height)
		}
		return true
	})
	s.fetcher.Request()
}

// Receive implements [source.Source].
func (s *Source) Receive(p *peers.Peer, msg wire.Message, size int) bool {
	return s.fetcher.Receive(p, msg, size)
}

// HandlePong implements [source.Source].
func (s *Source) HandlePong(p *peers.Peer) { s.fetcher.HandlePong(p) }

var wholeBlockAnswer = []coverage.Answer{{Method: coverage.Whole}}

// Next implements [source.Source].
func (s *Source) Next() (source.Result, bool) {
	for i, job := range s.jobs {
		block := s.fetcher.Take(job.From)
		if block == nil && job.Urgent {
			continue // the jobs behind it are for other groups or lower blocks
		}
		if block == nil {
			break
		}
		result := block.Result(job.From)
		result.Target = job.Target
		result.Searched = job.First(1)
		result.Answers = wholeBlockAnswer
		job.From++
		if job.Len() == 0 {
			s.jobs = slices.Delete(s.jobs, i, i+1)
		}
		return result, true
	}
	return source.Result{}, false
}

// Follow implements [source.Source]. A block is searched when it is reported, so
// for all that is known by then.
func (*Source) Follow(source.LedgerChange) {}

// Release implements [source.Source].
func (s *Source) Release(p *peers.Peer) { s.fetcher.Release(p) }

// Reset implements [source.Source].
func (s *Source) Reset() {
	s.jobs = nil
	s.fetcher.Reset()
}
