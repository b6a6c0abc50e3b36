package simulation

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// A script is a written story. Its node watches one address unless it is told
// otherwise, and is held to the same rules at every step as in any other.
type script struct {
	*harness
	t *testing.T
}

const forever = 1000 * time.Hour

// Some peers and settings that many scripts use.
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

// newScript starts a node that names all the peers.
func newScript(t *testing.T, cfg scan.Config, peers ...simnet.Config) *script {
	s := &script{t: t}
	s.harness = newHarness(newWorld(1), func(v violation) { t.Fatal(v) })
	s.log.on = true
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(s.log.report(50))
		}
	})
	for _, config := range peers {
		faults := config.Faults
		faults.SkipSentBodies, faults.Pause, faults.UnindexedFrom = false, 0, 0
		s.addPeer(config, setFields(faults) != "")
	}
	s.preload(&watch{account: accounts()[4], wallet: "w", gap: 1}, 0)
	s.kill()
	s.begin(cfg, s.peers...)
	return s
}

// begin starts a run that names the given peers.
func (s *script) begin(cfg scan.Config, peers ...*peer) {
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
func (s *script) restart(cfg scan.Config, peers ...*peer) {
	s.stop()
	s.kill()
	s.begin(cfg, peers...)
}

// watchInstead replaces what a node that has yet to take a step watches.
func (s *script) watchInstead(w *watch) {
	s.watches, s.node.disk.watches = nil, nil
	s.preload(w, 180)
	s.kill()
	s.begin(s.node.cfg, s.peers...)
}

func (s *script) watchRanged() *account {
	s.watchInstead(&watch{account: accounts()[0], wallet: "w", gap: 20})
	return accounts()[0]
}

// payment pays 1,000 sat to the first watched script.
func (s *script) payment() *wire.MsgTx { return s.paymentTo(s.watches[0].scripts[0]) }

func (s *script) paymentTo(script []byte) *wire.MsgTx {
	return simnet.Payment(s.randomHash(), script, 1000)
}

func (s *script) sweep(tx *wire.MsgTx) *wire.MsgTx {
	return simnet.Payment(tx.TxHash(), s.strangerScript(), 900)
}

func (s *script) block(txs ...*wire.MsgTx) { s.mineBlock(s.tree.Tip(), nil, txs...) }

func (s *script) blocks(n int) { s.mineEmpty(s.tree.Tip(), n, 0) }

// paidAmong mines a payment between runs of empty blocks.
func (s *script) paidAmong(before, after int) *wire.MsgTx {
	tx := s.payment()
	s.blocks(before)
	s.block(tx)
	s.blocks(after)
	return tx
}

// connectBehind connects a peer that has the chain only up to height.
func (s *script) connectBehind(p *peer, height int) {
	s.holdBack(p, height, s.now.Add(forever))
	s.connect(p)
}

func (s *script) run(d time.Duration) { s.runUntil(d, func() bool { return false }) }

func (s *script) await(what string, limit time.Duration, holds func() bool) {
	s.t.Helper()
	if !s.runUntil(limit, holds) {
		s.t.Fatalf("waited %v for %s, at block %d: %s", limit, what, s.node.scanned(""), s.node.obstacle())
	}
}

// sync runs until a sync would end with the true ledger, and returns how long that took.
func (s *script) sync() time.Duration {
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
func (s *script) syncFooled() {
	s.t.Helper()
	if s.await("the sync to end", time.Minute, s.finished); !s.lacksAnything() {
		s.t.Fatal("the lie was meant to pass")
	}
}

func (s *script) synced() bool { return s.node.synced("") }

func (s *script) stats() scan.Stats { return s.node.status().Stats }

func (s *script) unconfirmed() int64 {
	_, sat, _ := s.node.view("").Balance()
	return sat
}

func (s *script) wantNotice(part string) {
	s.t.Helper()
	if !slices.ContainsFunc(s.notices, func(n string) bool { return strings.Contains(n, part) }) {
		s.t.Errorf("no notice says %q: %q", part, s.notices)
	}
}

func (s *script) wantNoNotice() {
	s.t.Helper()
	if len(s.notices) > 0 {
		s.t.Errorf("notices: %q", s.notices)
	}
}

func (s *script) wantNobodyDropped() {
	s.t.Helper()
	if all := strings.Join(s.notices, "\n"); strings.Contains(all, "dropped") {
		s.t.Error(all)
	}
}

func (s *script) wantObstacle(part string) {
	s.t.Helper()
	if obstacle := s.node.obstacle(); !strings.Contains(obstacle, part) {
		s.t.Errorf("the obstacle does not say %q: %s", part, obstacle)
	}
}
