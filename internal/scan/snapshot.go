package scan

import (
	"slices"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/plan"
)

// This file fills in the dispatcher's snapshot. In each step the peers are described
// first, then the groups, and then the work in flight after each assignment.

func (d *dispatcher) describePeers() {
	s := &d.snapshot
	set := d.env.Peers
	s.Base = d.chain.Base()
	s.Tip = d.chain.Height()
	s.Unmatchable = s.Methods.Has(coverage.Merkle) && d.unmatchableScript() != nil

	s.Network = plan.Network{
		Peers:           s.Peers[:0],
		Expected:        set.Expected(s.Want() > 1),
		Lone:            set.Lone(),
		NamedStalled:    set.NamedPeerStalled(),
		FilterAllowance: set.FilterAllowance(s.Want()),
	}
	if !set.Discover {
		s.Named = len(set.Named)
		for _, addr := range set.Named {
			if set.Banned(addr) {
				s.NamedBanned++
			}
		}
	}
	for _, p := range set.All() {
		s.Peers = append(s.Peers, d.describePeer(p))
	}
}

func (d *dispatcher) describePeer(p *peers.Peer) plan.Peer {
	heightsExpected := p.KeptHeights()
	if !p.HasTip() && !d.tips.AboutToCatchUp(p) {
		heightsExpected.To = p.CommonHeight()
	}
	return plan.Peer{
		ID:              p.ID,
		Identity:        p.Identity,
		Named:           p.Named,
		State:           p.State(),
		Speed:           p.Speed(),
		Age:             p.Age(),
		Methods:         p.Methods(),
		RefusesBIP37:    p.RefusesBIP37(),
		KnowsWallet:     p.MaySeeFilter() || d.knewWallet[p],
		MaySeeFilter:    p.MaySeeFilter(),
		HeightsNow:      p.HeightsNow(),
		HeightsExpected: heightsExpected,
	}
}

// describeGroups leaves out those that wait for a date's height or for older headers.
func (d *dispatcher) describeGroups() {
	s := &d.snapshot
	s.Policy = *d.env.Policy
	s.Costs.BlockSize = float64(d.env.Stats.BlockSize)
	s.Coins = d.groups.Everything().Size()
	s.Groups = s.Groups[:0]
	for _, g := range d.groups.All() {
		s.Coins -= g.Size
		if d.dates.awaitsHeight(g) || g.From < s.Base {
			continue
		}
		s.Groups = append(s.Groups, plan.Group{
			ID:      g.ID,
			Heights: g.Heights(s.Tip),
			Runs:    g.Runs,
			Size:    g.Size,
			GrewAt:  g.GrewAt,
		})
	}
}

func (d *dispatcher) describeWork(lentToMempool func(*peers.Peer) bool) {
	s := &d.snapshot
	s.FilterRoom = d.compact.Room()
	s.WholeBacklog = d.whole.Backlog()
	s.FilterAllowance = d.env.Peers.FilterAllowance(s.Want())
	for i, p := range d.env.Peers.All() {
		load := d.merkle.LoadOf(p)
		described := &s.Peers[i]
		described.HeightsNow = p.HeightsNow()
		described.MaySeeFilter = p.MaySeeFilter()
		described.KnowsWallet = described.KnowsWallet || described.MaySeeFilter
		described.InFlight = p.InFlight()
		described.CheckingHeader = d.headerCheck.Awaits(p)
		described.Merkle = plan.MerkleLoad{
			Backlog:              load.Backlog,
			MaxDepth:             load.MaxDepth,
			Parts:                load.Parts,
			Paused:               lentToMempool(p),
			AnswersPerConnection: p.AnswersPerConnection(),
		}
	}
	s.InFlight = s.InFlight[:0]
	for i, src := range d.sources() {
		for a := range src.Outstanding() {
			d.describeTask(plan.Task{
				Peer:   a.Peer.ID,
				Method: plan.Methods[i],
				Range:  a.Range,
				Groups: a.Target.GroupIDs(),
				Urgent: a.Urgent,
			})
		}
	}
}

// describeTask lengthens a recent task where it can, which keeps the list short.
func (d *dispatcher) describeTask(t plan.Task) {
	s := &d.snapshot
	for i := max(len(s.InFlight)-len(s.Peers), 0); i < len(s.InFlight); i++ {
		earlier := &s.InFlight[i]
		alike := earlier.Peer == t.Peer && earlier.Method == t.Method && slices.Equal(earlier.Groups, t.Groups)
		if alike && earlier.To+1 == t.From {
			earlier.To = t.To
			return
		}
	}
	s.InFlight = append(s.InFlight, t)
}
