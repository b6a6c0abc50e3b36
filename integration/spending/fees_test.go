package spending

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/signer"
	"github.com/spvnode/spvnode/testnet"
)

// mineAt has the wallet "miner" make a payment at a rate, and mines it alone.
func (w *world) mineAt(rate string, keys *signer.Wallet) {
	draft := w.draft("spend", "--wallet=miner", w.shop.Address(0, 9), "10000sat", "--fee-rate", rate)
	w.MineClaiming(*draft.Fee, w.send(w.signed(draft, keys, inProcess)...))
	w.feed()
	w.sync()
}

func TestFeesComeFromRecentBlocks(t *testing.T) {
	withAndWithoutDaemon(t, func(w *world, keys *signer.Wallet) {
		t := w.t
		pay := []string{"spend", "--wallet=savings", w.shop.Address(0, 0), "100000sat"}
		miner := w.fund("miner", signer.TR, 1e8)
		w.feed()
		w.sync()
		w.fails(1, "no estimate", "fees", w.connect())
		w.fails(1, "no estimate.*--fee-rate", append(pay, w.connect())...)

		for _, rate := range []string{"90", "12", "4", "30", "7", "9"} {
			w.mineAt(rate, miner)
			w.Mine() // an empty block says nothing
		}
		w.feed()
		w.sync()
		fees := ask[spvnode.Fees](w, "fees", w.connect())
		require.Equal(t, []float64{30, 9, 4, 1}, []float64{fees.Fast, fees.Normal, fees.Slow, fees.Minimum})
		require.Len(t, fees.Blocks, 5)
		require.Regexp(t, `Normal +9.0 sat/vB(?s:.*)Source: 5 blocks up to height \d+, which is \d+ minutes? old`,
			w.ok("fees").stdout)

		// What is stored serves without a peer.
		draft := w.draft(pay...)
		require.Contains(t, draft.FeeSource, "5 blocks")
		tx := w.send(w.signed(draft, keys, inProcess)...)
		w.requireRate(9, draft, tx)
		require.EqualValues(t, 14, w.draft("bump", tx.TxID()).FeeRate)
	})
}

func TestEachModeGivesTheSameEstimate(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	payment := w.Pay(w.shop.Script(0, 0), 1e6)
	w.MineClaiming(int64(7*vsize(payment)), payment)
	peer, err := testnet.StartPeer(w.Chain, testnet.PeerOptions{Core: true, MinFeeRate: 1500})
	require.NoError(t, err)
	defer peer.Close()

	for _, mode := range []string{"bloom", "compact", "full", "headers alone"} {
		w.dir = t.TempDir()
		args := []string{"fees", "--connect", peer.Addr()}
		if mode != "headers alone" {
			w.ok("watch", "add", w.shop.Descriptor())
			args = append(args, "--mode", mode)
		}
		estimate := ask[spvnode.Fees](w, args...)
		require.EqualValues(t, 7, estimate.Normal, mode)
		require.Equal(t, []float64{1.5, 1}, []float64{estimate.Minimum, float64(estimate.Peers)}, mode)
	}
	require.Empty(t, peer.Received().Breaches)
}

func TestFeesFromBitcoinCore(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	core := w.addCore()
	for i := range uint32(5) {
		require.NoError(t, w.Broadcast(w.Pay(w.shop.Script(0, i), 1e6), w.Pay(w.shop.Script(1, i), 1e6)))
		w.feed()
		var mined []string
		require.NoError(t, core.Call(t.Context(), &mined, "generatetoaddress", 1, w.shop.Address(0, 9)))
	}
	estimate := ask[spvnode.Fees](w, "fees", w.connect())
	require.Len(t, estimate.Blocks, 5)
	for _, block := range estimate.Blocks {
		var stats struct {
			Fee    float64 `json:"totalfee"`
			Weight float64 `json:"total_weight"`
		}
		require.NoError(t, core.Call(t.Context(), &stats, "getblockstats", block.Height))
		require.InEpsilon(t, stats.Fee/(stats.Weight/4), block.Rate, 0.001)
	}
}

func TestAPeerThatSendsNoBlocksGivesNoEstimate(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.MineClaiming(1000, w.Pay(w.shop.Script(0, 0), 1e6))
	peer, err := testnet.StartPeer(w.Chain,
		testnet.PeerOptions{Core: true, MinFeeRate: 5000, Faults: testnet.Faults{Stall: true}})
	require.NoError(t, err)
	defer peer.Close()

	w.fails(1, "there is no estimate", "fees", "--connect", peer.Addr(), "--timeout=1")
}
