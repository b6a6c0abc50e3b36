package store

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strings"
)

// formatVersion covers the keys, their values, header pages and the second copy.
// Each format reads the values of those before it as they are.
const formatVersion = 3

// The head is written by every commit, and says what the rest must be.
type head struct {
	version    uint32 // first in every format
	network    string
	base       int32
	height     int32
	scanned    int32
	lastEvent  uint64
	lastWatch  uint64 // numbers watches in the order first added
	generation uint64 // counts changes to user data
	digests

	// These came with format 3.
	storeID  uint64 // random, and never 0; tells this store's second copy from a stranger's
	session  uint64 // that made the latest generation; tells it from that of a duplicated folder
	restore  RestoreState
	eventIDs EventIDs
}

func newStoreID() uint64 { return rand.Uint64() | 1 }

// sameGeneration reports whether both heads describe the same user data of the same store.
func (h *head) sameGeneration(other *head) bool {
	return h.storeID != 0 && h.storeID == other.storeID &&
		h.generation == other.generation && h.session == other.session
}

// mayOwn reports whether a second copy with that head may be this store's own.
// Before format 3 there is no telling.
func (h *head) mayOwn(secondCopy *head) bool {
	return h.storeID == 0 || h.storeID == secondCopy.storeID
}

// describes reports whether found are the digests of all that h was stored with.
func (h *head) describes(found digests) bool {
	if h.version == 1 {
		found = digests{user: found.user, state: found.state + found.records + found.scripts}
	}
	return found == h.digests
}

func (h *head) encode() []byte {
	b := binary.BigEndian.AppendUint32(make([]byte, 0, 128), h.version)
	b = appendField(b, h.network)
	b = binary.BigEndian.AppendUint32(b, uint32(h.height))
	b = binary.BigEndian.AppendUint32(b, uint32(h.scanned))
	b = appendNumbers(b, h.lastEvent, h.lastWatch, h.generation, h.user, h.state, h.records, h.scripts)
	b = binary.BigEndian.AppendUint32(b, uint32(h.base))
	b = appendNumbers(b, h.userItems, h.derivedItems, h.storeID, h.session)
	b = append(b, byte(h.restore))
	for _, jump := range h.eventIDs {
		b = appendNumbers(b, jump.after, jump.nextID)
	}
	return b
}

// A headRefusal is the error for a sound head that this store cannot use.
type headRefusal struct {
	reason error
	detail string
	remedy string
}

func (r headRefusal) Unwrap() error { return r.reason }

func (r headRefusal) Error() string {
	return fmt.Sprintf("%v (%s): %s, or use another folder", r.reason, r.detail, r.remedy)
}

// A backupRefusal is a headRefusal that speaks of a file.
type backupRefusal headRefusal

func (r backupRefusal) Unwrap() error { return r.reason }

func (r backupRefusal) Error() string {
	reason := strings.Replace(r.reason.Error(), "folder", "backup", 1)
	return fmt.Sprintf("%s (%s): %s", reason, r.detail, r.remedy)
}

// decodeHead reads the head of a folder that must belong to network.
func decodeHead(value []byte, network string) (head, error) {
	d := decoder{rest: value}
	h := head{version: d.uint32()}
	if h.version > formatVersion {
		detail := fmt.Sprintf("format %d, and this version reads up to %d", h.version, formatVersion)
		return head{}, headRefusal{reason: ErrNewerFormat, detail: detail, remedy: "upgrade spvnode"}
	}
	h.network = d.string()
	h.height = d.int32()
	h.scanned = d.int32()
	h.lastEvent = d.uint64()
	h.lastWatch = d.uint64()
	h.generation = d.uint64()
	h.user = d.uint64()
	h.state = d.uint64()
	if h.version >= 2 {
		h.records = d.uint64()
		h.scripts = d.uint64()
		h.base = d.int32()
	}
	if h.version >= 3 {
		h.userItems = d.uint64()
		h.derivedItems = d.uint64()
		h.storeID = d.uint64()
		h.session = d.uint64()
		h.restore = RestoreState(d.byte())
		for len(d.rest) > 0 {
			h.eventIDs = append(h.eventIDs, idJump{after: d.uint64(), nextID: d.uint64()})
		}
	}
	d.require(h.version > 0)
	d.require(h.base >= 0 && h.base <= h.height)
	d.require(h.scanned >= 0 && h.scanned <= h.height)
	if err := d.finish("the head record"); err != nil {
		return head{}, err
	}
	if h.network != network {
		detail := fmt.Sprintf("%q, not %q", h.network, network)
		return head{}, headRefusal{reason: ErrWrongNetwork, detail: detail, remedy: "choose that network"}
	}
	return h, nil
}

// closedMark is stored by a clean close. While it matches the head, no kill can have
// cost an item, or have left the second copy behind.
func (h *head) closedMark() []byte {
	return appendNumbers(nil, hashNumbers(h.storeID, h.generation, h.userItems, h.derivedItems))
}
