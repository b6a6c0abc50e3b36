package spvnode

import (
	"cmp"
	"errors"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/commit"
	"github.com/spvnode/spvnode/internal/eventlog"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/lookup"
	"github.com/spvnode/spvnode/internal/privacy"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/session"
	"github.com/spvnode/spvnode/internal/store"
)

// A Node is an open data directory. It is safe for concurrent use: watches can
// be added and the ledger read while it syncs.
type Node struct {
	params *chaincfg.Params
	dir    string
	log    *slog.Logger
	store  *store.Store
	closed chan struct{}
	door   // for the Electrum server

	mu      sync.Mutex // guards everything below
	chain   *chain.Chain
	ledger  *ledger.Ledger
	scanner *scan.Scanner
	labels  *label.Set
	privacy *privacy.Log
	dialer  *dialer
	session *session.Session // nil unless Sync or Run is under way
	parent  *Node            // set in a scratch node; see Measure
	lookup  *lookup.Index    // nil unless the door was opened

	fees      *feeGauge
	drafter   *drafter
	writer    *commit.Writer
	events    *eventlog.Log
	announcer *announcer
	err       error // once set, memory may be ahead of the disk
}

// Open opens the network's folder in the data directory, creating it if need be.
// It contacts nobody.
func Open(cfg Config) (*Node, error) {
	params, err := cfg.Params()
	if err != nil {
		return nil, invalid(err)
	}
	dir, err := cfg.Dir()
	if err != nil {
		return nil, err
	}
	n := &Node{params: params, dir: dir, log: cfg.Log, closed: make(chan struct{})}
	n.door = lookup.NewDoor(n.openLookup)
	if n.log == nil {
		n.log = slog.New(slog.DiscardHandler)
	}
	n.dialer = newDialer(params, n.log)
	// Damage to headers only shows when they are read, and the next opening repairs it.
	if err = n.open(dir); errors.Is(err, store.ErrDamaged) {
		err = n.open(dir)
	}
	if err != nil {
		return nil, err
	}
	return n, nil
}

func (n *Node) open(dir string) (err error) {
	if n.store, err = store.OpenLazily(filepath.Join(dir, "store"), n.params.Name); err != nil {
		return err
	}
	if err := n.load(); err != nil {
		return errors.Join(err, n.store.Close())
	}
	return nil
}

func (n *Node) load() error {
	snapshot, err := n.store.Load()
	if err != nil {
		return err
	}
	for _, repair := range snapshot.Repairs {
		n.log.Warn(repair)
	}
	if n.chain, err = chain.OpenFrom(n.params, n.store, snapshot.Base, snapshot.Height); err != nil {
		return err
	}
	if err := n.openLedger(&snapshot); err != nil {
		return err
	}
	if n.privacy, err = privacy.Load(snapshot.Notes); err != nil {
		return err
	}
	n.fees, n.drafter = loadFeeGauge(n.params, n.chain, snapshot.Notes), loadDrafter(snapshot.Notes)
	n.dialer.book = session.LoadBook(snapshot.Notes)
	n.labels, n.events = label.NewSet(snapshot.Labels), eventlog.Open(n.store, &snapshot)
	n.announcer = &announcer{n.params, n.chain, n.ledger, n.labels, n.events, eventlog.LoadDepthMark(snapshot.Notes)}
	n.writer = commit.NewWriter(n.store, &snapshot, n.events, n.announcer.announce)
	if err := n.restartScanner(scan.Config{}); err != nil {
		return err
	}
	if len(snapshot.Repairs) > 0 {
		n.scanner.Behind()
	}
	if !needsRetelling(&snapshot) {
		return nil
	}
	b, err := n.announcer.retell()
	if err != nil {
		return err
	}
	return n.step(b)
}

// restartScanner starts a scanner from what is stored.
func (n *Node) restartScanner(cfg scan.Config) error {
	scanned, state := n.writer.Stored()
	scanner, err := scan.New(cfg, n.chain, n.ledger, scanned, state, time.Now())
	if err == nil {
		n.scanner = scanner
	}
	return err
}

// Close ends a Sync or Run under way, and releases the data directory.
func (n *Node) Close() error {
	n.mu.Lock()
	select {
	case <-n.closed:
	default:
		close(n.closed)
	}
	s := n.session
	n.mu.Unlock()
	if s != nil {
		s.Wait()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.closeStore()
}

// locked runs f with the node to itself, unless the node has failed or is closed.
func locked[T any](n *Node, f func() (T, error)) (result T, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.err != nil {
		return result, n.err
	}
	n.scanner.Clock(time.Now()) // the machine may have slept since the last step
	got, err := f()
	if n.repair() {
		got, err = f()
	}
	if failure := cmp.Or(n.chain.Err(), n.ledger.Err()); failure != nil {
		return result, failure
	}
	return got, err
}

func (n *Node) do(f func() error) error {
	_, err := locked(n, func() (struct{}, error) { return struct{}{}, f() })
	return err
}
