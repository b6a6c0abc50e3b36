package scan

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// maxWitnesses bounds the stored list.
const maxWitnesses = 128

// A witness says that some blocks, none below From, were covered on the word of
// these peers alone. Nothing proves that a peer left no match out.
type witness struct {
	Peers []string `json:"peers"` // sorted
	From  int32    `json:"from"`
}

type witnesses []witness

func distinctAddrs(peers []*peer) []string {
	addrs := make([]string, len(peers))
	for i, p := range peers {
		addrs[i] = p.Addr
	}
	slices.Sort(addrs)
	return slices.Compact(addrs)
}

func (ws *witnesses) note(voters []*peer, height int32) {
	for _, w := range slices.Backward(*ws) {
		if w.is(voters) {
			return
		}
	}
	ws.add(witness{distinctAddrs(voters), height})
}

func (ws *witnesses) add(w witness) {
	if i := slices.IndexFunc(*ws, func(old witness) bool { return slices.Equal(old.Peers, w.Peers) }); i >= 0 {
		(*ws)[i].From = min((*ws)[i].From, w.From)
		return
	}
	if len(*ws) >= maxWitnesses {
		// The oldest entry with several peers is the least likely to matter. If all
		// have one, the next takes over its blocks, so that they are still rechecked.
		i := slices.IndexFunc(*ws, func(w witness) bool { return len(w.Peers) > 1 })
		if i < 0 {
			i, (*ws)[1].From = 0, min((*ws)[0].From, (*ws)[1].From)
		}
		*ws = slices.Delete(*ws, i, i+1)
	}
	*ws = append(*ws, w)
}

func (w witness) is(voters []*peer) bool {
	for _, addr := range w.Peers {
		if !slices.ContainsFunc(voters, func(p *peer) bool { return p.Addr == addr }) {
			return false
		}
	}
	return !slices.ContainsFunc(voters, func(p *peer) bool { return !slices.Contains(w.Peers, p.Addr) })
}

func (ws *witnesses) forgetAbove(height int32) {
	*ws = slices.DeleteFunc(*ws, func(w witness) bool { return w.From > height })
}

// strike takes back a peer's word, and returns the lowest block that is then
// left with nobody's.
func (ws witnesses) strike(addr string) int32 {
	for i, w := range ws {
		ws[i].Peers = slices.DeleteFunc(slices.Clone(w.Peers), func(a string) bool { return a == addr })
	}
	return ws.lowestWithFewer(1)
}

func (ws witnesses) lowestWithFewer(peers int) int32 {
	lowest := int32(never)
	for _, w := range ws {
		if len(w.Peers) < peers {
			lowest = min(lowest, w.From)
		}
	}
	return lowest
}

// quorum is how many peers should answer for each block.
func (s *Scanner) quorum() int {
	switch {
	case s.cfg.Mode == Full:
		return 1
	case s.cfg.CrossCheck > 0:
		return s.cfg.CrossCheck
	case len(s.cfg.Named) == 1:
		return 1
	}
	return 2
}

// leastQuorum is how few answers will do when no more can be had. A number that
// the user asked for is lowered only by named peers that were caught lying.
func (s *Scanner) leastQuorum() int {
	least := s.cfg.CrossCheck
	for _, addr := range s.cfg.Named {
		if s.address(addr).distrusted {
			least--
		}
	}
	return max(least, 1)
}

func (s *Scanner) mayGoShortHanded(voters []*peer) bool {
	if len(distinctAddrs(voters)) < s.leastQuorum() || s.awaitingPeers() {
		return false
	}
	lagging := s.anyPeer(func(p *peer) bool { return s.fit(p) && !s.has(p, s.scanned+1) })
	return !lagging || s.now.Sub(s.tipAt) > tipGrace
}

func (s *Scanner) noticeShortHanded(voters []*peer) {
	s.notice(fmt.Sprintf("only %s can answer: blocks are checked by fewer than %d peers, so a transaction left out would go unnoticed",
		strings.Join(distinctAddrs(voters), " and "), s.quorum()))
}

// A recheck is a second scan of blocks that too few peers answered for. It
// keeps the earlier result, to fall back on if the extra peers do not last.
type recheck struct {
	scanned int32
	state   state
}

// considerRecheck goes back over short-handed blocks once enough peers are here.
func (s *Scanner) considerRecheck() {
	if s.recheck != nil && s.scanned >= s.recheck.scanned {
		s.recheck = nil
	}
	from := s.state.Witnesses.lowestWithFewer(s.quorum())
	if from > s.scanned || s.cfg.Mode == Full || s.now.Before(s.recheckAfter) {
		return
	}
	from = s.state.FilterChain.anchor(max(from-1, 0)) + 1
	able := 0
	for _, p := range s.peers {
		if s.fit(p) && s.has(p, from) && s.has(p, s.scanned) {
			able++
		}
	}
	if able < s.quorum() {
		return
	}
	s.recheck = &recheck{s.scanned, s.state}
	s.recheck.state.Witnesses = slices.Clone(s.state.Witnesses)
	s.recheck.state.FilterChain.Marks = slices.Clone(s.state.FilterChain.Marks)
	s.lower(from - 1)
}

// abandonRecheck returns to the earlier result, if there is one.
func (s *Scanner) abandonRecheck() bool {
	r := s.recheck
	if r == nil || r.scanned <= s.scanned {
		return false
	}
	for _, w := range r.state.Witnesses {
		if w.From > s.scanned || len(w.Peers) < s.quorum() {
			s.state.Witnesses.add(witness{w.Peers, max(w.From, s.scanned+1)})
		}
	}
	if len(r.state.FilterChain.Marks) > 0 {
		s.state.FilterChain = r.state.FilterChain
	}
	s.state.Unaudited = min(s.state.Unaudited, r.state.Unaudited)
	s.scanned, s.recheck, s.recheckAfter, s.voided = r.scanned, nil, s.now.Add(time.Minute), true
	return true
}
