package node

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/ledger/watchlist"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

// Addresses that were reserved after a backup was made are unknown to it, and must
// not be handed out again. So a restore passes over some.
//
// A watch with reservations gets more of them at once. One without any may belong to a
// wallet that gives up after 20 unused addresses, so its next address stays where it
// is: payments to the passed addresses count, and the skip waits for its first
// reservation.

// DefaultSkip is how many addresses a restore passes over.
const DefaultSkip = 1000

// pendingSkips has, for each restored watch that has not reserved an address since it was
// scanned, how many the restore was to pass over.
var pendingSkips = store.UserCollection("pending-skips")

func pendingSkipKey(w wallet.Watch) string { return w.Wallet + "\x00" + w.Descriptor }

// An addressSkip is restored watches, as they are to be added to the ledger.
type addressSkip struct {
	watches     []wallet.Watch
	wallets     []string // that have passed over addresses
	unskippable []string // wallets that hand out single addresses
}

// skipAddresses also puts in b what the next reservations must know.
func skipAddresses(b *store.Batch, restored []wallet.Watch, count uint32) addressSkip {
	var skip addressSkip
	for _, w := range restored {
		switch {
		case count == 0 || w.Change:
		case !descriptor.IsRanged(w.Descriptor) && w.Reserved > 0:
			skip.unskippable = appendOnce(skip.unskippable, w.Wallet)
		case descriptor.IsRanged(w.Descriptor):
			b.Put(pendingSkips, pendingSkipKey(w), binary.BigEndian.AppendUint32(nil, count))
			if w.Reserved == 0 {
				// The skip will begin after the last payment, and should seldom need another scan.
				w.Range = max(w.Range, min(2*count, watchlist.MaxGap))
			} else {
				w.Reserved = min(w.Reserved+count, watchlist.MaxGap)
				skip.wallets = appendOnce(skip.wallets, w.Wallet)
			}
		}
		skip.add(w)
	}
	return skip
}

// add keeps both birthdays of a watch that has a date and a height. The ledger takes
// only one at a time, and a rescan may have moved the height below the date.
func (skip *addressSkip) add(w wallet.Watch) {
	skip.watches = append(skip.watches, w)
	if w.BirthTime != 0 && w.Birthday != wallet.Unresolved {
		w.BirthTime = 0
		skip.watches = append(skip.watches, w)
	}
}

func (skip *addressSkip) notes() []string {
	var notes []string
	for _, name := range skip.unskippable {
		notes = append(notes, fmt.Sprintf("wallet %q hands out a list of single addresses, of which none can be "+
			"skipped: any that it reserved after the backup, and that are unpaid, will be handed out again", name))
	}
	return notes
}

func appendOnce(names []string, name string) []string {
	if slices.Contains(names, name) {
		return names
	}
	return append(names, name)
}

// skipAddressesOfAll is for user data that the store took from a file by itself.
func (s *State) skipAddressesOfAll(b *store.Batch) {
	var affected []wallet.Watch
	for w := range s.Watches("") {
		if descriptor.IsRanged(w.Descriptor) || w.Reserved > 0 {
			affected = append(affected, w)
		}
	}
	skip := skipAddresses(b, affected, DefaultSkip)
	if _, err := s.Ledger.Add(skip.watches, s.Scanner.PlaceDate); err != nil {
		s.log.Warn(fmt.Sprintf("addresses that were reserved after the backup may be handed out again: %v", err))
		return
	}
	for _, name := range skip.wallets {
		s.log.Warn(fmt.Sprintf("wallet %q has skipped %d addresses, in case some were reserved after the backup",
			name, DefaultSkip))
	}
	for _, note := range skip.notes() {
		s.log.Warn(note)
	}
}

// makePendingSkip passes over as many addresses after the last paid one as a restore was
// to skip. Payments that came before the backup may have moved the next address past the
// backup's reservations, and only a scan shows how far. So it is repeated until then.
func (s *State) makePendingSkip(b *store.Batch, next ledger.Address) (skipped bool, err error) {
	w := s.Ledger.List().Watch(next.Place.Branch)
	pending, err := s.Store.Get(pendingSkips, pendingSkipKey(w))
	if err != nil || len(pending) != 4 {
		return false, s.fail(err)
	}
	if s.checkScanned(next) == nil {
		b.Delete(pendingSkips, pendingSkipKey(w))
	}
	end := min(s.Ledger.AfterLastPaid(next.Place.Branch)+binary.BigEndian.Uint32(pending), watchlist.MaxGap)
	if next.Place.Index >= end || w.Reserved >= end {
		return false, nil
	}
	// Unlike a reservation, this has the past of any new scripts searched. The step tells
	// the scanner, which would else still take the wallet for synced.
	w.Reserved = end
	if _, err := s.Ledger.Add([]wallet.Watch{w}, s.Scanner.PlaceDate); err != nil {
		return false, err
	}
	return true, s.step(newBatch())
}
