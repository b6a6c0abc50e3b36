package headers

import (
	"time"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/scan/peers"
)

// newBlockGrace is how long the other peers get to hear of a new block.
const newBlockGrace = 2 * time.Second

// A TipStatus says whether our tip can be taken for the network's, and if not, why.
type TipStatus int

// The statuses. The first that fits applies.
const (
	// Downloading means that a peer has many headers that we lack.
	Downloading TipStatus = iota

	// NoPeer means that no peer which has shown its tip is answering.
	NoPeer

	// FutureBlocks means that a peer has blocks dated too far ahead to take. Our
	// clock may be behind.
	FutureBlocks

	// AwaitingPeers means that too few peers have shown their tips since the run
	// began, the clock jumped or all peers were lost.
	AwaitingPeers

	// NotHeld means that no peer which is answering has our tip.
	NotHeld

	// Confirmed means that enough peers have shown no better tip, and one has ours.
	Confirmed
)

// Tips judges our tip by those of the peers.
type Tips struct {
	chain     *chain.Chain
	peers     *peers.Set
	exchanges map[*peers.Peer]*exchange

	// want is how many peers must be heard, where there are so many. One could be
	// holding blocks back, so it is at least two.
	want int

	// waitsForStrangers is set if a second stranger is needed for blocks as well.
	waitsForStrangers bool

	grewAt time.Time // when the best chain last did

	// enoughHeard is set once enough peers have shown their tips, and lasts while we
	// would hear of any new block.
	enoughHeard bool
}

// Refresh has every peer asked for its tip again.
func (t *Tips) Refresh() { t.markStale(refreshed) }

// NoteNewTip notes that the best chain has just changed.
func (t *Tips) NoteNewTip() { t.grewAt = t.peers.Now() }

// NoteClockJump has every peer asked again. No tip that was shown before it counts.
func (t *Tips) NoteClockJump(jump time.Duration) {
	t.enoughHeard = false
	t.grewAt = t.peers.Now().Add(-newBlockGrace - 1) // the time that we missed is no sign of a stale tip
	if jump > peers.LongAbsence {
		t.markStale(slept)
	} else {
		t.markStale(clockJumped)
	}
}

func (t *Tips) markStale(age staleness) {
	for _, x := range t.exchanges {
		x.markStale(age)
	}
}

// Update records whether enough peers have been heard. Call it in each step, before [Tips.Status].
func (t *Tips) Update() {
	if !t.peers.Any(t.isLive) {
		t.enoughHeard = false
	} else if !t.enoughHeard {
		t.enoughHeard = t.AllHeard()
	}
}

// Status says whether our tip is confirmed.
func (t *Tips) Status() TipStatus {
	var live, inFuture, holders int
	for _, p := range t.peers.All() {
		if !t.isLive(p) {
			continue
		}
		live++
		if t.InFuture(p) {
			inFuture++
		} else if p.HasTip() {
			holders++
		}
	}
	switch {
	case t.downloading():
		return Downloading
	case live == 0:
		return NoPeer
	case inFuture > 0 && holders < t.want: // on a test network anyone can mine such a block
		return FutureBlocks
	case !t.enoughHeard:
		return AwaitingPeers
	case holders == 0:
		return NotHeld
	}
	return Confirmed
}

// isLive reports whether p has shown its tip since the clock last jumped, and would
// tell us of a new block.
func (t *Tips) isLive(p *peers.Peer) bool {
	return p.ShowedTip() && t.exchanges[p].tipAge < clockJumped && p.State().GetsWork()
}

// downloading takes an unreliable peer's word only if there is no other.
func (t *Tips) downloading() bool {
	for _, p := range t.peers.All() {
		if t.farAhead(p) && (p.State().WaitedFor() || !t.peers.Any((*peers.Peer).ShowedTip)) {
			return true
		}
	}
	return false
}

// AllHeard reports whether every dependable peer has shown its tip since they were last
// all asked, and those are enough or no more can be expected.
func (t *Tips) AllHeard() bool {
	heard := 0
	moreMayCome := false
	for _, p := range t.peers.All() {
		x := t.exchanges[p]
		switch {
		case p.Stage == peers.TipShown && !x.hasMore && x.tipAge == current:
			heard++
		case p.State().Dependable():
			return false
		case p.State().WaitedFor():
			moreMayCome = true
		}
	}
	if heard == 0 || t.downloading() {
		return false
	}
	return heard >= t.want || (!moreMayCome && len(t.peers.Expected(t.waitsForStrangers)) == 0)
}

// farAhead reports whether p has many headers for us.
func (t *Tips) farAhead(p *peers.Peer) bool {
	const few = 16
	claimsMany := p.Stage != peers.TipShown && p.Height > t.chain.Height()+few
	return claimsMany || t.exchanges[p].hasMore
}

// MayHaveMore reports whether p may well have headers that we lack.
func (t *Tips) MayHaveMore(p *peers.Peer) bool {
	x := t.exchanges[p]
	return p.Stage != peers.TipShown || x.tipAge != current || x.mayBringMore()
}

// AboutToCatchUp reports whether p, if it lacks our tip, may have it in a moment.
func (t *Tips) AboutToCatchUp(p *peers.Peer) bool {
	return t.MayHaveMore(p) || t.SinceNewBlock() <= newBlockGrace
}

// SinceNewBlock returns how long ago the best chain grew, or the run began.
func (t *Tips) SinceNewBlock() time.Duration { return t.peers.Now().Sub(t.grewAt) }

// InFuture reports whether p's latest blocks are dated too far ahead to take.
func (t *Tips) InFuture(p *peers.Peer) bool { return t.exchanges[p].inFuture }

// Claimed returns the greatest height of the peers that are still sending headers.
func (t *Tips) Claimed() int32 {
	var height int32
	for _, p := range t.peers.All() {
		if t.farAhead(p) {
			height = max(height, p.Height)
		}
	}
	return height
}
