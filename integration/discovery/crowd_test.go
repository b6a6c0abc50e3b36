package discovery

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/crowd"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

// A trial is a first sync among the crowd.
type trial struct {
	name     string
	mode     spvnode.Mode
	named    bool // it is given eight peers, one of each pace, and discovers none
	payments int

	// atMost is the bound on its time, in yardsticks. Virtual time makes that exact.
	atMost float64
}

// An outcome is what a trial came to.
type outcome struct {
	took            time.Duration
	ofYardstick     float64
	answersPerBlock float64 // merkle blocks and filters
	peersUsed       int     // that were asked for any of those
	filterHolders   int     // that were given a BIP37 filter
}

func (o outcome) String() string {
	return fmt.Sprintf("%5.1f s, %5.2fx the yardstick, %.2f answers a block, from %d peers; %d had a filter",
		o.took.Seconds(), o.ofYardstick, o.answersPerBlock, o.peersUsed, o.filterHolders)
}

func TestCrowd(t *testing.T) {
	t.Parallel()
	for _, trial := range []trial{
		{name: "compact", mode: spvnode.Compact, payments: 60, atMost: 1.5},
		{name: "compact-named", mode: spvnode.Compact, named: true, payments: 60, atMost: 1.5},
		{name: "bloom", mode: spvnode.Bloom, payments: 60, atMost: 2},
		{name: "bloom-six-payments", mode: spvnode.Bloom, payments: 6, atMost: 1.3},
	} {
		t.Run(trial.name, func(t *testing.T) {
			t.Parallel()
			outcomes := make([]outcome, seeds(t))
			t.Cleanup(func() { summarise(t, outcomes) })
			for seed := range outcomes {
				world.RunNamed(t, fmt.Sprint("seed ", seed), func(t *testing.T, w *world.World) {
					outcomes[seed] = trial.run(t, w, uint64(seed))
				})
			}
		})
	}
}

func summarise(t *testing.T, outcomes []outcome) {
	var ratios []float64
	for seed, o := range outcomes {
		t.Logf("seed %d: %v", seed, o)
		ratios = append(ratios, o.ofYardstick)
	}
	slices.Sort(ratios)
	t.Logf("median %.2fx, worst %.2fx", ratios[len(ratios)/2], ratios[len(ratios)-1])
}

func (trial trial) run(t *testing.T, w *world.World, seed uint64) outcome {
	shape := crowd.Chain(trial.payments)
	shape.Seed = seed
	w = w.Shaped(shape)
	node := w.WalletNode(t, trial.mode)
	node.SetSeed(seed + 1)
	node.Restart()
	node.MayDropAny()

	var peers []*world.Peer
	var named []world.Server
	for i := range crowd.Size {
		// The seed decides which paces are nearest, and so answer first.
		peer := w.Peer(t, crowd.Peer(i+3*int(seed)))
		peers = append(peers, peer)
		if !trial.named {
			node.Options.Seeds = append(node.Options.Seeds, peer.Addr())
		} else if i < len(crowd.Paces) {
			named = append(named, peer)
		}
	}
	start := time.Now()
	result := node.SyncWith(named...)
	o := outcome{took: time.Since(start)}
	node.Expect(w.WalletTruth())

	needed := int(w.Height())
	if trial.mode == spvnode.Bloom {
		needed *= 2
	}
	o.ofYardstick = float64(o.took) / float64(crowd.Yardstick(needed))
	answers := result.Messages[wire.CmdMerkleBlock].Received + result.Messages[wire.CmdCFilter].Received
	o.answersPerBlock = float64(answers) / float64(w.Height())
	for _, peer := range peers {
		got := peer.Received()
		if got.Messages[wire.CmdGetData]+got.Messages[wire.CmdGetCFilters] > 0 {
			o.peersUsed++
		}
		if peer.HasWalletFilter() {
			o.filterHolders++
		}
	}
	require.LessOrEqual(t, o.ofYardstick, trial.atMost)
	require.LessOrEqual(t, o.filterHolders, 8)
	privacy, err := node.Privacy(1)
	require.NoError(t, err)
	require.Equal(t, o.filterHolders, privacy.Strangers)
	if trial.mode == spvnode.Compact {
		require.LessOrEqual(t, o.answersPerBlock, 1.1)
	}
	return o
}
