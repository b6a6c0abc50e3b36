package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/atomicfile"
	"github.com/spvnode/spvnode/internal/chain"
)

// What Snapshot.Repairs can say.
const (
	reportSecondCopy = "The backup of the watches and labels was missing or damaged, " +
		"and was written again from the database."
	reportOldFileKept = " The old file is kept as %s."
	reportSetAside    = "The file watches.backup was not this store's own latest copy, so it was not used. " +
		"It is kept as %s, and restoring that file adds what it holds."
	reportNewerCopy = "The file watches.backup is newer than the database, so the watches and labels were " +
		"taken from it. The next sync finds their history."
	reportUserData  = "The database had lost watches or labels, which were restored from their backup."
	reportLeftovers = "The database held watches or labels that watches.backup does not. " +
		"They are kept in %s, and restoring that file adds them again."
	reportBothCopies = "The database and the backup of the watches were both damaged: " +
		"check that the latest watches and labels are still there."
	reportRestored      = "The watches and labels were restored from watches.backup. The next sync finds their history."
	reportDamagedBackup = "Parts of watches.backup could not be read: check that all watches and labels are there."
	reportLedger        = "The database was damaged, so the blocks will be scanned again."
	reportHeaders       = "The block headers above height %d were damaged, and will be downloaded again."
	reportEvents        = "%d past events were damaged, and are gone."
)

// A repair reduces the entries that were salvaged to a state that is true.
type repair struct {
	settings
	head   head
	found  entries
	report []string

	hasHead           bool   // head was among the entries
	trusted           bool   // all but pages, events and derived items is as the head says
	lostLatestCommits bool   // or may have
	restored          bool   // the user data is from another store
	outdated          bool   // the user data was sound, and the second copy's is newer
	usedEventID       uint64 // the highest that the second copy knows of
}

// rebuild replaces the database, if any, with one made of what is sound in it
// and in the second copy.
func (s *Store) rebuild() error {
	r := repair{settings: s.settings, head: head{network: s.network}, found: make(entries)}
	if exists(s.path(databaseDir)) || exists(s.path(secondCopyFile)) {
		if err := r.salvageDatabase(); err != nil {
			return err
		}
		if err := r.chooseUserData(&s.secondCopy); err != nil {
			return err
		}
		r.keepEvents()
		r.keepRecords(r.keepPages())
		r.found.removeKinds(func(kind byte) bool { return kind == kindDerivedItem || kind == kindClosed })
	}
	r.head.version = formatVersion
	r.head.digests = r.found.digests()
	if r.head.storeID == 0 {
		r.head.storeID = newStoreID()
	}
	r.found[headKey] = r.head.encode()
	if err := s.install(r.found, &r.head); err != nil {
		return err
	}
	s.repairs = append(s.repairs, r.report...)
	return nil
}

func (r *repair) salvageDatabase() error {
	var err error
	r.found, err = salvage(r.path(databaseDir))
	if err != nil {
		return err
	}
	stored, err := decodeHead(r.found[headKey], r.network)
	if err != nil {
		return unlessDamage(err)
	}
	r.head = stored
	r.hasHead = true
	r.lostLatestCommits = !r.isLatestHead(r.found[headKey])
	return nil
}

// isLatestHead reports whether LevelDB, which knows what files there should be, agrees
// with the head that was salvaged.
func (r *repair) isLatestHead(salvaged []byte) bool {
	db, err := openDatabase(r.path(databaseDir), r.disk, readOnly)
	if err != nil {
		return false
	}
	defer func() { _ = db.close() }() // it was only read
	latest, err := db.get(headKey)
	return err == nil && bytes.Equal(latest, salvaged)
}

func (r *repair) trustIfAsDescribed() {
	sums := r.found.digests()
	sums.derivedItems = r.head.derivedItems // they are dropped anyway
	r.trusted = r.head.describes(sums)
}

// keepEvents makes sure that no ID in use is given out again.
func (r *repair) keepEvents() {
	var numbers []uint64
	for key := range r.found {
		if number, ok := keyNumber([]byte(key)); ok && key[0] == kindEvent {
			numbers = append(numbers, number)
			r.head.lastEvent = max(r.head.lastEvent, number)
		}
	}
	missing := min(r.head.lastEvent, KeptEvents)
	for _, number := range numbers {
		if number < firstKept(r.head.lastEvent) {
			delete(r.found, numberedKey(kindEvent, number))
		} else {
			missing--
		}
	}
	if missing > 0 {
		r.report = append(r.report, fmt.Sprintf(reportEvents, missing))
	}

	usedID := max(r.usedEventID, r.head.nextEventID())
	if r.restored {
		r.head.eventIDs = r.head.eventIDs.jumpAfter(0, usedID)
	} else if r.lostLatestCommits {
		r.head.eventIDs = r.head.eventIDs.jumpAfter(r.head.lastEvent, usedID)
	}
}

