package store

import (
	"bytes"
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"strings"
)

// A copied or rolled-back folder keeps the store's ID, and counts its generations on
// from the same number. So neither shows that a store has ever held what a backup holds.
// These collections do. They are the store's own, and a [Backup] does not list them.
var (
	// pastSessions has the last generation of each session before the head's.
	pastSessions = UserCollection("past-sessions")

	// restoredBackups has an empty item for each backup that was restored, by its digest.
	restoredBackups = UserCollection("restored-backups")
)

// A session is the time from an Open to a Close. No two folders share one.
func newSessionID() uint64 { return rand.Uint64() }

func numberedItemKey(c Collection, number uint64) string {
	return c.prefix() + string(appendNumbers(nil, number))
}

func restoredKey(backup digests) string {
	return numberedItemKey(restoredBackups, hashNumbers(backup.user, backup.userItems))
}

// advanceGeneration records that user data has changed in that session.
func (c *change) advanceGeneration(session uint64) {
	if c.head.session != session && c.head.generation > 0 {
		c.set(numberedItemKey(pastSessions, c.head.session), appendNumbers(nil, c.head.generation))
	}
	c.head.session = session
	c.head.generation++
}

// follows reports whether the user data that h describes, and get reads, came by changes
// from that of the earlier head.
func (h *head) follows(earlier *head, get func(key string) ([]byte, error)) (bool, error) {
	if h.storeID != earlier.storeID {
		return false, nil
	}
	if h.session == earlier.session {
		return h.generation >= earlier.generation, nil
	}
	last, err := get(numberedItemKey(pastSessions, earlier.session))
	return len(last) == 8 && binary.BigEndian.Uint64(last) >= earlier.generation, err
}

// forgetLineage is for a repair that has lost user data. No backup from before may then
// pass for one that adds nothing.
func (r *repair) forgetLineage() {
	maps.DeleteFunc(r.found, func(key string, _ []byte) bool { return isLineageKey(key) })
	r.head.session = newSessionID()
}

func isLineageKey(key string) bool {
	return strings.HasPrefix(key, pastSessions.prefix()) || strings.HasPrefix(key, restoredBackups.prefix())
}

// Outlives reports whether this store made b, and has lost nothing since.
func (s *Store) Outlives(b *Backup) (follows bool, err error) {
	err = s.reading(func() error {
		follows, err = s.head.follows(&b.head, s.db.get)
		return err
	})
	return follows, err
}

// Supersedes reports whether b may replace old: b's store has held or restored what old
// holds, or b has all of it.
func (b *Backup) Supersedes(old *Backup) bool {
	follows, _ := b.head.follows(&old.head, b.lineage.get) // a map cannot fail
	_, wasRestored := b.lineage[restoredKey(old.digests)]
	return follows || wasRestored || (b.hasWatchesOf(old) && b.hasOtherDataOf(old))
}

// hasWatchesOf also requires as many reservations.
func (b *Backup) hasWatchesOf(old *Backup) bool {
	reserved := make(map[string]uint32)
	for i := range b.Watches {
		reserved[watchKey(&b.Watches[i])] = b.Watches[i].Reserved
	}
	for i := range old.Watches {
		count, found := reserved[watchKey(&old.Watches[i])]
		if !found || count < old.Watches[i].Reserved {
			return false
		}
	}
	return true
}

// hasOtherDataOf is for all but watches.
func (b *Backup) hasOtherDataOf(old *Backup) bool {
	held := b.otherData()
	for key, value := range old.otherData() {
		if heldValue, found := held[key]; !found || !bytes.Equal(heldValue, value) {
			return false
		}
	}
	return true
}

// otherData gives a transaction no value, as its record also says how it fared in one store.
func (b *Backup) otherData() entries {
	data := make(entries)
	for i := range b.Labels {
		data[labelKey(&b.Labels[i])] = encodeLabel(&b.Labels[i])
	}
	for _, r := range b.Transactions {
		data[recordKey(r)] = nil
	}
	for _, item := range b.Items {
		data[item.databaseKey()] = item.Value
	}
	return data
}
