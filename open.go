package spvnode

import (
	"errors"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/store"
)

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
	if n.err = nil; n.open(n.dir) != nil {
		n.err = errors.New("the store is damaged, and could not be repaired while in use: start again")
	}
	n.events.Succeed(events)
	return n.err == nil
}
