package integration

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/memnet"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
)

func TestFaultyPeerBesideAnHonestOne(t *testing.T) {
	t.Parallel()
	auto := spvnode.Auto
	compact := spvnode.Compact
	full := spvnode.Full
	all := []spvnode.Mode{auto, compact, full}
	for _, test := range []struct {
		name     string
		faults   testnet.Faults
		modes    []spvnode.Mode
		evidence string // if it cannot escape being named
	}{
		{"omits all", testnet.Faults{OmitAll: true}, all[:1], "omitted"},
		{"omits some", testnet.Faults{OmitSome: true}, all[:1], "omitted"},
		{"omits spends", testnet.Faults{OmitSpends: true}, all[:1], "omitted"},
		{"withholds", testnet.Faults{WithholdBodies: true}, all[:1], ""},
		{"forges proofs", testnet.Faults{ForgeProofs: true}, all[:1], "invalid merkle proof"},
		{"marks all as matches", testnet.Faults{FalseMatches: true}, all[:1], ""},
		{"forges blocks", testnet.Faults{ForgeBlocks: true}, all[1:], ""},
		{"has a false filter", testnet.Faults{FalseFilterAt: everydayHeight(7)}, all[1:2], "is false"},
		{"has an invalid header", testnet.Faults{InvalidHeaderAt: 500}, all, ""},
		{"stalls", testnet.Faults{Stall: true, After: 10}, all, ""},
		{"gives no headers", testnet.Faults{StallHeaders: true}, all[:1], ""},
		{"trickles", testnet.Faults{Trickle: 2 * time.Second}, all, ""},
		{"hangs up", testnet.Faults{Disconnect: true, After: 10}, all, ""},
		{"floods inventory", testnet.Faults{FloodInv: true}, all[:1], ""},
		{"floods payments", testnet.Faults{FloodTxs: true}, all[:1], ""},
		{"floods answers", testnet.Faults{FloodUnrequested: true}, all, ""},
		{"floods headers", testnet.Faults{FloodHeaders: true}, all[:1], ""},
	} {
		for _, mode := range test.modes {
			for place, roundTrip := range map[string]time.Duration{"nearer": time.Millisecond,
				"farther": 80 * time.Millisecond} {
				world.RunNamed(t, fmt.Sprintf("%s/%s/%s", test.name, mode, place), func(t *testing.T, w *world.World) {
					w = w.Shaped(everyday)
					node := w.AddressNode(t, mode)
					faults := test.faults
					faults.FloodScript = w.Wallet.Script(0, 0)
					// A peer that seems slow is asked for its compact filters if it has any,
					// and then has no chance to lie by BIP37.
					faulty := w.Peer(t,
						testnet.PeerOptions{Faults: faults, NoCFilters: mode == auto && test.evidence != ""})
					// Without a limit, a flood would keep virtual time from passing.
					faulty.Host.SetLink(memnet.Link{Latency: roundTrip / 2, BytesPerSecond: 500_000})
					node.MayBlame(faulty)
					node.SyncWith(faulty, w.HonestPeer(t).Away(40*time.Millisecond))
					node.Expect(w.WalletTruth())
					expectMention(t, node.Evidence(faulty), test.evidence)
				})
			}
		}
	}
}

func TestLiarBesideBtcd(t *testing.T) {
	t.Parallel()
	for mode, lie := range lies(everydayHeight(0)) {
		parallel(t, string(mode), func(t *testing.T) {
			w := everydayBtcd()
			liar := w.FaultyPeer(t, lie)
			node := w.AddressNode(t, mode)
			require.NoError(t, syncProgram(node, liar, w.server).Run())
			node.Open()
			require.Equal(t, world.TrueLedger(w.want).Confirmed, node.Ledger("").Confirmed)
		})
	}
}

// BIP37 allows the last two, and the first does no harm.
func TestBodiesComeLateOrAfterAPingOrOnlyOnce(t *testing.T) {
	t.Parallel()
	for name, faults := range map[string]testnet.Faults{
		"late": {LateBodies: true}, "after a ping": {PingBeforeBodies: true}, "only once": {SkipSentBodies: true},
	} {
		world.RunNamed(t, name+"/alone", func(t *testing.T, w *world.World) {
			w = w.Shaped(everyday)
			node := w.WalletNode(t, spvnode.Bloom)
			node.SyncWith(w.FaultyPeer(t, faults))
			node.Expect(w.WalletTruth())
		})
		world.RunNamed(t, name+"/beside an honest peer, with false positives", func(t *testing.T, w *world.World) {
			w = w.Shaped(everyday)
			node := w.NewNode(t, spvnode.Bloom, w.Addresses(400)...)
			node.Options.FalsePositiveRate = 0.02
			if work := node.SyncWith(w.FaultyPeer(t, faults), w.HonestPeer(t)).Work; work.FalsePositives == 0 {
				t.Errorf("there were none: %+v", work)
			}
			node.Expect(w.WalletTruth())
		})
		world.RunNamed(t, name+"/while discovery outgrows the filter", func(t *testing.T, w *world.World) {
			for index := uint32(0); index < 400; index += 19 {
				w.Mined(w.Payment(index))
			}
			node := w.WalletNode(t, spvnode.Bloom)
			node.SyncWith(w.FaultyPeer(t, faults))
			node.Expect(w.WalletTruth())
		})
	}
}

