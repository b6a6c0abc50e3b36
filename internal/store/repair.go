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

	"github.com/spvnode/spvnode/internal/chain"
)

// What Snapshot.Repairs can say.
const (
	repairedBackup  = "The backup of the watches and labels was missing or damaged, and was written again from the database."
	repairedWatches = "The database had lost watches or labels, which were restored from their backup."
	repairedLedger  = "The database was damaged, so the blocks will be scanned again."
	repairedHeaders = "The block headers above height %d were damaged, and will be downloaded again."
	repairedEvents  = "%d past events were damaged, and are gone."
	repairedBoth    = "The database and the backup of the watches were both damaged: check that the latest watches and labels are still there."
)

// rebuild replaces the database, if any, with one made of what is sound in it
// and in the backup, whose head is nil if it is unusable.
func (s *Store) rebuild(backup *head) (head, error) {
	r := repair{head: head{version: formatVersion, network: s.network}, found: make(entries)}
	if exists(s.path(databaseDir)) || exists(s.path(backupFile)) {
		if err := s.gather(&r, backup); err != nil {
			return head{}, err
		}
		maps.DeleteFunc(r.found, func(key string, _ []byte) bool { return key[0] == kindDerivedItem })
		r.keepEvents()
		r.keepRecords(r.keepPages())
	}
	r.head.digests = r.found.digests()
	r.found[headKey] = r.head.encode()
	if err := s.install(r.found, r.head); err != nil {
		return head{}, errors.Join(err, os.RemoveAll(s.path(databaseDir+newSuffix)))
	}
	s.repairs = r.report
	return r.head, nil
}

// A repair whittles salvaged entries down to a state that is true.
type repair struct {
	head    head
	found   entries
	trusted bool // all but pages and events is as the head says
	report  []string
}

// gather salvages the database and settles what the user gave.
func (s *Store) gather(r *repair, backup *head) (err error) {
	if r.found, err = salvage(s.path(databaseDir)); err != nil {
		return err
	}
	stored, err := decodeHead(r.found[headKey], s.network)
	if err != nil && !isDamage(err) {
		return err
	}
	hasHead, sums := err == nil, r.found.digests()
	if hasHead {
		r.head, r.head.version = stored, formatVersion
	}
	switch {
	case hasHead && sums.user == stored.user && (backup == nil || backup.generation <= stored.generation):
		r.trusted = stored.describes(sums)
		if backup == nil {
			r.report = append(r.report, repairedBoth)
		}
		return nil
	case backup != nil:
		return s.restore(r, backup)
	}
	return fmt.Errorf("%w: neither the database nor %s holds a whole list of what is watched; "+
		"put back a copy of that file, or move the folder away and add the watches again", ErrDamaged, backupFile)
}

// restore takes what the user gave from the backup.
func (s *Store) restore(r *repair, backup *head) error {
	data, err := os.ReadFile(s.path(backupFile))
	if err != nil {
		return err
	}
	given, err := decodeBackup(data)
	if err != nil {
		return err
	}
	maps.DeleteFunc(r.found, func(key string, _ []byte) bool { return userKind(key[0]) })
	maps.Copy(r.found, given)
	r.head.generation = max(r.head.generation, backup.generation)
	r.head.lastWatch = max(r.head.lastWatch, backup.lastWatch)
	r.head.lastEvent = max(r.head.lastEvent, backup.lastEvent)
	r.report = append(r.report, repairedWatches)
	return nil
}

// keepEvents makes sure that no number in use is given out again.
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
		r.report = append(r.report, fmt.Sprintf(repairedEvents, missing))
	}
}

// keepPages keeps the pages that link up from the base, and returns their hashes
// by height, with zeros below it.
func (r *repair) keepPages() (hashes []chainhash.Hash) {
	kept := make(entries)
	var parent chainhash.Hash
	first := r.head.base / chain.PageSize
	if page := r.found[numberedKey(kindPage, first)]; r.head.base > 0 {
		copy(parent[:], page)
		hashes = make([]chainhash.Hash, r.head.base)
	}
	for index := first; index == first || len(hashes) == int(index)*chain.PageSize; index++ {
		key, sumKey := numberedKey(kindPage, index), numberedKey(kindPageSum, index)
		page := r.found[key]
		more, err := chain.VerifyPage(page, parent)
		// A page from before a reorg may link too, but is not what was scanned.
		if err != nil || r.trusted && !bytes.Equal(r.found[sumKey], pageSum(page)) {
			break
		}
		// Under an old head, the first page may have since grown below the base.
		if len(hashes)+len(more) > int(index+1)*chain.PageSize {
			break
		}
		kept[key], kept[sumKey] = page, pageSum(page)
		hashes, parent = append(hashes, more...), more[len(more)-1]
	}
	maps.DeleteFunc(r.found, func(key string, _ []byte) bool { return key[0] == kindPage || key[0] == kindPageSum })
	maps.Copy(r.found, kept)

	if len(kept) == 0 {
		hashes, r.head.base = nil, 0
	}
	height := int32(max(len(hashes)-1, 0))
	if height < r.head.height {
		r.report = append(r.report, fmt.Sprintf(repairedHeaders, height))
	} else if r.trusted {
		height = r.head.height
	}
	r.head.height = height
	return hashes[:min(len(hashes), int(height)+1)]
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
		case r.found[namedKey(kindLocal, record.ID[:])] != nil:
			delete(r.found, key) // the backup knows better
		case record.Block == nil:
			unconfirmed = append(unconfirmed, key)
		case int(record.Block.Height) >= len(hashes) || hashes[record.Block.Height] != record.Block.Hash:
			r.trusted = r.trusted && record.Block.Height > r.head.height
			delete(r.found, key)
			if record.Block = nil; record.Local {
				r.found[recordKey(record)] = encodeRecord(record)
			}
		}
	}
	r.head.scanned = min(r.head.scanned, r.head.height)
	if r.trusted {
		return
	}
	// Nothing shows whether these are current, and notes may claim a scan.
	for _, key := range unconfirmed {
		delete(r.found, key)
	}
	maps.DeleteFunc(r.found, func(key string, _ []byte) bool {
		return key[0] == kindNote && !strings.HasPrefix(key[1:], Lasting)
	})
	r.head.scanned = 0
	r.report = append(r.report, repairedLedger)
}

// install writes a new database beside the old one and swaps them. The backup
// is renewed first, so that a crash at any point leaves a sound copy.
func (s *Store) install(contents entries, h head) error {
	current, fresh, old := s.path(databaseDir), s.path(databaseDir+newSuffix), s.path(databaseDir+oldSuffix)
	if err := errors.Join(os.RemoveAll(fresh), os.RemoveAll(old)); err != nil {
		return err
	}
	db, err := openDatabase(fresh, s.disk, true)
	if err != nil {
		return err
	}
	if err = db.fill(contents); err == nil {
		err = s.writeBackup(db, h)
	}
	if err = errors.Join(err, db.close()); err != nil {
		return err
	}
	if exists(current) {
		if err := os.Rename(current, old); err != nil {
			return err
		}
	}
	if err := rename(s.dir, fresh, current); err != nil {
		return err
	}
	return errors.Join(os.RemoveAll(s.path(repairFile)), os.RemoveAll(old))
}

// fill writes contents straight into the synced tables of a new database.
func (db *database) fill(contents entries) error {
	tr, err := db.OpenTransaction()
	if err != nil {
		return err
	}
	defer tr.Discard()
	for _, key := range slices.Sorted(maps.Keys(contents)) {
		if err := tr.Put([]byte(key), contents[key], nil); err != nil {
			return err
		}
	}
	return tr.Commit()
}