// keepPages keeps the pages that link up from the base, and returns their hashes
// by height, with zeros below it.
func (r *repair) keepPages() []chainhash.Hash {
	kept, hashes := r.linkedPages()
	r.found.removeKinds(func(kind byte) bool { return kind == kindPage || kind == kindPageSum })
	maps.Copy(r.found, kept)
	if len(kept) == 0 {
		hashes = nil
		r.head.base = 0
	}
	height := int32(max(len(hashes)-1, 0))
	if height < r.head.height {
		r.report = append(r.report, fmt.Sprintf(reportHeaders, height))
	} else if r.trusted {
		height = r.head.height
	}
	r.head.height = height
	return hashes[:min(len(hashes), int(height)+1)]
}

func (r *repair) linkedPages() (pages entries, hashes []chainhash.Hash) {
	pages = make(entries)
	var parent chainhash.Hash
	first := r.head.base / chain.PageSize
	if r.head.base > 0 {
		copy(parent[:], r.found[numberedKey(kindPage, first)])
		hashes = make([]chainhash.Hash, r.head.base)
	}
	for index := first; index == first || len(hashes) == int(index)*chain.PageSize; index++ {
		key := numberedKey(kindPage, index)
		sumKey := numberedKey(kindPageSum, index)
		page := r.found[key]
		more, err := chain.VerifyPage(page, parent)
		if err != nil {
			break
		}
		// A page from before a reorg may link too, but is not what was scanned.
		if r.trusted && !bytes.Equal(r.found[sumKey], pageSum(page)) {
			break
		}
		// Under an old head, the first page may have since grown below the base.
		if len(hashes)+len(more) > int(index+1)*chain.PageSize {
			break
		}
		pages[key] = page
		pages[sumKey] = pageSum(page)
		hashes = append(hashes, more...)
		parent = more[len(more)-1]
	}
	return pages, hashes
}

// keepRecords drops the records that the chain does not bear out, and lowers
// the scan position to below whatever may be missing.
func (r *repair) keepRecords(hashes []chainhash.Hash) {
	var unconfirmed []string
	for key, value := range r.found {
		if key[0] != kindRecord {
			continue
		}
		record, err := decodeRecord(value)
		switch {
		case err != nil:
			r.trusted = false
			delete(r.found, key)
		case r.found[transactionKey(kindLocal, record.ID)] != nil:
			delete(r.found, key) // the second copy knows better
		case record.Block == nil:
			unconfirmed = append(unconfirmed, key)
		case int(record.Block.Height) >= len(hashes) || hashes[record.Block.Height] != record.Block.Hash:
			r.trusted = r.trusted && record.Block.Height > r.head.height
			delete(r.found, key)
			if record.Local {
				record.Block = nil
				r.found[recordKey(record)] = encodeRecord(record)
			}
		}
	}
	r.head.scanned = min(r.head.scanned, r.head.height)
	if !r.trusted {
		r.forgetScan(unconfirmed)
	}
}

// forgetScan drops the notes, which may claim a scan, and the records under the
// unconfirmed keys, since nothing shows whether those are current.
func (r *repair) forgetScan(unconfirmed []string) {
	for _, key := range unconfirmed {
		delete(r.found, key)
	}
	maps.DeleteFunc(r.found, func(key string, _ []byte) bool {
		return key[0] == kindNote && !strings.HasPrefix(key, noteKey(Lasting))
	})
	r.head.scanned = 0
	if r.hasHead && !r.restored && !r.outdated {
		r.report = append(r.report, reportLedger)
	}
}

// install writes a new database beside the old one and swaps them. The second copy
// is written first, so that a kill at any point leaves one that is sound.
func (s *Store) install(contents entries, h *head) error {
	current := s.path(databaseDir)
	fresh := s.path(newDatabaseDir)
	if err := os.RemoveAll(fresh); err != nil {
		return err
	}
	if err := s.writeDatabase(fresh, contents, h); err != nil {
		return errors.Join(err, os.RemoveAll(fresh))
	}
	if exists(current) {
		if err := os.Rename(current, s.path(oldDatabaseDir)); err != nil {
			return err
		}
	}
	if err := atomicfile.Rename(fresh, current); err != nil {
		return err
	}
	return errors.Join(os.RemoveAll(s.path(repairFile)), os.RemoveAll(s.path(oldDatabaseDir)))
}

func (s *Store) writeDatabase(path string, contents entries, h *head) error {
	db, err := openDatabase(path, s.disk, mayCreate)
	if err != nil {
		return err
	}
	err = db.fill(contents)
	if err == nil {
		err = s.secondCopy.rewrite(db, h)
	}
	return errors.Join(err, db.close())
}

// fill writes contents straight into the synced tables of a new database.
func (db *database) fill(contents entries) error {
	transaction, err := db.OpenTransaction()
	if err != nil {
		return err
	}
	defer transaction.Discard()
	for _, key := range slices.Sorted(maps.Keys(contents)) {
		if err := transaction.Put([]byte(key), contents[key], nil); err != nil {
			return err
		}
	}
	return transaction.Commit()
}