func TestScanWaitsForAWithheldBodyAndAsksElsewhere(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		liar := w.FaultyPeer(t, testnet.Faults{WithholdBodies: true})
		node := w.WalletNode(t, spvnode.Auto)
		node.MayBlame(liar)
		_, err := node.TrySync(liar)
		expectError(t, err, liar.Addr(), "withheld", w.WalletTruth().History[0].TxID.String())
		node.ExpectUnsynced()
		if scanned := node.MustStatus().Scanned; scanned >= w.WalletTruth().History[0].Height {
			t.Errorf("the scan is at %d, past the withheld payment at %d", scanned, w.WalletTruth().History[0].Height)
		}
		node.SyncWith(w.HonestPeer(t))
		node.Expect(w.WalletTruth())
	})
}

func TestPeerThatStopsServingAtTheTipLosesItsWork(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		payment := w.Mined(w.Payment(0))
		stalling := w.HonestPeer(t)
		nodes := w.WalletNodes(t)
		nodes.MayBlame(stalling)
		nodes.Follow(stalling, w.HonestPeer(t).Away(50*time.Millisecond))
		nodes.Expect(w.WalletTruth())

		stalling.SetFaults(testnet.Faults{Stall: true})
		w.Mined(w.SpendHalf(payment, 0))
		nodes.Expect(w.WalletTruth())
		if drops := nodes[0].Warnings("stalled"); len(drops) != 1 {
			t.Errorf("the stall was reported as %q", drops)
		}
	})
}

func TestUnjustifiedMatchesDoNotTightenTheFilter(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		w = w.Shaped(everyday)
		peer := w.FaultyPeer(t, testnet.Faults{FalseMatches: true})
		node := w.WalletNode(t, spvnode.Bloom)
		if work := node.SyncWith(peer).Work; work.Unjustified < 1000 {
			t.Errorf("the false matches went uncounted: %+v", work)
		}
		node.Expect(w.WalletTruth())
		node.Restart()
		node.SyncWith(peer)
		filters := peer.Received().Filters
		expectOneShape(t, filters)
		if len(filters) != 2 {
			t.Errorf("%d filters were loaded on two connections", len(filters))
		}
	})
}

func TestPeerThatIsBehindDoesNotEndTheSync(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		payment := w.Mined(w.Payment(0))
		behind := w.HonestPeer(t)
		behind.SetStuck(true)
		w.MineBlocks(30, 1)
		w.Mined(w.SpendHalf(payment, 0))
		nodes := w.WalletNodes(t)
		nodes.SyncWith(behind, w.HonestPeer(t).Away(300*time.Millisecond))
		nodes.Expect(w.WalletTruth())
	})
}

func TestInventedPaymentsStayApartFromConfirmedMoney(t *testing.T) {
	world.Run(t, func(t *testing.T, w *world.World) {
		payment := w.Mined(w.Payment(0))
		gift := simnet.Payment(chainhash.Hash{1}, w.Wallet.Script(0, 1), 7_000_000)
		theft := simnet.Payment(payment.TxHash(), []byte{0x51}, 1000)
		node := w.WalletNode(t, spvnode.Auto)
		node.SyncWith(w.FaultyPeer(t, testnet.Faults{Invented: []*wire.MsgTx{gift, theft}}), w.HonestPeer(t))

		want := w.WalletTruth()
		want.Pending = []testnet.Entry{{TxID: gift.TxHash(), Net: 7_000_000},
			{TxID: theft.TxHash(), Net: -payment.TxOut[0].Value}}
		node.Expect(want)
		if !slices.ContainsFunc(world.Must(node.UTXOs("")),
			func(u spvnode.UTXO) bool { return u.PendingSpend == theft.TxID() }) {
			t.Error("the confirmed coin does not name its pending spend")
		}
	})
}
