package node

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/store"
)

// Config says what to open.
type Config struct {
	Params *chaincfg.Params
	Dir    string       // the network's folder
	Log    *slog.Logger // may be nil
	Hooks  hooks.Hooks  // for tests
}

// A Node is an open data directory. It is safe for concurrent use.
type Node struct {
	Config
	closing   chan struct{} // closed when Close begins
	closeOnce sync.Once

	durableEventID atomic.Uint64 // see [Node.MakeEventsDurable]
	drafting       chan struct{} // holds a value while a draft is being built

	mu      sync.Mutex // guards everything below
	state   *State     // replaced by a repair
	err     error      // once set, memory may be ahead of the disk, and nothing more is done
	repairs int        // since Open
	waiters waiters
	shared  *shared
}

// shared is what a node's states have in common: it outlasts a repair.
type shared struct {
	log    *slog.Logger
	hooks  hooks.Hooks
	random *rand.Rand

	tweak       uint32       // for a wallet that has had no BIP37 filter yet
	run         *run         // nil unless Sync or Run is under way
	lastOptions *SyncOptions // of the latest run; nil before the first

	runExpected  bool // see [Node.ExpectRun]
	runGraceOver bool // see [Node.awaitStartingRun]

	calls chainCalls

	observers []func(*ledger.Ledger, *ledger.Changes)
	warnings  warnings
	lookAhead lookAheadMonitor

	// logPrivacyElsewhere, if set, records in place of this node what peers were shown.
	logPrivacyElsewhere func(walletDataSent) error
}

// Open opens the folder, creating it if need be. It contacts nobody.
func Open(cfg Config) (*Node, error) {
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	random := cfg.Hooks.NewRand()
	current := make(warnings)
	n := &Node{
		Config:   cfg,
		closing:  make(chan struct{}),
		drafting: make(chan struct{}, 1),
		shared: &shared{
			log:       cfg.Log,
			hooks:     cfg.Hooks,
			random:    random,
			tweak:     random.Uint32(),
			warnings:  current,
			lookAhead: lookAheadMonitor{warnings: current, log: cfg.Log},
		},
	}
	state, err := openState(cfg, n.shared)
	if errors.Is(err, store.ErrDamaged) {
		// Damage to headers only shows when they are read, and the next opening repairs it.
		state, err = openState(cfg, n.shared)
	}
	if err != nil {
		return nil, err
	}
	n.state = state
	return n, nil
}

// Close ends a Sync or Run under way, and releases the folder.
func (n *Node) Close() error {
	n.mu.Lock()
	n.closeOnce.Do(func() { close(n.closing) })
	run := n.shared.run
	n.mu.Unlock()
	if run != nil {
		<-run.ended
	}

	n.mu.Lock()
	defer n.mu.Unlock()
	var err error
	if n.err == nil {
		err = n.state.storeSummary()
	}
	n.fail(ErrClosed)
	return errors.Join(err, n.state.Store.Close())
}

func (n *Node) isClosing() bool {
	select {
	case <-n.closing:
		return true
	default:
		return false
	}
}

// fail has the node do nothing more.
func (n *Node) fail(err error) {
	n.err = err
	n.waiters.wake()
}

// Observe has f called, under the lock, with every change to the ledger from now on.
// A repair replaces the ledger, which f can tell by its address.
func (s *State) Observe(f func(*ledger.Ledger, *ledger.Changes)) {
	s.observers = append(s.observers, f)
}

// SetWarning sets a source's warning in the node's status. Empty text clears it.
func (n *Node) SetWarning(source, text string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.shared.warnings.set(source, text)
}

// A Handle is embedded in the public node, to let [Of] find the engine. Its one method
// is unexported, so it adds nothing to the public API.
type Handle struct{ node *Node }

// A Holder is a type that embeds a [Handle]: a *spvnode.Node.
type Holder interface{ handle() Handle }

// Handle returns the node's handle.
func (n *Node) Handle() Handle { return Handle{node: n} }

func (h Handle) handle() Handle { return h }

// Of returns the engine of a *spvnode.Node.
func Of(public Holder) *Node { return public.handle().node }
