package simulation

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// A scenario is a written test. Its node watches one address unless it is told
// otherwise, and is held to the same rules at every step as in a story.
type scenario struct {
	*harness
	t *testing.T
}

const forever = 1000 * time.Hour

// Some peers and settings that many scenarios use.
var (
	honest      = simnet.Config{}
	core        = simnet.Config{Imitates: simnet.Core}
	bloomOnly   = simnet.Config{NoCFilters: true}
	compactOnly = simnet.Config{NoBloom: true}
	prunedCore  = simnet.Config{Imitates: simnet.Core, Pruned: true}
	omitter     = simnet.Config{Faults: simnet.Faults{OmitAll: true}}
	bloomLiar   = simnet.Config{NoCFilters: true, Faults: simnet.Faults{OmitAll: true}}

	auto    = scan.Config{Mode: scan.Auto}
	bloom   = scan.Config{Mode: scan.Bloom}
	compact = scan.Config{Mode: scan.Compact}
	full    = scan.Config{Mode: scan.Full}
)

func faulty(faults simnet.Faults) simnet.Config { return simnet.Config{Faults: faults} }

func slow(delay time.Duration) simnet.Config { return simnet.Config{MerkleBlockDelay: delay} }

// inv announces one block or transaction.
func inv(kind wire.InvType, hash chainhash.Hash) *wire.MsgInv {
	return &wire.MsgInv{InvList: []*wire.InvVect{wire.NewInvVect(kind, &hash)}}
}

// notFound is the refusal to send a merkle block.
func notFound(block *wire.MsgMerkleBlock) *wire.MsgNotFound {
	hash := block.Header.BlockHash()
	return &wire.MsgNotFound{InvList: []*wire.InvVect{wire.NewInvVect(wire.InvTypeFilteredBlock, &hash)}}
}

// newScenario starts a node that names all the peers.
func newScenario(t *testing.T, cfg scan.Config, peers ...simnet.Config) *scenario {
	s := &scenario{t: t}
	s.harness = newHarness(newWorld(1), func(v violation) { t.Fatal(v) })
	s.log.on = true
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(s.log.report(50))
		}
	})
	for _, config := range peers {
		faults := config.Faults
		faults.SkipSentBodies = false
		faults.Pause = 0
		faults.UnindexedFrom = 0
		liar := nonZeroFields(faults) != "" // an honest peer may have those three
		s.addPeer(config, liar)
	}
	s.preload(&watch{account: accounts()[4], wallet: "w", gap: 1}, 0)
	s.kill()
	s.begin(cfg, s.peers...)
	return s
}

// begin starts a run that names the given peers.
func (s *scenario) begin(cfg scan.Config, peers ...*peer) {
	if cfg.Rate == 0 {
		cfg.Rate = 1e-5
	}
	cfg.Named = nil
	for _, p := range peers {
		cfg.Named = append(cfg.Named, p.addr)
	}
	s.tell("START in %s mode with %v", cfg.Mode, cfg.Named)
	s.start(cfg, peers...)
}

// restart stops the node, and starts it from its disk.
func (s *scenario) restart(cfg scan.Config, peers ...*peer) {
	s.stop()
	s.kill()
	s.begin(cfg, peers...)
}

// watchInstead replaces what a node that has yet to take a step watches.
func (s *scenario) watchInstead(w *watch) {
	s.watches = nil
	s.node.disk.watches = nil
	s.preload(w, 180)
	s.kill()
	s.begin(s.node.cfg, s.peers...)
}

func (s *scenario) watchRanged() *account {
	s.watchInstead(&watch{account: accounts()[0], wallet: "w", gap: 20})
	return accounts()[0]
}

// payment pays 1,000 sat to the first watched script.
func (s *scenario) payment() *wire.MsgTx { return s.paymentTo(s.watches[0].scripts[0]) }

func (s *scenario) paymentTo(script []byte) *wire.MsgTx {
	return simnet.Payment(s.randomHash(), script, 1000)
}

func (s *scenario) sweep(tx *wire.MsgTx) *wire.MsgTx {
	return simnet.Payment(tx.TxHash(), s.strangerScript(), 900)
}

func (s *scenario) block(txs ...*wire.MsgTx) { s.mineBlock(s.tree.Tip(), nil, txs...) }

func (s *scenario) blocks(n int) { s.mineEmpty(s.tree.Tip(), n, 0) }

// paidAmong mines a payment between runs of empty blocks.
func (s *scenario) paidAmong(before, after int) *wire.MsgTx {
	tx := s.payment()
	s.blocks(before)
	s.block(tx)
	s.blocks(after)
	return tx
}

// connectBehind connects a peer that has the chain only up to height.
func (s *scenario) connectBehind(p *peer, height int) {
	s.holdBack(p, height, s.now.Add(forever))
	s.connect(p)
}

func (s *scenario) run(d time.Duration) { s.runUntil(d, func() bool { return false }) }

func (s *scenario) await(what string, limit time.Duration, holds func() bool) {
	s.t.Helper()
	if !s.runUntil(limit, holds) {
		s.t.Fatalf("waited %v for %s, at block %d: %s", limit, what, s.node.scanned(""), s.node.stallReason())
	}
}

// sync runs until a sync would end with the true ledger, and returns how long that took.
func (s *scenario) sync() time.Duration {
	s.t.Helper()
	start := s.now
	s.await("the sync to end", 5*time.Minute, s.finished)
	if s.lacksAnything() {
		s.t.Fatalf("synced with a wrong ledger: %v", statementOf(s.node.view("")))
	}
	s.checkProofs()
	return s.now.Sub(start)
}

// syncFooled makes sure that a lie works, so that undoing it proves something.
func (s *scenario) syncFooled() {
	s.t.Helper()
	s.await("the sync to end", time.Minute, s.finished)
	if !s.lacksAnything() {
		s.t.Fatal("the lie was meant to pass")
	}
}

func (s *scenario) stats() scan.Stats { return s.node.status().Stats }

func (s *scenario) unconfirmed() int64 {
	_, sat, _ := s.node.view("").Balance()
	return sat
}

func (s *scenario) wantNotice(part string) {
	s.t.Helper()
	if !slices.ContainsFunc(s.notices, func(n string) bool { return strings.Contains(n, part) }) {
		s.t.Errorf("no notice says %q: %q", part, s.notices)
	}
}

func (s *scenario) wantNoNotice() {
	s.t.Helper()
	if len(s.notices) > 0 {
		s.t.Errorf("notices: %q", s.notices)
	}
}

func (s *scenario) wantNobodyDropped() {
	s.t.Helper()
	if all := strings.Join(s.notices, "\n"); strings.Contains(all, "dropped") {
		s.t.Error(all)
	}
}

func (s *scenario) wantStallReason(part string) {
	s.t.Helper()
	if stallReason := s.node.stallReason(); !strings.Contains(stallReason, part) {
		s.t.Errorf("the reason for the stall does not say %q: %s", part, stallReason)
	}
}
