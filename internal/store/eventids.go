package store

import (
	"slices"
	"time"
)

// EventIDs turns the numbers of events, which count up from 1 in each store, into the
// IDs that clients see. They are the same until a restore, or a repair that may have
// lost the latest events. The IDs then jump past any that can have been given out,
// so that a client's saved ID is never mistaken for another event's.
//
// A value is never changed, so it is safe for concurrent use.
type EventIDs []idJump

// An idJump gives nextID to the event that follows the one numbered after.
type idJump struct{ after, nextID uint64 }

// ID returns the ID of an event's number, and 0 for 0.
func (ids EventIDs) ID(number uint64) uint64 {
	for _, jump := range slices.Backward(ids) {
		if number > jump.after {
			return jump.nextID + (number - jump.after - 1)
		}
	}
	return number
}

// Number returns the number of the last event, past or future, whose ID is at most id.
func (ids EventIDs) Number(id uint64) uint64 {
	number := id
	for _, jump := range ids {
		if id < jump.nextID {
			return min(number, jump.after)
		}
		number = jump.after + 1 + (id - jump.nextID)
	}
	return number
}

// jumpAfter returns ids with new IDs for the events numbered above after. usedID is
// the highest that is known to have been given out.
//
// Nothing shows how many more were, even by another restore of the same backup. So the
// new IDs begin at the time in microseconds, which no count of events keeps up with.
// That also stays below 2^53, the limit of JavaScript's integers.
func (ids EventIDs) jumpAfter(after, usedID uint64) EventIDs {
	const leastJump = 1_000_000 // for a clock that is wrong
	now := uint64(max(time.Now().UnixMicro(), 0))
	earlier := slices.DeleteFunc(slices.Clone(ids), func(jump idJump) bool { return jump.after >= after })
	return append(earlier, idJump{after: after, nextID: max(now, usedID+leastJump)})
}

// nextEventID returns the ID that the next event will have.
func (h *head) nextEventID() uint64 { return h.eventIDs.ID(h.lastEvent + 1) }

// mayShareEventIDs reports whether the other folder that made a backup may have given
// one of this store's IDs to another event.
func (h *head) mayShareEventIDs(backup *head) bool {
	isDuplicate := h.storeID == backup.storeID
	return isDuplicate || h.eventIDs.ID(1) == 1 // every store begins so
}

// EventIDs returns the IDs of the events. Only [Batch.Restored] changes them.
func (s *Store) EventIDs() EventIDs {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.head.eventIDs
}
