package peers

// A State says how much use a peer is now. It answers two questions: whether the peer
// gets new work, and whether its answers are waited for.
//
//	                           GetsWork   WaitedFor
//	Connecting, Behind, Ready  yes        yes
//	Unreliable                 yes        no
//	Overdue                    no         yes
//	Unresponsive, Leaving      no         no
type State int

// The states. A peer is in the first one that fits it.
const (
	// Leaving has gone or is about to be dropped.
	Leaving State = iota

	// Unresponsive is both Overdue and Unreliable. Nothing is expected of it.
	Unresponsive

	// Overdue has been silent past the timeout, so its work is also given to others.
	// A block that only this peer can give a second opinion on waits until it is dropped.
	Overdue

	// Unreliable has had several connections in a row end badly. It gets work, but
	// nothing waits for it until it has served well for a while.
	Unreliable

	// Connecting has yet to show its tip.
	Connecting

	// Behind lacks our tip. It serves the blocks that it has.
	Behind

	// Ready has our tip and answers.
	Ready
)

var stateNames = [...]string{
	Leaving:      "leaving",
	Unresponsive: "unresponsive",
	Overdue:      "overdue",
	Unreliable:   "unreliable",
	Connecting:   "connecting",
	Behind:       "behind",
	Ready:        "ready",
}

func (s State) String() string { return stateNames[s] }

// GetsWork reports whether a peer in this state is given new work.
func (s State) GetsWork() bool { return s.Dependable() || s == Unreliable }

// WaitedFor reports whether the answers of a peer in this state are waited for.
func (s State) WaitedFor() bool { return s.Dependable() || s == Overdue }

// Dependable reports whether a peer in this state both gets work and is waited for.
// A peer that is not dependable has its work also given to another.
func (s State) Dependable() bool { return s == Connecting || s == Behind || s == Ready }

// State derives the peer's state from what is known of it.
func (p *Peer) State() State {
	overdue := p.Silence() > p.set.timeout
	unreliable := p.record.failures >= maxFailures && !p.hasServedWell()
	switch {
	case p.drop != nil:
		return Leaving
	case overdue && unreliable:
		return Unresponsive
	case overdue:
		return Overdue
	case unreliable:
		return Unreliable
	case p.Stage != TipShown:
		return Connecting
	case !p.HasTip():
		return Behind
	}
	return Ready
}

// JustBehind reports whether the peer has lacked our tip for only a moment, and so is
// most likely about to hear of it.
func (p *Peer) JustBehind() bool { return p.State() == Behind && p.BehindFor() < p.set.timeout }
