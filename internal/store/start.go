package store

import (
	"fmt"
	"os"

	"github.com/spvnode/spvnode/internal/atomicfile"
)

var errOutOfDate = fmt.Errorf("%w: the database is older than its second copy", ErrDamaged)

// start opens the database, after rebuilding it if it is new or damaged.
func (s *Store) start() error {
	if err := s.tidyAfterKill(); err != nil {
		return err
	}
	if exists(s.path(databaseDir)) && !exists(s.path(repairFile)) {
		if err := s.openIfSound(); !isDamage(err) {
			return err
		}
	}
	if err := s.rebuild(); err != nil {
		return err
	}
	return s.openIfSound()
}

// tidyAfterKill finishes a rebuild that was killed between its two renames, and removes
// what was being written.
func (s *Store) tidyAfterKill() error {
	if !exists(s.path(databaseDir)) && exists(s.path(oldDatabaseDir)) && exists(s.path(newDatabaseDir)) {
		if err := atomicfile.Rename(s.path(newDatabaseDir), s.path(databaseDir)); err != nil {
			return err
		}
	}
	if err := os.RemoveAll(s.path(oldDatabaseDir)); err != nil {
		return err
	}
	return atomicfile.RemoveLeftovers(s.path(secondCopyFile))
}

func (s *Store) openIfSound() error {
	db, err := openDatabase(s.path(databaseDir), s.disk, mustExist)
	if err != nil {
		return err
	}
	s.db = db
	if err := s.checkAndUpgrade(); err != nil {
		_ = db.close() // it would only repeat err
		return err
	}
	return nil
}

// checkAndUpgrade reads the open database, and brings it and the second copy up to date.
func (s *Store) checkAndUpgrade() error {
	var err error
	s.head, err = s.db.readHead(s.network)
	if err != nil {
		return err
	}
	var found digests
	s.opened, found, err = s.read()
	if err != nil {
		return err
	}
	if s.head.height > 0 {
		if _, err := s.readPage(pageCount(s.head.height) - 1); err != nil {
			return err
		}
	}
	isCurrent, err := s.secondCopy.resume(&s.head)
	if err != nil || isCurrent {
		return err
	}
	if err := s.weighSecondCopy(); err != nil {
		return err
	}
	if s.head.version < formatVersion {
		if err := s.upgrade(found); err != nil {
			return err
		}
	}
	return s.secondCopy.rewrite(s.db, &s.head)
}

// weighSecondCopy deals with a second copy that does not match the sound database.
// It returns errOutOfDate if a rebuild must take its user data.
func (s *Store) weighSecondCopy() error {
	found, err := s.secondCopy.read()
	if err != nil {
		return err
	}
	closedCleanly, err := s.db.wasClosedAt(&s.head)
	if err != nil {
		return err
	}
	stored := storedUserData{head: &s.head, closedCleanly: closedCleanly, get: s.db.get}
	if stored.yieldsTo(found) {
		return errOutOfDate
	}
	report, err := s.secondCopy.giveUp(found, stored)
	s.repairs = append(s.repairs, report...)
	return err
}

// upgrade changes only the head, so one write is all of it.
func (s *Store) upgrade(found digests) error {
	s.head.version = formatVersion
	s.head.digests = found
	s.head.storeID = newStoreID()
	return s.db.write(entries{headKey: s.head.encode()}, true)
}

func (db *database) readHead(network string) (head, error) {
	value, err := db.get(headKey)
	if err != nil {
		return head{}, err
	}
	return decodeHead(value, network)
}
