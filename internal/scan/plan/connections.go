package plan

import (
	"cmp"
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
)

const (
	// DefaultMaxPeers is the most strangers at once, unless the user says otherwise.
	DefaultMaxPeers = 12

	// usualPeers is how many strangers follow the tip.
	usualPeers = 4

	// extraPeers are tried while the usual ones cannot confirm the tip or check each other.
	extraPeers = 2

	// A stranger is replaced once it has lacked for this long a block that another has.
	maxBehind = 2 * time.Minute

	// A peer gets this long to show its tip, or to hear of a new block.
	grace = 10 * time.Second

	// After this long without a new block, all our peers may be stuck.
	staleTipAfter = 30 * time.Minute

	// A stranger that is only being tried gets this long before the next one is: in a long
	// scan, while too few peers are of use, and while no block comes.
	speedTrial    = 10 * time.Second
	serviceTrial  = 30 * time.Second
	staleTipTrial = 5 * time.Minute

	// Slow strangers are replaced only in a scan with this much time left.
	leastTimeForRotation = 30 * time.Second

	// shrinkAfter is how long after a long scan the surplus strangers are let go.
	shrinkAfter = 20 * time.Second
)

// Needs is how the scan stands, as far as the choice of strangers depends on it.
type Needs struct {
	Strangers []Stranger

	Method        coverage.Method // that is used first
	BlocksLeft    int
	TimeLeft      time.Duration // 0 if unknown
	SinceLongScan time.Duration
	SinceNewBlock time.Duration

	Stuck   bool // blocks are missing, and nothing has come for a while
	LowWork bool // the chain has long been below the network's minimum work
}

// A Stranger is a connected peer that the user did not name.
type Stranger struct {
	*Peer
	BehindFor time.Duration

	// Lacks says what it is without that the next block needs, or is empty.
	Lacks string
}

func (p Stranger) useful() bool { return p.Lacks == "" && p.State == peers.Ready }

func (p Stranger) justBehind() bool { return p.State == peers.Behind && p.BehindFor < grace }

// A Decision says how many strangers to have, and which one to let go.
type Decision struct {
	Want int

	Drop    peers.ID // 0 for none
	Replace bool     // it is not to be dialled again soon
	Reason  string   // for the user; empty if it is routine
}

// UsualPeers returns how many strangers follow the tip.
func (s *Settings) UsualPeers() int { return max(min(usualPeers, s.MaxPeers), s.CrossCheck) }

// Connections decides which strangers to have. Named peers are the user's choice, and are
// never replaced.
func Connections(s *Snapshot, needs Needs) Decision {
	m := manager{Snapshot: s, Needs: needs}
	want := m.wanted()
	d, ok := m.replaceUseless()
	switch {
	case ok:
	case len(needs.Strangers) > want && needs.SinceLongScan > shrinkAfter:
		// Right after a new block, the slow to hear of it cannot be told from the stuck.
		if m.countStrangers(Stranger.justBehind) == 0 {
			d = Decision{Drop: m.leastUseful().ID}
		}
	case len(needs.Strangers) >= want:
		d = m.tryAnother()
	}
	d.Want = want
	return d
}

type manager struct {
	*Snapshot
	Needs
}

func (m *manager) wanted() int {
	usual := m.UsualPeers()
	most := max(m.MaxPeers, usual)
	switch {
	case m.BlocksLeft >= LongScan && m.newcomersCanHelp():
		return most
	case m.BlocksLeft >= LongScan:
		return min(max(usual, m.countStrangers(func(p Stranger) bool { return p.MaySeeFilter })), most)
	case m.SinceNewBlock > staleTipAfter:
		// This one may exceed MaxPeers. To make room for it we would have to give up a peer
		// that serves us, and show the wallet's filter to each of its successors.
		return max(usual+1, m.wantedToServe())
	}
	return m.wantedToServe()
}

func (m *manager) wantedToServe() int {
	usual := m.UsualPeers()
	if m.tooFewUseful() {
		return min(usual+extraPeers, max(m.MaxPeers, usual))
	}
	return usual
}

func (m *manager) newcomersCanHelp() bool {
	return m.Method != coverage.Merkle || m.FilterAllowance > 0
}

func (m *manager) countStrangers(test func(Stranger) bool) int {
	count := 0
	for _, p := range m.Strangers {
		if test(p) {
			count++
		}
	}
	return count
}

// tooFewUseful leaves out of account peers that have only just connected, or have yet to
// hear of a new block.
func (m *manager) tooFewUseful() bool {
	unfit := m.countStrangers(func(p Stranger) bool { return !p.useful() && p.Age > grace && !p.justBehind() })
	return unfit > 0 && len(m.Peers)-unfit < m.Want()
}

// replaceUseless finds a stranger that is known to be of no use.
func (m *manager) replaceUseless() (Decision, bool) {
	someoneHasTip := slices.ContainsFunc(m.Peers, func(p Peer) bool { return p.State == peers.Ready })
	for _, p := range m.Strangers {
		var reason string
		switch {
		case p.State == peers.Connecting:
		case m.LowWork:
			reason = "its chain is below the minimum chain work"
		case m.Stuck && p.Lacks != "":
			reason = "it " + p.Lacks
		case p.BehindFor > maxBehind && someoneHasTip:
			reason = "it has long lacked a block that other peers have"
		}
		if reason != "" {
			return Decision{Drop: p.ID, Replace: true, Reason: reason}, true
		}
	}
	return Decision{}, false
}

// tryAnother gives up one stranger for a new one, once the newest has had its trial.
func (m *manager) tryAnother() Decision {
	if len(m.Strangers) == 0 {
		return Decision{}
	}
	newest := slices.MinFunc(m.Strangers, func(a, b Stranger) int { return cmp.Compare(a.Age, b.Age) })
	worst := m.leastUseful()
	switch {
	case m.tooFewUseful() && newest.Age > serviceTrial && !worst.useful():
		return Decision{Drop: worst.ID, Replace: true}
	case m.TimeLeft > leastTimeForRotation && newest.Age > speedTrial && m.worthReplacing(worst):
		return Decision{Drop: worst.ID, Replace: true}
	case m.SinceNewBlock > staleTipAfter && newest.Age > staleTipTrial:
		return Decision{Drop: newest.ID, Replace: true}
	}
	return Decision{}
}

// leastUseful prefers to keep those that have had the wallet's filter, since their
// successors would have to be shown it too.
func (m *manager) leastUseful() Stranger {
	rank := func(p Stranger) int {
		switch {
		case !p.useful():
			return 0
		case !p.MaySeeFilter:
			return 1
		}
		return 2
	}
	return slices.MinFunc(m.Strangers, func(a, b Stranger) int {
		slowerFirst := cmp.Compare(b.Speed.PerAnswer, a.Speed.PerAnswer)
		return cmp.Or(cmp.Compare(rank(a), rank(b)), slowerFirst, cmp.Compare(a.Age, b.Age))
	})
}

// worthReplacing reports whether a newcomer is likely to do better than p in a long scan.
func (m *manager) worthReplacing(p Stranger) bool {
	if !m.newcomersCanHelp() || m.countStrangers(Stranger.useful) <= m.Want() {
		return false
	}
	passedOver := m.Method == coverage.Merkle && !p.MaySeeFilter
	if !p.useful() || passedOver {
		return true
	}
	muchQuicker := m.countStrangers(func(other Stranger) bool {
		return other.Speed.Measured() && 2*other.Speed.PerAnswer < p.Speed.PerAnswer
	})
	return 3*muchQuicker >= len(m.Strangers)
}
