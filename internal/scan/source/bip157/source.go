// Package bip157 searches blocks by their compact filters (BIP157, BIP158), and
// fetches whole the blocks that match. A filter also holds the scripts that its
// block spends, so coins need no watching as long as blocks are reported in order.
//
// Every peer is asked for each block's filter hash, and the filters themselves are
// shared out among those that gave the hash (download.go). Where hashes differ, the
// block makes the ledger right whoever lied, and each version of the filter is
// checked against it (dispute.go). A peer that comes later answers for blocks that
// are already searched by one filter header (check.go). Blocks that are searched again
// for more scripts need no second download (memo.go).
package bip157

import (
	"iter"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/scan/source/blocks"
)

const (
	// jobSize is how many filter hashes one request asks for.
	jobSize = wire.MaxCFHeadersPerMsg / 2

	// maxJobs is how many full jobs may be under way.
	maxJobs = 4

	// A pending payment's other inputs are strangers' coins, whose scripts we do not
	// know. To see a conflicting transaction spend them, this many blocks are taken whole.
	conflictBlocks = 200
)

// A Source is our BIP157 exchanges with all peers.
type Source struct {
	env       source.Env
	cache     *Cache
	check     *HeaderCheck
	fetcher   *blocks.Fetcher
	downloads downloader
	jobs      []*job
	matcher   matcher // of the last target
	memos     memos
	recalled  bool // see [Source.TakeRecalled]

	hashRequests peers.Pending[*job] // by the hash of the job's last block
}

// New returns a source that looks in cache before it downloads a filter, and tells
// check of the filter headers that peers give.
func New(env source.Env, cache *Cache, check *HeaderCheck) *Source {
	return &Source{
		env:       env,
		cache:     cache,
		check:     check,
		fetcher:   blocks.NewFetcher(env, false),
		downloads: downloader{peers: env.Peers},
	}
}

// Room returns how many blocks the next assignment may have.
func (s *Source) Room() int {
	if blocksLeft(s.jobs)+jobSize > maxJobs*jobSize {
		return 0
	}
	return jobSize
}

func blocksLeft(jobs []*job) int {
	left := 0
	for _, j := range jobs {
		left += j.Len()
	}
	return left
}

// Assign implements [source.Source].
func (s *Source) Assign(a source.Assignment) bool {
	j := &job{
		Assignment: a,
		first:      a.From,
		slots:      make([]slot, a.Len()),
		matcher:    s.matcherFor(a.Target),
		fetcher:    s.fetcher,
		startedAt:  s.env.Peers.Now(),
	}
	for i := range j.slots {
		j.slots[i].blockHash = s.env.Chain.Hash(a.From + int32(i))
	}
	for _, since := range s.env.Ledger.PendingSince() {
		mayConflict := a.Intersect(coverage.Between(since+1, since+conflictBlocks))
		for height := mayConflict.From; height <= mayConflict.To; height++ {
			j.fetchWhole(height)
		}
	}
	s.askForHashes(j, a.Peer)
	s.askOthersForHashes(j)
	if a.MayRepeat != nil && len(j.answered) == 0 {
		j.memo = s.memos.begin(a.Range, a.MayRepeat)
	}
	s.enqueue(j)
	return true
}

// enqueue lets a job whose hashes were recalled pass those for other groups, since they
// wait for peers and it may not have to.
func (s *Source) enqueue(j *job) {
	if j.Urgent || !j.begun() {
		s.jobs = source.Enqueue(s.jobs, j, func(j *job) bool { return j.Urgent })
		return
	}
	at := len(s.jobs)
	for at > 0 && !s.jobs[at-1].Urgent && !s.jobs[at-1].sharesGroupWith(j) {
		at--
	}
	s.jobs = slices.Insert(s.jobs, at, j)
}

// TakeRecalled reports whether a job has got answers from memory since the last call. It
// may then have a result, though no message has come.
func (s *Source) TakeRecalled() bool {
	recalled := s.recalled
	s.recalled = false
	return recalled
}

