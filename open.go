package spvnode

import (
	"errors"
	"path/filepath"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/commit"
	"github.com/spvnode/spvnode/internal/eventlog"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/privacy"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/session"
	"github.com/spvnode/spvnode/internal/store"
)

func (n *Node) open() error {
	opened, err := store.OpenLazily(filepath.Join(n.dir, "store"), n.params.Name)
	if err != nil {
		return err // after a failed repair, Close still needs the old store
	}
	n.store = opened
	if err := n.load(); err != nil {
		return errors.Join(err, n.store.Close())
	}
	return nil
}

// load makes every part that comes from the store, in place of any before.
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
	events, err := eventlog.Open(n.store, &snapshot)
	if err != nil {
		return err
	}
	n.labels, n.events = label.NewSet(snapshot.Labels), events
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

// openLedger reads what is watched. It leaves the transactions on the disk if the
// last process left a summary of them.
func (n *Node) openLedger(snapshot *store.Snapshot) (err error) {
	if n.ledger, err = ledger.Open(n.params, n.store); err != nil {
		return err
	}
	summary, err := n.store.Summary()
	if err != nil || len(snapshot.Repairs) == 0 && n.ledger.UseSummary(summary) {
		return err
	}
	return n.ledger.Load()
}

// closeStore leaves a summary of the ledger for the next process, and closes the store.
func (n *Node) closeStore() (err error) {
	if stored, _ := n.store.Summary(); n.err == nil && stored == nil {
		if summary := n.ledger.Summary(); summary != nil {
			err = n.store.PutSummary(summary)
		}
	}
	n.err = errClosed
	return errors.Join(err, n.store.Close())
}

// repair opens the store again if reading the ledger has found damage, and
// reports whether that mended it. It cannot be done under a sync's feet.
func (n *Node) repair() bool {
	if !errors.Is(n.ledger.Err(), store.ErrDamaged) || n.session != nil {
		return false
	}
	events := n.events
	_ = n.store.Close() // it may report the same damage
	if n.err = nil; n.open() != nil || n.events.Succeed(events) != nil {
		n.err = errors.New("the store is damaged, and could not be repaired while in use: start again")
	}
	events.Wake()
	return n.err == nil
}
