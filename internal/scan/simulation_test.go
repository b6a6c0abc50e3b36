package scan_test

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/wallet"
)

var (
	seeds     = flag.Int("seeds", 600, "how many worlds to simulate")
	firstSeed = flag.Int("first-seed", 0, "the first of them")
)

// TestSimulation runs the scanner in random worlds: wallets, payments, reorgs,
// restarts and changes of mode, with faulty peers beside an honest one. Whenever
// it says that it is synced, its ledger must be the naive model's.
func TestSimulation(t *testing.T) {
	failures := 0
	for seed := *firstSeed; seed < *firstSeed+*seeds && failures < 3; seed++ {
		s := newSimulation(uint64(seed))
		if err := s.run(); err != nil {
			failures++
			t.Errorf("seed %d: %v\nsettings: %+v\nstory: %s\nnotices: %s", seed, err, s.cfg,
				strings.Join(s.story, ", "), strings.Join(s.notices, "\n  "))
		}
	}
}

// manyFilters is a rate so low that about 60 elements fill a filter.
const manyFilters = 1e-100

type simulation struct {
	*harness
	watches []watched
	honest  map[string]bool
	lies    bool // a peer hides matches
	hangUps int
	story   []string

	checkedTip, checkedWatches int
}

func newSimulation(seed uint64) *simulation {
	w := newWorld(rand.New(rand.NewPCG(seed, 37)))
	w.mine(w.tree.Tip(), 1+w.rng.IntN(50))
	if seed%200 == 0 { // longer than a headers message and the window
		for range 2 + w.rng.IntN(4) {
			for range w.rng.IntN(2500) {
				w.tree.Mine(w.tree.Tip(), w.now)
			}
			w.mine(w.tree.Tip(), 10)
		}
	}
	s := &simulation{honest: make(map[string]bool)}
	var peers []simnet.Config
	for i := range 1 + w.rng.IntN(4) {
		config := simnet.Config{Manners: simnet.Manners(w.rng.IntN(2))}
		if i == 0 || w.chance(0.3) {
			config.Faults = simnet.Faults{PingBeforeBodies: w.chance(0.2), SkipSentBodies: w.chance(0.1), LateBodies: w.chance(0.1)}
			config.NoBloom = i > 0 && w.chance(0.15)
			s.honest[fmt.Sprintf("peer%d", i)] = true
		} else {
			config.Faults = s.randomFault(w)
		}
		peers = append(peers, config)
		s.story = append(s.story, fmt.Sprintf("peer%d%s", i, nonZero(config)))
	}
	s.harness = newHarness(w, scan.Config{Tweak: w.rng.Uint32()}, peers...)
	s.stranger = w.chance(0.3)

	// The first watch is stored with a short look-ahead, so that it is outgrown.
	first := s.newWatch()
	first.Derived = first.Gap + w.rng.Uint32N(12)
	if len(s.watches[0].scripts) == 1 {
		first.Derived = 1
	}
	s.disk.watches = []wallet.Watch{first}
	s.chooseSettings()
	s.restart()
	return s
}

// nonZero prints the fields of a peer's configuration that are set.
func nonZero(config simnet.Config) string {
	set := regexp.MustCompile(`\w+:(true|[1-9]\w*)`).FindAllString(fmt.Sprintf("%+v", config), -1)
	return fmt.Sprint(set)
}

// randomFault picks at most one liar: two could agree on a lie.
func (s *simulation) randomFault(w *world) simnet.Faults {
	height, after := 1+w.rng.Int32N(w.tree.Tip().Height+5), w.rng.IntN(40)
	if !s.lies && w.chance(0.6) {
		s.lies = true
		return []simnet.Faults{{OmitAll: true}, {OmitSome: true}, {OmitSpends: true}, {FalseFilterAt: height}}[w.rng.IntN(4)]
	}
	faults := []simnet.Faults{
		{WithholdBodies: true}, {ForgeProofs: true, ForgeBlocks: true}, {FalseMatches: true}, {InvalidHeaderAt: height},
		{Stall: true, After: after}, {Disconnect: true, After: after}, {StallHeaders: true},
		{Trickle: time.Second}, {LoseAnnouncements: after},
	}
	return faults[w.rng.IntN(len(faults))]
}

func (s *simulation) chooseSettings() {
	s.cfg.Mode = []scan.Mode{scan.Auto, scan.Bloom, scan.Bloom, scan.Compact, scan.Full}[s.rng.IntN(5)]
	s.cfg.Rate = []float64{1e-5, 1e-5, 0.01, 0.3, manyFilters}[s.rng.IntN(5)]
	s.cfg.Audit = s.cfg.Mode == scan.Auto && s.chance(0.3)
	if s.cfg.CrossCheck = 0; !s.lies && s.chance(0.4) {
		s.cfg.CrossCheck = 1
	}
	s.story = append(s.story, fmt.Sprintf("start in %s at %g", s.cfg.Mode, s.cfg.Rate))
}

