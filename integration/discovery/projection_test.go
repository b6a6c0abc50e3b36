package discovery

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/publicnet"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

// What we assume of mainnet, for a wallet that was born at the start of 2017.
const (
	blocksSince2017 = 529_000
	headerBytes     = 81
)

// answerSizes gives each mode's answer for one block, and its size on mainnet.
var answerSizes = map[spvnode.Mode]struct {
	command string
	bytes   int64
}{
	spvnode.Bloom:   {command: wire.CmdMerkleBlock, bytes: 250},
	spvnode.Compact: {command: wire.CmdCFilter, bytes: 20_000},
	spvnode.Full:    {command: wire.CmdBlock, bytes: 1_300_000},
}

// The node scans a shorter chain, whose answers take its peers as long as
// mainnet's would. The rest is projected from its pace over the second half, and
// from what the home link can carry. The node's own processor time is left out.
func TestProjectedRestoreFrom2017(t *testing.T) {
	t.Parallel()
	blocks := 1500
	if long {
		blocks = 30_000
	}
	for _, mode := range world.Modes {
		withEachSeed(t, string(mode), func(t *testing.T, w *world.World, seed uint64) {
			answer := answerSizes[mode]
			w = w.Shaped(testnet.Shape{Seed: seed, Blocks: blocks, Txs: 1, Payments: 6, Sweeps: 2})
			cfg := publicnet.Mainnet(seed)
			cfg.AnswerBytes = answer.bytes
			node := w.WalletNode(t, mode)
			publicnet.Start(t, w, cfg).Join(node)

			height := w.Height()
			node.Follow()
			firstHalf := timeToScan(node, height/2)
			secondHalf := timeToScan(node, height)
			node.Expect(w.WalletTruth())
			require.Positive(t, secondHalf, "the chain is too short to measure a pace on")

			answersPerBlock := float64(node.MustStatus().Messages[answer.command].Received) / float64(height)
			bytes := blocksSince2017 * (headerBytes + answersPerBlock*float64(answer.bytes))
			perBlock := secondHalf / time.Duration(height-height/2)
			byPeers := firstHalf + secondHalf + perBlock*time.Duration(blocksSince2017-height)
			byLink := time.Duration(bytes/float64(cfg.Home.BytesPerSecond)) * time.Second
			t.Logf("%s: %.1f h and %.2f GB (the peers allow %.1f h, the link %.1f h; %.2f answers a block)",
				mode, max(byPeers, byLink).Hours(), bytes/1e9, byPeers.Hours(), byLink.Hours(), answersPerBlock)
		})
	}
}

// timeToScan returns how long a running node takes, from now, to reach a height.
func timeToScan(node *world.Node, height int32) time.Duration {
	const limit = 24 * time.Hour
	start := time.Now()
	for node.MustStatus().Scanned < height {
		require.Less(node.T, time.Since(start), limit, "the scan stands at %d", node.MustStatus().Scanned)
		time.Sleep(100 * time.Millisecond)
	}
	return time.Since(start)
}
