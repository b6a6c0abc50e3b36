package store

import (
	"bytes"
	"fmt"
	"maps"
	"os"

	"github.com/spvnode/spvnode/internal/atomicfile"
)

// This file decides between the database's user data and the second copy's, when they
// differ. The file there may be the store's own, behind or ahead, or one that the user
// put there. Whichever side loses is kept in a file, unless that would add nothing.

// storedUserData is the user data of a database, which matches its head.
type storedUserData struct {
	head          *head
	closedCleanly bool
	get           func(key string) ([]byte, error)
}

// missedLastCommit reports whether found is what a kill between the two writes leaves.
func (u storedUserData) missedLastCommit(found *backupContents) bool {
	isOwn := u.head.storeID != 0 && u.head.storeID == found.head.storeID
	return isOwn && !u.closedCleanly && found.head.generation+1 == u.head.generation
}

// yieldsTo reports whether found, which may be nil, is to replace the stored user data.
func (u storedUserData) yieldsTo(found *backupContents) bool {
	switch {
	case found == nil, u.head.sameGeneration(&found.head), u.missedLastCommit(found):
		return false
	case !u.head.hasUserData() && len(found.entries) > 0:
		return true
	}
	return u.head.mayOwn(&found.head) && found.head.generation > u.head.generation
}

// holdsAll reports whether every entry of e is stored as it is there.
func holdsAll(get func(key string) ([]byte, error), e entries) (bool, error) {
	for key, value := range e {
		stored, err := get(key)
		if err != nil || stored == nil || !sameUserValue(key, stored, value) {
			return false, err
		}
	}
	return true, nil
}

func (e entries) get(key string) ([]byte, error) { return e[key], nil }

func sameUserValue(key string, a, b []byte) bool {
	if key[0] != kindWatch {
		return bytes.Equal(a, b)
	}
	first, firstErr := decodeWatch(a)
	second, secondErr := decodeWatch(b)
	return firstErr == nil && secondErr == nil && first.sameUserData(second)
}

// giveUp makes way for a second copy of the stored user data, and returns what to tell
// the user. found is what the file holds, or nil.
func (c *secondCopy) giveUp(found *backupContents, stored storedUserData) (report []string, err error) {
	if found == nil {
		return c.giveUpUnreadable()
	}
	switch {
	case stored.missedLastCommit(found):
		return nil, nil
	case stored.head.sameGeneration(&found.head):
		return []string{reportSecondCopy}, nil
	case stored.head.version < 3 || found.head.version < 3:
		// Without an ID, the store's own copy is known by adding nothing.
		addsNothing, err := holdsAll(stored.get, found.entries)
		if err != nil || addsNothing {
			return nil, err
		}
	}
	kept, err := c.setAside()
	return []string{fmt.Sprintf(reportSetAside, kept)}, err
}

func (c *secondCopy) giveUpUnreadable() (report []string, err error) {
	if !hasContents(c.path(secondCopyFile)) {
		return []string{reportSecondCopy}, nil
	}
	kept, err := c.setAside()
	return []string{reportSecondCopy + fmt.Sprintf(reportOldFileKept, kept)}, err
}

// chooseUserData leaves the user data that is to be rebuilt among r.found.
func (r *repair) chooseUserData(c *secondCopy) error {
	found, err := c.read()
	if err != nil {
		return err
	}
	isSound := r.hasHead && r.head.sameUserData(r.found.digests())
	closedCleanly := bytes.Equal(r.found[closedKey], r.head.closedMark())
	stored := storedUserData{head: &r.head, closedCleanly: closedCleanly, get: r.found.get}
	switch {
	case isSound && !stored.yieldsTo(found):
		return r.keepOwnUserData(c, found, stored)
	case found == nil:
		return fmt.Errorf("%w: neither the database nor %s holds a whole list of what is watched; move the folder "+
			"away, and then restore a backup or add the watches again. Without a backup, addresses that were "+
			"reserved and not yet paid will be handed out again", ErrDamaged, secondCopyFile)
	case r.isMendedBy(found, isSound):
		return r.mendUserData(found, isSound)
	}
	return r.restoreUserData(found)
}

// isMendedBy reports whether found is this store's own copy, and not one that was put
// into a store without user data.
func (r *repair) isMendedBy(found *backupContents, isSound bool) bool {
	if !r.hasHead || !r.head.mayOwn(&found.head) {
		return false
	}
	isProvenAhead := r.head.storeID != 0 && found.head.generation > r.head.generation
	return !isSound || r.head.hasUserData() || isProvenAhead
}

