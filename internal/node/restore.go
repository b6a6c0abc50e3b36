package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// Backup returns a file of all that peers cannot give back. It is made without the lock.
func (n *Node) Backup() ([]byte, error) {
	for {
		from, err := Read(n, func(s *State) (*store.Store, error) { return s.Store, nil })
		if err != nil {
			return nil, err
		}
		file, readErr := from.Backup()
		if readErr == nil {
			return file, nil
		}
		err = n.lockAndUse(func(s *State) error {
			switch {
			case s.Store != from:
				return errRepaired
			case errors.Is(readErr, store.ErrDamaged):
				return s.fail(readErr)
			}
			return readErr
		})
		if !errors.Is(err, errRepaired) {
			return nil, err
		}
	}
}

// ReadBackup is [store.ReadBackup] with the errors of this package.
func ReadBackup(r io.Reader, network string) (*store.Backup, error) {
	backup, err := store.ReadBackup(r, network)
	for _, refusal := range []error{store.ErrNotBackup, store.ErrWrongNetwork, store.ErrNewerFormat} {
		if errors.Is(err, refusal) {
			return nil, Invalid(err)
		}
	}
	return backup, err
}

// Restored says what a restore added.
type Restored struct {
	Watches      int
	Labels       int
	Transactions int
	Items        map[string]int // by collection

	Kept    int      // labels and items that differ in the backup, and stay as they were
	Skipped []string // the wallets in which addresses were skipped
	Notes   []string // for the user
}

// Restore adds what the store lacks of a backup, in one write, and changes nothing that
// it has. Where addresses may have been reserved since the backup, it passes over skip
// more of them.
func (n *Node) Restore(ctx context.Context, backup *store.Backup, skip uint32) (Restored, error) {
	if err := n.Read(func(s *State) error { return s.Ledger.Load() }); err != nil {
		return Restored{}, err
	}
	if err := ctx.Err(); err != nil {
		return Restored{}, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	var restored Restored
	err := n.use(func(s *State) (err error) {
		m := merge{State: s, backup: backup, batch: newBatch()}
		restored, err = m.run(skip)
		return err
	})
	if err != nil {
		return Restored{}, err
	}
	// Transactions, items and the IDs of events have changed under the parts that hold them.
	if err := n.reopen(); err != nil {
		n.fail(fmt.Errorf("the backup was restored, but the store could not be read again: start again: %w", err))
		return Restored{}, n.err
	}
	n.waiters.wake()
	return restored, nil
}

// A merge adds a backup to a state.
type merge struct {
	*State
	backup *store.Backup
	batch  *store.Batch
	result Restored
}

func (m *merge) run(skip uint32) (Restored, error) {
	if err := m.addItems(); err != nil {
		return Restored{}, m.fail(err)
	}
	if err := m.addWatches(skip); err != nil {
		return Restored{}, err
	}
	m.addLabels()
	m.addTransactions()
	if m.backup.Origin() == store.RestoredFromOldFormat {
		m.Events.ExpectUnknownConsumers(m.batch)
	}
	m.batch.Restored = m.backup
	return m.result, m.step(m.batch)
}

func (m *merge) addItems() error {
	m.result.Items = make(map[string]int)
	for _, item := range m.backup.Items {
		current, err := m.Store.Get(item.Collection, item.Key)
		switch {
		case err != nil:
			return err
		case item.Collection == pendingSkips: // addWatches decides on these anew
		case current == nil:
			m.batch.Items = append(m.batch.Items, item)
			m.batch.EmptyDerived = true
			m.result.Items[item.Collection.Name()]++
		case !bytes.Equal(current, item.Value):
			m.result.Kept++
		}
	}
	return nil
}

// addWatches changes nothing if it fails.
func (m *merge) addWatches(skip uint32) error {
	outOfDate, err := m.watchesToAdd()
	if err != nil {
		return err
	}
	skipping := skipAddresses(m.batch, outOfDate, skip)
	before := m.Ledger.Len()
	if _, err := m.Ledger.Add(skipping.watches, m.Scanner.PlaceDate); err != nil {
		return Invalid(err)
	}
	m.result.Watches = m.Ledger.Len() - before
	m.result.Skipped = skipping.wallets
	m.result.Notes = skipping.notes()
	return nil
}

type watchName struct{ wallet, descriptor string }

// watchesToAdd returns the backup's watches, but for those of which this store
// knows every reservation.
func (m *merge) watchesToAdd() ([]wallet.Watch, error) {
	reservedHere := make(map[watchName]uint32)
	for w := range m.Watches("") {
		reservedHere[watchName{wallet: w.Wallet, descriptor: w.Descriptor}] = w.Reserved
	}
	isOwn := m.Store.Outlives(m.backup)
	sameWallet := make(map[string]bool)
	var watches []wallet.Watch
	for _, w := range m.backup.Watches {
		reserved, isWatched := reservedHere[watchName{wallet: w.Wallet, descriptor: w.Descriptor}]
		if isWatched {
			sameWallet[w.Wallet] = true
		}
		if !isOwn || !isWatched || reserved < w.Reserved {
			watches = append(watches, w)
		}
	}
	// Mixed into another wallet of its name, a watch could take that one's payments.
	clash := slices.IndexFunc(watches, func(w wallet.Watch) bool {
		return !sameWallet[w.Wallet] && m.Ledger.List().Count(w.Wallet) > 0
	})
	if clash >= 0 {
		err := fmt.Errorf("nothing was restored, as the backup's wallet %q is not the wallet of that name here",
			watches[clash].Wallet)
		return nil, Invalid(advice.Add(err, "restore into another --datadir, or remove that wallet first"))
	}
	return watches, nil
}

// addLabels takes them as they were stored, even those that an older version did not check.
func (m *merge) addLabels() {
	var missing []wallet.Label
	for _, l := range m.backup.Labels {
		current, found := m.Labels.Find(l)
		if !found {
			missing = append(missing, l)
		} else if current.Label != l.Label || isFrozen(current) != isFrozen(l) {
			m.result.Kept++
		}
	}
	m.batch.Labels = m.Labels.Put(missing...)
	m.result.Labels = len(missing)
}

func isFrozen(l wallet.Label) bool { return l.Spendable != nil && !*l.Spendable }

// addTransactions stores them as they were. Broadcasting them anew would revive those
// that were refused or have expired.
func (m *merge) addTransactions() {
	if m.Store.Outlives(m.backup) && m.result.Watches == 0 {
		return // any that this store no longer has were given up on purpose
	}
	for _, r := range m.backup.Transactions {
		if m.Ledger.Record(r.ID) == nil {
			m.batch.Records = append(m.batch.Records, r)
		}
	}
	m.result.Transactions = len(m.batch.Records)
}

// finishRestore does what is left of a restore once the state has been loaded.
func (s *State) finishRestore() error {
	state := s.Store.RestoreState()
	if state == store.NotRestored {
		return nil
	}
	if err := s.Ledger.Load(); err != nil {
		return err
	}
	b := newBatch()
	b.RestoreFinished = true
	if state != store.Merged {
		s.skipAddressesOfAll(b)
	}
	if state == store.RestoredFromOldFormat {
		s.Events.ExpectUnknownConsumers(b)
	}
	if err := s.restoreSettledDepth(b); err != nil {
		return err
	}
	if err := s.builder.Reconcile(b.Notes); err != nil {
		return err
	}
	return s.step(b)
}
