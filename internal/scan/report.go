package scan

import (
	"time"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
)

// A Report has the details that are shown beside the [SyncStatus].
type Report struct {
	Mode     Mode          // the last one used; empty before the first sync
	Claimed  int32         // the highest that a peer still sending headers claims
	TimeLeft time.Duration // for the blocks that are missing; 0 if that is not known
	Peers    []PeerReport
	Faults   []Fault
	Stats    Stats

	// SingleSource is the lowest block that only one peer has answered for; 0 if none is.
	SingleSource int32

	// Plan is nil if no BIP37 filter was ever built. Density and Rate are those
	// of the fullest copy that a peer holds now.
	Plan    *filterload.Plan
	Density float64
	Rate    float64
}

// A PeerReport describes one connection.
type PeerReport struct {
	PeerInfo
	State peers.State
}

// Report describes the scanner.
func (s *Scanner) Report() Report {
	r := Report{
		Mode:     s.stored.Mode,
		Claimed:  s.headers.Tips.Claimed(),
		TimeLeft: s.progress.timeLeft(),
		Faults:   s.peers.Faults(),
		Stats:    s.stats,
		Plan:     s.stored.Plan,
	}
	r.SingleSource, _ = s.singleSource()
	r.Density, r.Rate = s.dispatcher.merkle.Fullest()
	for _, p := range s.peers.All() {
		r.Peers = append(r.Peers, PeerReport{PeerInfo: p.Info, State: p.State()})
	}
	return r
}

// Tweak returns that of the wallet's filters, or ifNone if it has had none.
func (s *Scanner) Tweak(ifNone uint32) uint32 {
	if s.stored.Plan != nil {
		return s.stored.Plan.Tweak
	}
	return ifNone
}

// FeeFilters returns the least fee rates that peers relay for, in sat/kvB.
func (s *Scanner) FeeFilters() []int64 {
	var rates []int64
	for _, p := range s.peers.All() {
		if p.FeeFilter > 0 {
			rates = append(rates, p.FeeFilter)
		}
	}
	return rates
}

// singleSource returns the lowest block that only one peer has answered for, or 0, and
// the evidence for the highest.
func (s *Scanner) singleSource() (lowest int32, highest coverage.Evidence) {
	for _, g := range s.groups.All() {
		for part, e := range g.Runs.Over(g.Heights(s.chain.Height())) {
			if e.PeerCount() != 1 {
				continue
			}
			highest = e
			if lowest == 0 || part.From < lowest {
				lowest = part.From
			}
		}
	}
	return lowest, highest
}