func (s *simulation) newWatch() wallet.Watch {
	w := watched{account: s.accounts[len(s.watches)], gap: 1 + s.rng.IntN(8)}
	if s.chance(0.3) {
		w.birthday = s.rng.Int32N(s.tree.Tip().Height + 2)
	}
	s.watches = append(s.watches, w)
	return wallet.Watch{Wallet: "w", Descriptor: w.descriptor, Birthday: w.birthday, Gap: uint32(w.gap)}
}

func (s *simulation) act() error {
	tell := func(what string) { s.story = append(s.story, fmt.Sprintf("%s (tip %d)", what, s.tree.Tip().Height)) }
	switch n := s.rng.IntN(20); {
	case n < 6:
		s.mine(s.tree.Tip(), 1+s.rng.IntN(1<<s.rng.IntN(5)))
		tell("mine")
	case n < 10:
		s.reorg()
		tell("reorg")
	case n < 14:
		for range 1 + s.rng.IntN(4) {
			s.broadcast()
		}
		tell("broadcast")
	case n < 16:
		s.deliver() // what arrives now is lost in the crash
		s.chooseSettings()
		s.restart()
	case n < 17 && len(s.watches) < len(s.accounts):
		tell("watch")
		_, err := s.wallet.Add([]wallet.Watch{s.newWatch()}, s.chain.HeightAt)
		s.step()
		return err
	case n < 18:
		tell("rescan")
		return s.scanner.Rescan(-1)
	case n < 19 && len(s.wallet.Pending()) > 0:
		tell("abandon")
		s.scanner.Abandon(s.wallet.Pending()[0].ID)
	case s.hangUps < 2: // a peer that hangs up more often is given up on
		s.hangUps++
		s.disconnect(s.remotes[s.rng.IntN(len(s.remotes))])
		tell("hang up")
	}
	return nil
}

func (s *simulation) run() (err error) {
	wrongLedger := func() bool {
		if !s.scanner.Synced() {
			s.checkedTip = -1
		} else if tip := int(s.chain.Height()); tip != s.checkedTip || len(s.watches) != s.checkedWatches {
			s.checkedTip, s.checkedWatches, err = tip, len(s.watches), s.check(s.watches)
		}
		return err != nil
	}
	for range s.rng.IntN(12) {
		if s.runUntil(time.Duration(s.rng.IntN(100<<s.rng.IntN(7)))*time.Millisecond, wrongLedger) {
			return err
		}
		if err := s.act(); err != nil {
			return err
		}
	}
	s.mine(s.tree.Tip(), 1) // settles a tie between branches
	if !s.runUntil(5*time.Minute+time.Duration(s.tree.Tip().Height)*time.Second, func() bool { return wrongLedger() || s.done() }) {
		return fmt.Errorf("stuck at block %d of %d: %w", s.scanner.Scanned(), s.tree.Tip().Height, s.scanner.Obstacle())
	}
	for _, check := range []func() error{func() error { return s.check(s.watches) }, s.checkProofs, s.checkPending, s.checkBlame} {
		if err := check(); err != nil {
			return err
		}
	}
	return nil
}

func (s *simulation) checkProofs() error {
	var records []*wallet.Record
	_ = s.disk.ledger.Records(func(r *wallet.Record) { records = append(records, r) }) // from memory
	for _, r := range records {
		if r.Block == nil {
			continue
		}
		var want bytes.Buffer
		block := s.tree.Block(r.Block.Hash)
		if err := block.Proof(int(r.Block.Index)).BtcEncode(&want, wire.ProtocolVersion, wire.BaseEncoding); err != nil {
			return err
		}
		if !s.tree.InBest(block) || *block.Txs()[r.Block.Index].Hash() != r.ID || !bytes.Equal(r.Block.Proof, want.Bytes()) {
			return fmt.Errorf("the stored proof of %s is wrong", r.ID)
		}
	}
	return nil
}

// checkPending requires that nothing is pending whose own coins a block has spent.
func (s *simulation) checkPending() error {
	br := branchTo(s.tree.Tip())
	for _, e := range s.view().History() {
		for _, in := range s.wallet.Record(e.ID).Tx.TxIn {
			rival, spent := br.spent[in.PreviousOutPoint]
			if spent && e.Status == wallet.Pending && (rival == e.ID || s.wallet.CoinScript(in.PreviousOutPoint) != nil || !s.lies) {
				return fmt.Errorf("%s is pending, though %s is mined", e.ID, rival)
			}
		}
	}
	return nil
}

func (s *simulation) checkBlame() error {
	for _, r := range s.remotes {
		if !s.honest[r.addr] {
			continue
		}
		if i := slices.IndexFunc(s.notices, func(n string) bool { return strings.HasPrefix(n, "dropped peer "+r.addr) }); i >= 0 {
			return fmt.Errorf("an honest peer was dropped: %s", s.notices[i])
		}
		if slices.ContainsFunc(s.faults, func(f scan.Fault) bool { return f.Peer == r.addr }) {
			return fmt.Errorf("honest %s was blamed: %v", r.addr, s.faults)
		}
		if breaches := r.config.Record.Breaches; len(breaches) > 0 {
			return fmt.Errorf("bad manners towards %s: %v", r.addr, breaches)
		}
	}
	return nil
}
