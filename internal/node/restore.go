package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// Backup returns a file of all that peers cannot give back. It is made without the lock.
func (n *Node) Backup() ([]byte, error) {
	for {
		from, log, err := n.currentStore()
		if err != nil {
			return nil, err
		}
		file, readErr := from.Backup()
		if readErr == nil {
			return file, nil
		}
		err = n.readFailed(log, readErr)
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
	if skip > watchlist.MaxGap {
		return Restored{}, Invalid(fmt.Errorf("at most %d addresses can be skipped", watchlist.MaxGap))
	}
	ctx, cancel := n.untilClosed(ctx)
	defer cancel()
	for range maxAttempts {
		m := &merge{backup: backup, batch: newBatch()}
		if err := m.prepare(ctx, n, skip); err != nil {
			return Restored{}, cmp.Or(context.Cause(ctx), err)
		}
		if err := n.commitMerge(m); !errors.Is(err, ErrOutdated) {
			return resultOrError(m.result, err)
		}
	}
	return Restored{}, ErrOutdated
}

func (n *Node) commitMerge(m *merge) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := n.use(m.commit); err != nil {
		return err
	}
	// Transactions, items and the IDs of events have changed under the parts that hold them.
	if err := n.reopen(); err != nil {
		n.fail(fmt.Errorf("the backup was restored, but the store could not be read again: start again: %w", err))
		return n.err
	}
	n.waiters.wake()
	return nil
}

// A merge adds a backup to a state.
type merge struct {
	backup *store.Backup
	batch  *store.Batch
	result Restored

	chosen  []wallet.Watch   // of the backup's
	watches *watchlist.Batch // those, with addresses skipped
	scripts []watchlist.Derived
	labels  []wallet.Label // the backup's, without secrets
}

// prepare does the slow work, without the lock.
func (m *merge) prepare(ctx context.Context, n *Node, count uint32) error {
	var err error
	m.chosen, err = Read(n, m.chooseWatches)
	if err != nil {
		return err
	}
	skip := skipAddresses(m.batch, m.chosen, count)
	m.result.Skipped = skip.wallets
	m.result.Notes = skip.notes()
	m.screenLabels()
	m.watches, err = watchlist.NewBatch(skip.watches, n.Params)
	if err != nil {
		return Invalid(err)
	}
	jobs, err := Read(n, func(s *State) ([]watchlist.Derivation, error) {
		return s.Ledger.DerivationsToAdd(m.watches), nil
	})
	if err != nil {
		return err
	}
	m.scripts, err = deriveAll(ctx, jobs)
	return cmp.Or(ctx.Err(), err)
}

func (m *merge) commit(s *State) error {
	chosen, err := m.chooseWatches(s)
	if err != nil {
		return err
	}
	if !slices.Equal(chosen, m.chosen) {
		return ErrOutdated
	}
	isOwn, err := s.Store.Outlives(m.backup)
	if err != nil {
		return s.fail(err)
	}
	if err := m.addItems(s); err != nil {
		return err
	}
	before := s.Ledger.Len()
	s.Ledger.Supply(m.scripts...)
	if _, err := s.Ledger.AddBatch(m.watches, s.Scanner.PlaceDate); err != nil {
		return err
	}
	m.result.Watches = s.Ledger.Len() - before
	m.addLabels(s)
	if err := m.addTransactions(s, isOwn); err != nil {
		return s.fail(err)
	}
	if m.backup.Origin() == store.RestoredFromOldFormat {
		s.Events.ExpectUnknownConsumers(m.batch)
	}
	m.batch.Restored = m.backup
	return s.step(m.batch)
}

type watchName struct{ wallet, descriptor string }

// chooseWatches returns the backup's watches, but for those of which this store
// knows every reservation.
func (m *merge) chooseWatches(s *State) ([]wallet.Watch, error) {
	reservedHere := make(map[watchName]uint32)
	for w := range s.Watches("") {
		reservedHere[watchName{wallet: w.Wallet, descriptor: w.Descriptor}] = w.Reserved
	}
	isOwn, err := s.Store.Outlives(m.backup)
	if err != nil {
		return nil, s.fail(err)
	}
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
		return !sameWallet[w.Wallet] && s.Ledger.List().Count(w.Wallet) > 0
	})
	if clash >= 0 {
		err := fmt.Errorf("nothing was restored, as the backup's wallet %q is not the wallet of that name here",
			watches[clash].Wallet)
		return nil, Invalid(advice.Add(err, "restore into another --datadir, or remove that wallet first"))
	}
	return watches, nil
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
	if err := s.settled.restore(b); err != nil {
		return err
	}
	if err := s.builder.Reconcile(b.Notes); err != nil {
		return err
	}
	return s.step(b)
}
