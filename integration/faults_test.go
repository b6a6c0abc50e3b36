package integration

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/testnet"
)

// Scenarios 6 and 17 are among these.
func TestFaultyPeerBesideBtcd(t *testing.T) {
	t.Parallel()
	f := everyday()
	auto, compact, full := spvnode.Auto, spvnode.Compact, spvnode.Full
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
		{"has a false filter", testnet.Faults{FalseFilterAt: f.want.History[7].Height}, all[1:2], "is false"},
		{"has an invalid header", testnet.Faults{InvalidHeaderAt: 500}, all, ""},
		{"stalls", testnet.Faults{Stall: true, After: 10}, all, ""},
		{"gives no headers", testnet.Faults{StallHeaders: true}, all[:1], ""},
		{"trickles", testnet.Faults{Trickle: 2 * time.Second}, all, ""},
		{"hangs up", testnet.Faults{Disconnect: true, After: 10}, all, ""},
		{"floods inventory", testnet.Faults{FloodInv: true}, all[:1], ""},
		{"floods payments", testnet.Faults{FloodTxs: true, FloodScript: flooded().wallet.Script(0, 0)}, all[:1], ""},
		{"floods answers", testnet.Faults{FloodUnrequested: true}, all, ""},
		{"floods headers", testnet.Faults{FloodHeaders: true}, all[:1], ""},
	} {
		for _, mode := range test.modes {
			parallel(t, test.name+"/"+string(mode), func(t *testing.T) {
				f := f
				if strings.HasPrefix(test.name, "floods") {
					f = flooded()
				}
				// Both orders wait out their deadlines together. Where the faulty peer is
				// named first, it is also the nearer.
				first, last := f.listClient(t, mode), f.listClient(t, mode)
				// A peer that seems slow is heard by its compact filters if it has any, and
				// then has no chance to lie by BIP37.
				faulty := f.peer(t, testnet.PeerOptions{Faults: test.faults, NoCFilters: mode == auto && test.evidence != ""})
				first.mayBlame(faulty)
				last.mayBlame(faulty)
				distant := startProxy(t, f.server, 40*time.Millisecond)
				var firstErr error
				done := make(chan struct{})
				go func() {
					defer close(done)
					_, firstErr = first.trySync(faulty, distant)
				}()
				_, lastErr := last.trySync(f.server, faulty)
				<-done
				check(t, firstErr)
				check(t, lastErr)
				for _, c := range []*client{first, last} {
					c.expect(f.want)
					expectMention(t, c.evidence(faulty), test.evidence)
				}
			})
		}
	}
}

// Scenario 6. BIP37 allows the last two, and the first does no harm.
func TestBodiesComeLateOrAfterAPingOrOnlyOnce(t *testing.T) {
	t.Parallel()
	f := everyday()
	for name, faults := range map[string]testnet.Faults{
		"late": {LateBodies: true}, "after a ping": {PingBeforeBodies: true}, "only once": {SkipSentBodies: true},
	} {
		parallel(t, name+"/alone", func(t *testing.T) {
			c := f.client(t, spvnode.Bloom)
			c.sync(f.faultyPeer(t, faults))
			c.expect(f.want)
		})
		parallel(t, name+"/beside btcd, with false positives", func(t *testing.T) {
			c := newClient(t, spvnode.Bloom, f.addressList(400)...)
			c.options.FalsePositiveRate = 0.02
			if work := c.sync(f.faultyPeer(t, faults), f.server).Work; work.FalsePositives == 0 {
				t.Errorf("there were none: %+v", work)
			}
			c.expect(f.want)
		})
		parallel(t, name+"/while discovery outgrows the filter", func(t *testing.T) {
			w := newWorld()
			for index := uint32(0); index < 400; index += 19 {
				w.mined(w.pay(index))
			}
			c := w.client(t, spvnode.Bloom)
			c.sync(w.faultyPeer(t, faults))
			c.expect(w.truth())
		})
	}
}

// Scenario 6.
func TestScanWaitsForAWithheldBodyAndAsksElsewhere(t *testing.T) {
	t.Parallel()
	f := everyday()
	liar := f.faultyPeer(t, testnet.Faults{WithholdBodies: true})
	c := f.client(t, spvnode.Auto)
	c.mayBlame(liar)
	_, err := c.trySync(liar)
	expectError(t, err, liar.Addr(), "withheld", f.want.History[0].TxID.String())
	c.expectUnsynced()
	if scanned := c.status().Scanned; scanned >= f.want.History[0].Height {
		t.Errorf("the scan is at %d, past the withheld payment at %d", scanned, f.want.History[0].Height)
	}
	c.sync(f.server)
	c.expect(f.want)
}

// Scenario 17.
func TestPeerThatStopsServingAtTheTipLosesItsWork(t *testing.T) {
	t.Parallel()
	w := newWorld()
	payment := w.mined(w.pay(0))
	stalling := w.honestPeer(t)
	nodes := w.fleet(t)
	for _, c := range nodes {
		c.mayBlame(stalling)
	}
	nodes.run(stalling, startProxy(t, w.honestPeer(t), 50*time.Millisecond))
	nodes.expect(w.truth())

	stalling.SetFaults(testnet.Faults{Stall: true})
	w.mined(w.spend(payment, 0))
	nodes.expect(w.truth())
	if drops := nodes[0].log.with("stalled"); len(drops) != 1 {
		t.Errorf("the stall was reported as %q", drops)
	}
}

// Scenario 20.
func TestUnjustifiedMatchesDoNotTightenTheFilter(t *testing.T) {
	t.Parallel()
	f := everyday()
	peer := f.faultyPeer(t, testnet.Faults{FalseMatches: true})
	c := f.client(t, spvnode.Bloom)
	if work := c.sync(peer).Work; work.Unjustified < 1000 {
		t.Errorf("the false matches went uncounted: %+v", work)
	}
	c.expect(f.want)
	c.restart()
	c.sync(peer)
	filters := peer.Received().Filters
	expectOneShape(t, filters)
	if len(filters) != 2 {
		t.Errorf("%d filters were loaded on two connections", len(filters))
	}
}

func TestPeerThatIsBehindDoesNotEndTheSync(t *testing.T) {
	t.Parallel()
	w := newWorld()
	payment := w.mined(w.pay(0))
	behind := w.btcd(t)
	w.MineBlocks(30, 1)
	w.mined(w.spend(payment, 0))
	nodes := w.fleet(t)
	nodes.sync(behind, startProxy(t, w.honestPeer(t), 300*time.Millisecond))
	nodes.expect(w.truth())
}

func TestInventedPaymentsStayApartFromConfirmedMoney(t *testing.T) {
	t.Parallel()
	w := newWorld()
	payment := w.mined(w.pay(0))
	gift := simnet.Payment(chainhash.Hash{1}, w.wallet.Script(0, 1), 7_000_000)
	theft := simnet.Payment(payment.TxHash(), []byte{0x51}, 1000)
	c := w.client(t, spvnode.Auto)
	c.sync(w.faultyPeer(t, testnet.Faults{Invented: []*wire.MsgTx{gift, theft}}), w.honestPeer(t))

	want := w.truth()
	want.Pending = []testnet.Entry{{TxID: gift.TxHash(), Net: 7_000_000}, {TxID: theft.TxHash(), Net: -payment.TxOut[0].Value}}
	c.expect(want)
	if !slices.ContainsFunc(must(c.UTXOs("")), func(u spvnode.UTXO) bool { return u.PendingSpend == theft.TxID() }) {
		t.Error("the confirmed coin does not name its pending spend")
	}
}
