package node

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"path/filepath"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/events"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/orders"
	"github.com/spvnode/spvnode/internal/privacy"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/spend/drafts"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/store"
)

// The names of the notes that this package stores.
const (
	scanNote   = "scan"
	peersNote  = "peers"
	feesNote   = "fees"
	draftsNote = "drafts"
)

// A State is all that is loaded from the store. It may be used only inside the
// function that was given it, since the lock guards it and a repair replaces it.
type State struct {
	Params  *chaincfg.Params
	Store   *store.Store
	Chain   *chain.Chain
	Ledger  *ledger.Ledger
	Scanner *scan.Scanner
	Labels  *label.Set
	Privacy *privacy.Log
	Events  *events.Log

	*shared
	builder     *events.Builder
	writer      *writer
	settled     settledDepth
	undone      undoneBlocks
	orders      *orders.Book
	trust       tipTrust
	recheck     recheckTimer
	feeSamples  fee.Samples
	drafts      drafts.List
	addressBook []byte // of peers

	// err is the first failure to step or to store. Memory is then ahead of the disk.
	err error
}

func openState(cfg Config, shared *shared) (*State, error) {
	opened, err := store.OpenLazilyOn(cfg.Hooks.Disk, filepath.Join(cfg.Dir, "store"), cfg.Params.Name)
	if err != nil {
		return nil, err
	}
	return loadState(cfg, shared, opened)
}

// loadState closes the store if it fails.
func loadState(cfg Config, shared *shared, opened *store.Store) (*State, error) {
	opened.OnWarning(func(warning string) { shared.log.Warn(warning) })
	s := &State{Params: cfg.Params, Store: opened, shared: shared}
	if err := s.load(); err != nil {
		return nil, errors.Join(err, opened.Close())
	}
	return s, nil
}

// load makes every part that comes from the store.
func (s *State) load() error {
	snapshot, err := s.Store.Load()
	if err != nil {
		return err
	}
	for _, repair := range snapshot.Repairs {
		s.log.Warn(repair)
	}
	s.Chain, err = chain.OpenFrom(s.Params, s.Store, snapshot.Base, snapshot.Height)
	if err != nil {
		return err
	}
	s.Ledger, err = openLedger(s.Params, s.Store, &snapshot)
	if err != nil {
		return err
	}
	s.Privacy, err = privacy.Load(snapshot.Notes)
	if err != nil {
		return err
	}
	s.Events, err = events.Open(s.Store, &snapshot)
	if err != nil {
		return err
	}
	s.orders, err = orders.Open(orderStorage{store: s.Store}, s.Chain.Height())
	if err != nil {
		return err
	}
	s.undone = undoneBlocks{store: s.Store, chain: s.Chain, log: s.Chain.UndoLog()}
	s.Labels = label.NewSet(snapshot.Labels)
	if snapshot.LabelsUnread {
		s.Labels = label.OpenSet(s.Store)
	}
	s.feeSamples = fee.DecodeSamples(snapshot.Notes[feesNote])
	s.drafts = drafts.Decode(snapshot.Notes[draftsNote])
	s.addressBook = snapshot.Notes[peersNote]
	sources := events.Sources{Params: s.Params, Chain: s.Chain, Ledger: s.Ledger, Labels: s.Labels}
	s.builder = events.NewBuilder(sources, s.Events, snapshot.Notes)
	s.settled = settledDepth{store: s.Store, events: s.builder}
	s.writer = newWriter(s.Store, &snapshot, s.Events)

	if err := s.restartScanner(scan.Config{}); err != nil {
		return err
	}
	if len(snapshot.Repairs) > 0 {
		s.Scanner.NoteHeadersLost()
	}
	s.trust.everFollowed = s.Following()
	if err := s.rederive(&snapshot); err != nil {
		return err
	}
	if err := s.finishRestore(); err != nil {
		return err
	}
	return s.settled.backUp()
}

// rederive brings the events and the orders back in line with the ledger, where an
// upgrade, a repair or a restore calls for that.
func (s *State) rederive(snapshot *store.Snapshot) error {
	reconcile := events.NeedReconciling(snapshot)
	if !reconcile && s.orders.Built() {
		return nil
	}
	b := newBatch()
	if reconcile {
		if err := s.builder.Reconcile(b.Notes); err != nil {
			return err
		}
	}
	if !s.orders.Built() {
		if err := s.rebuildOrders(); err != nil {
			return err
		}
	}
	return s.step(b)
}

// openLedger reads what is watched. It leaves the transactions on the disk if the
// last process left a summary of them.
func openLedger(params *chaincfg.Params, from *store.Store, snapshot *store.Snapshot) (*ledger.Ledger, error) {
	l, err := ledger.Open(params, from)
	if err != nil {
		return nil, err
	}
	summary, err := from.Summary()
	if err != nil {
		return nil, err
	}
	if len(snapshot.Repairs) == 0 && l.UseSummary(summary) {
		return l, nil
	}
	return l, l.Load()
}

// storeSummary leaves a summary of the ledger for the next process.
func (s *State) storeSummary() error {
	if stored, _ := s.Store.Summary(); stored != nil {
		return nil
	}
	summary := s.Ledger.Summary()
	if summary == nil {
		return nil
	}
	return s.Store.PutSummary(summary)
}

// restartScanner starts a scanner from what is stored.
func (s *State) restartScanner(cfg scan.Config) error {
	if hasPeers := cfg.Mode != ""; hasPeers {
		// These peers have yet to show the tip, and every pending transaction.
		s.trust.observe(false)
		s.Ledger.ForgetHolders()
		// Later, that would hold up requests.
		if err := s.Labels.Load(); err != nil {
			return err
		}
	}
	cfg.Requests = &s.calls.requests
	stored := s.writer.stored
	scanner, err := scan.New(cfg, s.Chain, s.Ledger, stored.scanned, stored.state, time.Now())
	if err != nil {
		return err
	}
	s.Scanner = scanner
	return nil
}

// failure returns why no answer from this state can be trusted, or nil.
func (s *State) failure() error {
	return cmp.Or(s.err, s.Chain.Err(), s.Ledger.Err(), s.Labels.Err(), s.orders.Err())
}

// fail gives the state up, unless err is nil. It returns err.
func (s *State) fail(err error) error {
	s.err = cmp.Or(s.err, err)
	return err
}

// Random returns a generator of the caller's own, which it may use without the lock.
func (s *State) Random() *rand.Rand {
	var seed [32]byte
	for i := range seed {
		seed[i] = byte(s.random.Uint32())
	}
	return rand.New(rand.NewChaCha8(seed))
}

// Warnings returns what [Node.SetWarning] was told, in the order of the sources' names.
func (s *State) Warnings() []string { return s.warnings.list() }