func (r *repair) keepOwnUserData(c *secondCopy, found *backupContents, stored storedUserData) error {
	r.trustIfAsDescribed()
	if found != nil && found.damaged == 0 && r.head.sameGeneration(&found.head) {
		return nil
	}
	report, err := c.giveUp(found, stored)
	r.report = append(r.report, report...)
	if found == nil {
		r.report = append(r.report, reportBothCopies) // nothing shows that the head is the latest
	}
	return err
}

// mendUserData takes from the store's own second copy what the database has lost.
func (r *repair) mendUserData(found *backupContents, isSound bool) error {
	salvaged := r.takeUserData()
	isAhead := found.head.generation > r.head.generation
	isBehind := found.head.generation < r.head.generation
	r.outdated = isSound
	if r.outdated {
		r.report = append(r.report, reportNewerCopy)
	} else {
		r.report = append(r.report, reportUserData)
	}

	isWhole := true
	if found.damaged == 0 && !isBehind {
		maps.Copy(r.found, found.entries)
		// What a damaged database has besides is left over from earlier commits. But a
		// sound one may be of a duplicated folder, and an old one may be a stranger's.
		if isSound || r.head.storeID == 0 {
			if err := r.keepLeftovers(salvaged); err != nil {
				return err
			}
		}
	} else {
		isWhole = r.mergeDamagedCopies(salvaged, found)
	}
	if isAhead {
		r.lostLatestCommits = true
		r.usedEventID = found.head.nextEventID()
		r.head.generation = found.head.generation
		r.head.session = found.head.session
		r.head.lastWatch = max(r.head.lastWatch, found.head.lastWatch)
	}
	r.head.restore = max(r.head.restore, found.head.restore)
	if isSound {
		// The folder may have been rolled back, and the file be older than the last reservation.
		r.head.restore = max(r.head.restore, restoreStateOf(&found.head))
	}
	if !isWhole {
		r.head.restore = max(r.head.restore, Restored)
		r.report = append(r.report, reportBothCopies)
		r.forgetLineage()
	}
	return nil
}

// mergeDamagedCopies takes what either copy has, and the later one's value where both do.
func (r *repair) mergeDamagedCopies(salvaged entries, found *backupContents) (isWhole bool) {
	maps.Copy(r.found, found.entries)
	maps.Copy(r.found, salvaged)
	if found.head.generation <= r.head.generation && r.head.sameUserData(r.found.digests()) {
		return true
	}
	if found.head.generation >= r.head.generation {
		maps.Copy(r.found, found.entries)
	}
	return false
}

// restoreUserData starts a new store from a file that was put in the folder, or that
// is all that is left of it.
func (r *repair) restoreUserData(found *backupContents) error {
	salvaged := r.takeUserData()
	maps.Copy(r.found, found.entries)
	if err := r.keepLeftovers(salvaged); err != nil {
		return err
	}
	r.head.storeID = newStoreID()
	r.head.lastWatch = found.head.lastWatch
	if found.head.generation == 0 && !r.hasHead {
		return nil // a kill stopped the making of a new store
	}
	r.restored = true
	r.found[restoredKey(found.entries.digests())] = []byte{}
	r.usedEventID = found.head.nextEventID()
	r.head.generation = found.head.generation
	r.head.restore = restoreStateOf(&found.head)
	r.report = append(r.report, reportRestored)
	if found.damaged > 0 {
		r.report = append(r.report, reportDamagedBackup)
	}
	return nil
}

// takeUserData removes the user data from r.found, and returns what is sound of it.
func (r *repair) takeUserData() entries {
	taken := make(entries)
	for key, value := range r.found {
		if isUserEntry(key, value) {
			taken[key] = value
		}
	}
	r.found.removeKinds(isUserKind)
	return taken
}

// keepLeftovers writes salvaged to a file, unless r.found has all of it.
func (r *repair) keepLeftovers(salvaged entries) error {
	addsNothing, err := holdsAll(r.found.get, salvaged)
	if err != nil || addsNothing {
		return err
	}
	h := r.head
	h.version = formatVersion
	h.storeID = newStoreID() // the rebuilt store does not follow from it
	kept := r.nextKeptPath()
	r.report = append(r.report, fmt.Sprintf(reportLeftovers, kept))
	return atomicfile.Write(kept, atomicfile.Private, func(file *os.File) error {
		return salvaged.writeBackup(r.disk(file), &h)
	})
}
