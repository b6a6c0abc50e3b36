package headers

import (
	"time"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/scan/roster"
)

// tipGrace is how long the other peers get to hear of a new block.
const tipGrace = 2 * time.Second

// Tip judges whether the chain's tip is as good as the peers'.
type Tip struct {
	chain *chain.Chain
	peers *roster.Roster
	with  map[*roster.Peer]*conversation

	grewAt time.Time // when the best chain last did

	// Each doubt is a reason to ask all peers again. They count up, and only a
	// round that began later settles one.
	doubts  int
	lapseAt int // the last doubt that came of a jump of the clock
	sleptAt int // and of one so long that connections may have died
	heardAt int // the last doubt that enough peers have settled, plus one
}

// longSleep is a jump of the clock that connections may not have survived.
const longSleep = 10 * time.Second

// Refresh has every peer asked for its tip again.
func (t *Tip) Refresh() { t.doubts++ }

// Lapse reports a jump of the clock. No tip that peers showed before it counts.
func (t *Tip) Lapse(jump time.Duration) {
	t.doubts++
	if t.lapseAt = t.doubts; jump > longSleep {
		t.sleptAt = t.doubts
		t.peers.AwaitAfresh()
	}
}

// longHaul reports whether p has many headers for us.
func (t *Tip) longHaul(p *roster.Peer) bool {
	return t.with[p].more || p.Stage != roster.Ready && p.Height > t.chain.Height()+16
}

// CatchingUp reports whether p may well have headers that we lack.
func (t *Tip) CatchingUp(p *roster.Peer) bool {
	c := t.with[p]
	return p.Stage != roster.Ready || c.settled < t.doubts || c.mayBringMore()
}

// Expected reports whether p, if it lacks our tip, may have it in a moment.
func (t *Tip) Expected(p *roster.Peer) bool {
	return t.CatchingUp(p) || t.peers.Now().Sub(t.grewAt) <= tipGrace
}

// Future reports whether p's latest blocks are dated too far ahead to take.
func (t *Tip) Future(p *roster.Peer) bool { return t.with[p].future }

// Claimed returns the greatest height of the peers that are still sending headers.
func (t *Tip) Claimed() (height int32) {
	for _, p := range t.peers.Peers() {
		if t.longHaul(p) {
			height = max(height, p.Height)
		}
	}
	return height
}

// Behind reports whether peers have shown that there are better headers than ours.
func (t *Tip) Behind() bool {
	ready := t.peers.Any((*roster.Peer).IsReady)
	return t.peers.Any(func(p *roster.Peer) bool { return t.longHaul(p) && (p.Reliable() || !ready) }) ||
		ready && !t.peers.Any(func(p *roster.Peer) bool { return p.IsReady() && !t.Future(p) })
}

// Review reports whether enough peers have shown their tips since the last doubt.
// One could be holding blocks back, so a second, or as many as want, is waited
// for where there may be one.
func (t *Tip) Review(want int) (heard bool) {
	shown, awaited := 0, len(t.peers.Awaited(want > 1)) > 0
	for _, p := range t.peers.Peers() {
		switch c := t.with[p]; {
		case p.Stage == roster.Ready && !c.more && c.settled == t.doubts:
			shown++
		case p.Reliable() && !p.Overdue():
			return false
		default:
			awaited = awaited || p.Reliable()
		}
	}
	if heard = !t.Behind() && (shown >= max(want, 2) || shown > 0 && !awaited); heard {
		t.heardAt = t.doubts + 1
	}
	return heard
}

// Confirmed reports whether enough peers have shown their tips since the clock
// last jumped, and one of those is still answering.
func (t *Tip) Confirmed() bool {
	return t.heardAt > t.lapseAt && t.peers.Any(func(p *roster.Peer) bool {
		return p.IsReady() && t.with[p].settled >= t.lapseAt && !p.Overdue()
	})
}
