package spvnode

import (
	"cmp"
	"errors"
	"log/slog"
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
	closed chan struct{}
	parent *Node // set in a scratch node; see Measure
	door         // for the Electrum server

	mu      sync.Mutex // guards everything below
	err     error      // once set, memory may be ahead of the disk
	dialer  *dialer
	session *session.Session // nil unless Sync or Run is under way
	lookup  *lookup.Index    // nil unless the door was opened

	// These are loaded from the store, and again after a repair.
	store     *store.Store
	chain     *chain.Chain
	ledger    *ledger.Ledger
	scanner   *scan.Scanner
	writer    *commit.Writer
	events    *eventlog.Log
	announcer *announcer
	labels    *label.Set
	privacy   *privacy.Log
	fees      *feeGauge
	drafter   *drafter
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
	if err = n.open(); errors.Is(err, store.ErrDamaged) {
		err = n.open()
	}
	if err != nil {
		return nil, err
	}
	return n, nil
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
	if n.err != nil { // a failed repair may have left no chain or ledger
		return result, n.err
	}
	if failure := cmp.Or(n.chain.Err(), n.ledger.Err()); failure != nil {
		return result, n.fail(failure)
	}
	return got, err
}

// fail has the node do nothing more, unless err is nil. It returns err.
func (n *Node) fail(err error) error {
	if err != nil {
		n.err = err
		n.events.Wake()
	}
	return err
}

func (n *Node) do(f func() error) error {
	_, err := locked(n, func() (struct{}, error) { return struct{}{}, f() })
	return err
}
