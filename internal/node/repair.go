package node

import "fmt"

// maxRepairs is how often one process repairs its store. More damage than that is a
// failing disk, or something that a repair does not mend.
const maxRepairs = 5

// repair replaces a state that has met damage: opening the store again mends it.
// A run goes on with new connections. The caller holds the lock.
func (n *Node) repair(damage error) error {
	n.repairs++
	if n.repairs > maxRepairs {
		return fmt.Errorf("the store was repaired %d times, and is damaged again: check the disk: %w", maxRepairs, damage)
	}
	if err := n.reopen(); err != nil {
		return fmt.Errorf("the store is damaged, and could not be repaired while in use: start again: %w", err)
	}
	n.waiters.wake()
	return nil
}

// reopen replaces the state with one read from the store.
func (n *Node) reopen() error {
	damaged := n.state
	run := n.shared.run
	if run != nil {
		run.disconnect()
	}
	reopened, err := damaged.Store.Reopen()
	if err != nil {
		return err
	}
	repaired, err := loadState(n.Config, n.shared, reopened)
	if err != nil {
		return err
	}
	n.state = repaired
	if err := repaired.Events.AdoptCursors(damaged.Events); err != nil {
		return err
	}
	if run != nil {
		return repaired.connect(run)
	}
	return nil
}
