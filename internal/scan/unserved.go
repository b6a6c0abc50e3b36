package scan

import (
	"fmt"
	"slices"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
)

// This file tells whether the peers can answer the open [Requests]. If named ones cannot,
// the caller gets an error. Strangers that cannot are replaced.

// A question is about one block, to be answered by one of some methods.
type question struct {
	height  int32
	methods coverage.Method
}

func (s *Scanner) canAnswer(p *peers.Peer, q question) bool {
	if q.methods == coverage.Whole && !s.lookups.fetcher.WouldAsk(p, q.height) {
		return false
	}
	return p.Methods().Has(q.methods) && p.KeptHeights().Contains(q.height)
}

func (s *Scanner) countAnswering(q question) int {
	count := 0
	for _, p := range s.peers.All() {
		if s.canAnswer(p, q) {
			count++
		}
	}
	return count
}

// CanServe reports whether a peer that is here, or may yet come, could answer about the
// block at height by one of methods.
func (s *Scanner) CanServe(height int32, methods coverage.Method) bool {
	if s.peers.Discover || s.countAnswering(question{height: height, methods: methods}) > 0 {
		return true
	}
	mayCome := func(addr string) bool {
		return !s.peers.Banned(addr) && !s.peers.Any(func(p *peers.Peer) bool { return p.Addr == addr })
	}
	return slices.ContainsFunc(s.peers.Named, mayCome) || !s.SyncStatus("").TipTrusted()
}

// SearchMethods returns the methods that the mode allows.
func (s *Scanner) SearchMethods() coverage.Method { return methodsByMode[s.cfg.Mode] }

// openQuestions returns what callers are waiting for now.
func (s *Scanner) openQuestions() []question {
	r := s.requests
	var open []question
	for _, height := range r.Searches.FirstMissing(s.chain.Height()) {
		open = append(open, question{height: height, methods: s.SearchMethods()})
	}
	for _, height := range r.Searches.LackingWitnesses() {
		open = append(open, question{height: height, methods: coverage.Whole})
	}
	for _, request := range r.Blocks.open {
		open = append(open, question{height: request.Height, methods: coverage.Whole})
	}
	for _, request := range r.Filters.open {
		open = append(open, question{height: request.Height, methods: coverage.Filter})
	}
	return open
}

// unservedQuestions returns the open ones that too few peers can answer.
func (s *Scanner) unservedQuestions() []question {
	return slices.DeleteFunc(s.openQuestions(), func(q question) bool {
		if q.methods == coverage.Whole {
			return s.countAnswering(q) > 0
		}
		return s.countAnswering(q) >= max(s.policy.Least, 1)
	})
}

// lackFor says which of some questions p cannot answer, or returns "".
func (s *Scanner) lackFor(p *peers.Peer, questions []question) string {
	for _, q := range questions {
		if !s.canAnswer(p, q) {
			return fmt.Sprintf("does not serve what was asked about block %d", q.height)
		}
	}
	return ""
}
