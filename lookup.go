package spvnode

import (
	"context"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/lookup"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

const (
	// A client that asks about a script this near a branch's end widens the branch.
	branchMargin = 50

	// maxTouched bounds the changed scripts that wait for the server to take them.
	maxTouched = 100_000

	// A fresh fee estimate costs a few whole blocks, which take long over Tor.
	feesOutdatedAfter = time.Hour
	samplingPatience  = 3 * time.Minute
)

// door is an alias so that, embedded in Node, it is an unexported field.
type door = lookup.Door

// A lookupNode is the node as the Electrum server sees it. The node's lock guards
// its fields.
type lookupNode struct {
	n       *Node
	scripts map[lookup.ScriptHash][]byte
	hashed  []uint32 // by branch: the indexes below this are in scripts
	changes lookup.Changes
	warning string
}

func (n *Node) openLookup() (lookup.Node, error) {
	return locked(n, func() (lookup.Node, error) {
		n.lookup = &lookupNode{n: n}
		n.lookup.hashScripts(true)
		n.scanner.WantHeaders(n.params.GenesisBlock.Header.Timestamp) // wallets ask for any
		return n.lookup, n.step(new(store.Batch))
	})
}

// note takes in each change to the ledger.
func (l *lookupNode) note(c *ledger.Changes) {
	if len(c.Watches)+len(c.Unwatched) > 0 {
		l.hashScripts(len(c.Unwatched) > 0)
		l.changes.All = true
	}
	if l.changes.All || len(l.changes.Scripts)+len(c.Touched) > maxTouched {
		l.changes = lookup.Changes{All: true}
		return
	}
	for _, script := range c.Touched {
		l.changes.Scripts = append(l.changes.Scripts, lookup.HashOf(script))
	}
}

// hashScripts indexes the scripts derived since the last call, or all afresh.
func (l *lookupNode) hashScripts(afresh bool) {
	if afresh {
		l.scripts, l.hashed = make(map[lookup.ScriptHash][]byte), nil
	}
	watched := l.n.ledger
	l.hashed = append(l.hashed, make([]uint32, watched.Len()-len(l.hashed))...)
	for branch, from := range l.hashed {
		l.hashed[branch] = watched.Branch(branch).Derived
		for script := range watched.ScriptsOf(branch, from, l.hashed[branch]) {
			l.scripts[lookup.HashOf(script)] = script
		}
	}
}

// placesNearEnd returns where a script is among the last of a branch that can grow.
func (l *lookupNode) placesNearEnd(script []byte) (near []ledger.Place) {
	watched := l.n.ledger
	for p := range watched.Places(script) {
		if p.Index+branchMargin >= watched.Branch(p.Branch).Derived && watched.MayDeriveAhead(p) {
			near = append(near, p)
		}
	}
	return near
}

func (l *lookupNode) Params() *chaincfg.Params { return l.n.params }

func (l *lookupNode) Read(f func(lookup.Snapshot)) error {
	return l.n.do(func() error { f(snapshot{l}); return nil })
}

func (l *lookupNode) Changes() (changes lookup.Changes) {
	l.n.mu.Lock()
	defer l.n.mu.Unlock()
	changes, l.changes = l.changes, lookup.Changes{}
	return changes
}

func (l *lookupNode) Widen(script lookup.ScriptHash) error {
	return l.n.do(func() error {
		for _, p := range l.placesNearEnd(l.scripts[script]) {
			if err := l.n.ledger.DeriveAhead(p); err != nil {
				return err
			}
		}
		return l.n.step(nil)
	})
}

func (l *lookupNode) Broadcast(raw []byte) (txid string, err error) { return l.n.Broadcast(raw) }

func (l *lookupNode) Fees() (lookup.Fees, error) {
	f, err := l.n.KnownFees()
	outdated := f.Normal == 0 || time.Duration(f.AgeSeconds)*time.Second > feesOutdatedAfter
	return lookup.Fees{Fast: f.Fast, Normal: f.Normal, Slow: f.Slow, Minimum: f.Minimum, Outdated: outdated}, err
}

func (l *lookupNode) SampleFees(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, samplingPatience)
	defer cancel()
	for {
		if fees, err := l.n.Fees(ctx); err != nil || fees.Fetching == 0 || ctx.Err() != nil {
			return err
		}
	}
}

func (l *lookupNode) Warn(text string) {
	l.n.mu.Lock()
	defer l.n.mu.Unlock()
	l.warning = text
}

// A snapshot reads the node while its lock is held.
type snapshot struct{ *lookupNode }

func (s snapshot) Following() bool {
	return s.n.session != nil && s.n.scanner.Following() && s.n.chain.Base() == 0
}

func (s snapshot) Height() int32 { return s.n.chain.Height() }

func (s snapshot) Header(height int32) wire.BlockHeader { return s.n.chain.Header(height) }

func (s snapshot) Script(hash lookup.ScriptHash) lookup.Script {
	script := s.scripts[hash]
	if script == nil {
		return lookup.Script{Scanned: s.n.synced()}
	}
	return lookup.Script{Bytes: script, Scanned: s.n.scanner.Covers(script), NearEnd: len(s.placesNearEnd(script)) > 0}
}

func (s snapshot) History(script []byte) (txs []lookup.Tx, coins []lookup.Coin) {
	for _, e := range s.n.ledger.ScriptHistory(script) {
		switch e.Status {
		case wallet.Confirmed:
			txs = append(txs, lookup.Tx{ID: e.ID, Block: e.Block})
		case wallet.Pending:
			txs = append(txs, lookup.Tx{ID: e.ID, Msg: s.n.ledger.Record(e.ID).Tx})
		}
	}
	for _, c := range s.n.ledger.View("", s.Height()).ScriptCoins(script) {
		coin := lookup.Coin{OutPoint: c.OutPoint, Value: c.Value}
		if c.Block != nil {
			coin.Height = c.Block.Height
		}
		coins = append(coins, coin)
	}
	return txs, coins
}

func (s snapshot) Tx(id chainhash.Hash) (lookup.Tx, bool) {
	r := s.n.ledger.Record(id)
	if r == nil {
		return lookup.Tx{}, false
	}
	return lookup.Tx{ID: id, Msg: r.Tx, Block: r.Block}, true
}
