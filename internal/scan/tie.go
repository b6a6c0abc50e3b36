package scan

import (
	"slices"

	"github.com/spvnode/spvnode/internal/scan/groups"
	"github.com/spvnode/spvnode/internal/scan/peers"
)

// breakTie follows a peer's branch of equal work if no peer can serve our tip. A tip that
// is already searched stays, as the one that was seen first, until a block decides.
func (s *Scanner) breakTie() {
	tip := s.chain.Height()
	lacksTip := func(g *groups.Group) bool { return g.Heights(tip).Contains(tip) && !g.Runs.At(tip).Searched() }
	if s.watching() && !slices.ContainsFunc(s.groups.All(), lacksTip) {
		return
	}

	// A peer that keeps coming and going settles a tie only if no steadier one can.
	diagnosis := s.diagnoseAt(tip)
	suits := func(p *peers.Peer) bool { return !s.watching() || diagnosis.suits(p) }
	if !s.settleTieAmong(func(p *peers.Peer) bool { return p.State().WaitedFor() && suits(p) }) {
		s.settleTieAmong(func(p *peers.Peer) bool { return p.State().GetsWork() && suits(p) })
	}
}

// settleTieAmong reports whether one of the useful peers serves our tip, or a peer's
// branch has taken its place.
func (s *Scanner) settleTieAmong(useful func(*peers.Peer) bool) bool {
	// btcd announces blocks of a side branch too, and then does not serve them.
	sinceTip := s.headers.Tips.SinceNewBlock()
	refusedTip := func(p *peers.Peer) bool { return p.RefusedWithin(sinceTip) }
	servesTip := func(p *peers.Peer) bool { return p.HasTip() && !refusedTip(p) && useful(p) }
	if s.peers.Any(servesTip) {
		return true
	}

	// A peer that has refused our tip may be on the branch that the useful ones will serve.
	for _, p := range s.peers.All() {
		if !useful(p) && !refusedTip(p) {
			continue
		}
		if fork, ok := s.chain.AdoptEqual(&p.Branch); ok {
			s.headers.Tips.NoteNewTip()
			s.headers.Tips.Refresh() // of a peer that showed both branches, only the last is remembered
			s.undoAbove(fork)
			return true
		}
	}
	return false
}