func (s *Source) matcherFor(t source.Target) matcher {
	for _, j := range s.jobs {
		if j.Target == t {
			return j.matcher
		}
	}
	if s.matcher.target != t {
		s.matcher = newMatcher(t)
	}
	return s.matcher
}

func (s *Source) askForHashes(j *job, p *peers.Peer) {
	j.asked = append(j.asked, p)
	if j.MayRepeat != nil {
		if known := s.memos.hashes(p, coverage.Between(j.first, j.last())); known != nil {
			s.addHashes(j, p, known)
			s.recalled = true
			return
		}
	}
	stop := j.slot(j.last()).blockHash
	j.awaited = append(j.awaited, p)
	s.hashRequests.Add(p, stop, j)
	p.Send(wire.NewMsgGetCFHeaders(wire.GCSFilterRegular, uint32(j.first), &stop))
}

// askOthersForHashes asks each peer that can answer and has not been asked.
func (s *Source) askOthersForHashes(j *job) {
	for _, p := range s.env.Peers.All() {
		if slices.Contains(j.asked, p) || !p.Methods().Has(coverage.Filter) {
			continue
		}
		serves := p.HeightsNow()
		hasRoom := s.hashRequests.Len(p) < 2*maxJobs
		if serves.Contains(j.From) && serves.Contains(j.last()) && hasRoom && p.State().GetsWork() {
			s.askForHashes(j, p)
		}
	}
}

// Outstanding implements [source.Source]. A job is yielded for each peer whose
// answer it is to give.
func (s *Source) Outstanding() iter.Seq[source.Assignment] {
	return func(yield func(source.Assignment) bool) {
		for _, j := range s.jobs {
			for _, p := range j.asked {
				if !slices.Contains(j.answered, p) && !slices.Contains(j.awaited, p) {
					continue
				}
				a := j.Assignment
				a.Peer = p
				if !yield(a) {
					return
				}
			}
		}
	}
}

// Request implements [source.Source].
func (s *Source) Request() {
	s.memos.prune()
	s.jobs = slices.DeleteFunc(s.jobs, func(j *job) bool {
		if j.canGoOn(s.env.Peers) {
			return false
		}
		j.giveUp()
		return true
	})
	for _, j := range s.jobs {
		// A newcomer must give its hashes before it can help. That is not worth it for a
		// few blocks that are about to come anyway.
		const fewBlocks = jobSize / 10
		if j.Len() > fewBlocks || s.env.Peers.Now().Sub(j.startedAt) > time.Second {
			s.askOthersForHashes(j)
		}
	}
	s.downloads.request(s.jobs)
	s.fetcher.Request()
}

// Receive implements [source.Source].
func (s *Source) Receive(p *peers.Peer, msg wire.Message, size int) bool {
	switch msg := msg.(type) {
	case *wire.MsgCFHeaders:
		return msg.FilterType == wire.GCSFilterRegular && s.onHashes(p, msg)
	case *wire.MsgCFilter:
		return msg.FilterType == wire.GCSFilterRegular && s.onFilter(p, msg)
	}
	return s.fetcher.Receive(p, msg, size)
}

// Next implements [source.Source].
func (s *Source) Next() (source.Result, bool) {
	for i, j := range s.jobs {
		result, ok := j.takeResult(s.env)
		if !ok && j.Urgent {
			continue // the jobs behind it are for other groups or lower blocks
		}
		if !ok {
			break
		}
		for _, p := range j.answered {
			if !slices.Contains(j.differing, p) {
				s.check.noteHeader(p, result.FilterChain.Last())
			}
		}
		if j.Len() == 0 {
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
func (s *Source) Release(p *peers.Peer) {
	s.hashRequests.Release(p)
	s.downloads.requests.Release(p)
	s.fetcher.Release(p)
	s.memos.release(p)
	for _, j := range s.jobs {
		j.stopAwaiting(p)
	}
}

// Reset implements [source.Source].
func (s *Source) Reset() {
	for _, j := range s.jobs {
		j.To = j.From - 1
	}
	s.jobs = nil
	s.memos = memos{}
	s.fetcher.Reset()
}
