package spvnode

import (
	"context"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/lookup"
	"github.com/spvnode/spvnode/internal/store"
)

// A fresh fee estimate costs a few whole blocks, which take long over Tor.
const (
	feesOutdatedAfter = time.Hour
	samplingPatience  = 3 * time.Minute
)

// door is an alias so that, embedded in Node, it is an unexported field.
type door = lookup.Door

// A lookupNode is the node as the Electrum server sees it.
type lookupNode struct {
	n     *Node
	index *lookup.Index // guarded by the node's lock
}

func (n *Node) openLookup() (lookup.Node, error) {
	return locked(n, func() (lookup.Node, error) {
		n.lookup = lookup.NewIndex(n.ledger)
		n.scanner.WantHeaders(n.params.GenesisBlock.Header.Timestamp) // wallets ask for any
		return &lookupNode{n, n.lookup}, n.step(new(store.Batch))
	})
}

func (l *lookupNode) Params() *chaincfg.Params { return l.n.params }

func (l *lookupNode) Read(f func(lookup.Snapshot)) error {
	n := l.n
	return n.do(func() error {
		f(l.index.Snapshot(n.chain, n.ledger, &n.scanner.Report, n.session != nil))
		return nil
	})
}

func (l *lookupNode) Changes() lookup.Changes {
	l.n.mu.Lock()
	defer l.n.mu.Unlock()
	return l.index.TakeChanges()
}

func (l *lookupNode) Widen(script lookup.ScriptHash) error {
	return l.n.do(func() error {
		if err := l.index.Widen(l.n.ledger, script); err != nil {
			return err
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
	l.index.Warning = text
}
