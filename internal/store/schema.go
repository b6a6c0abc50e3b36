package store

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/spvnode/spvnode/internal/chain"
)

// formatVersion covers the keys, their values, header pages and the backup.
// Format 2 only adds to the values of format 1, and splits a digest.
const formatVersion = 2

// entries maps database keys to values.
type entries map[string][]byte

// size returns roughly how many bytes e takes in a LevelDB batch.
func (e entries) size() (total int) {
	for key, value := range e {
		total += len(key) + len(value) + 8
	}
	return total
}

// A key's first byte is its kind. Pages sort first and events last: both only
// grow upwards, so compacting the busy keys between them leaves most alone.
const (
	kindPage        = 'a' // index: a page of headers
	kindHead        = 'h' // the head, alone of its kind
	kindPageSum     = 'i' // index: the page's checksum
	kindNote        = 'n' // name: the caller's blob
	kindDerivedItem = 'o' // collection and key: an item that can be built again
	kindRecord      = 'r' // transaction ID: a record
	kindSummary     = 's' // the caller's summary of the ledger, alone of its kind
	kindLabel       = 't' // identity: a label
	kindLocal       = 'u' // transaction ID: an unconfirmed record that we broadcast
	kindUserItem    = 'v' // collection and key: an item that the user gave
	kindWatch       = 'w' // identity: a watch
	kindEvent       = 'x' // number: an event

	headKey    = string(kindHead)
	summaryKey = string(kindSummary)

	// The notes that hold derived scripts lie between these keys.
	scriptsKeys    = string(kindNote) + "scripts/"
	scriptsKeysEnd = string(kindNote) + "scripts0"
)

// userKind reports whether a kind is given by the user, and so is backed up.
func userKind(kind byte) bool { return kind >= kindLabel && kind <= kindWatch }

func namedKey(kind byte, name []byte) string { return string([]byte{kind}) + string(name) }

func numberedKey[N int32 | uint64](kind byte, number N) string {
	return string(binary.BigEndian.AppendUint64([]byte{kind}, uint64(number)))
}

// keyNumber reverses numberedKey.
func keyNumber(key []byte) (uint64, bool) {
	if len(key) != 9 {
		return 0, false
	}
	return binary.BigEndian.Uint64(key[1:]), true
}

// An identity stands for the two names, however long, of a watch or a label.
type identity [16]byte

func identify(first, second string) identity {
	sum := sha256.Sum256(append(appendField(make([]byte, 0, 256), first), second...))
	return identity(sum[:])
}

func (id identity) key(kind byte) string { return namedKey(kind, id[:]) }

func pageSum(page []byte) []byte { return binary.BigEndian.AppendUint64(nil, xxh3.Hash(page)) }

// pageCount returns how many pages a chain of that height has stored.
func pageCount(height int32) int32 {
	if height == 0 {
		return 0
	}
	return height/chain.PageSize + 1
}

// digests are sums of a hash of each entry, so that a commit can update them
// without reading the entries that it leaves alone. Each covers what is read together.
type digests struct {
	user    uint64 // watches, labels and our own unconfirmed transactions
	state   uint64 // page checksums and notes
	records uint64
	scripts uint64 // the notes that hold them
}

func (d *digests) add(key string, value []byte)    { d.move(key, entrySum(key, value)) }
func (d *digests) remove(key string, value []byte) { d.move(key, -entrySum(key, value)) }

func (d *digests) move(key string, by uint64) {
	switch kind := key[0]; {
	case userKind(kind):
		d.user += by
	case kind == kindRecord:
		d.records += by
	case strings.HasPrefix(key, scriptsKeys):
		d.scripts += by
	case kind == kindNote, kind == kindPageSum:
		d.state += by
	}
}

func entrySum(key string, value []byte) uint64 { return xxh3.HashSeed(value, xxh3.HashString(key)) }

func (e entries) digests() (d digests) {
	for key, value := range e {
		d.add(key, value)
	}
	return d
}

// The head is written by every commit, and says what the rest must be.
type head struct {
	version    uint32 // first in every format
	network    string
	base       int32
	height     int32
	scanned    int32
	lastEvent  uint64
	lastWatch  uint64 // numbers watches in the order first added
	generation uint64 // counts changes to what the user gave
	digests
}

func (h *head) encode() []byte {
	b := appendField(binary.BigEndian.AppendUint32(make([]byte, 0, 80), h.version), h.network)
	b = binary.BigEndian.AppendUint32(b, uint32(h.height))
	b = binary.BigEndian.AppendUint32(b, uint32(h.scanned))
	for _, n := range [...]uint64{h.lastEvent, h.lastWatch, h.generation, h.user, h.state, h.records, h.scripts} {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	return binary.BigEndian.AppendUint32(b, uint32(h.base))
}

// describes reports whether found are the digests of all that h was stored with.
func (h *head) describes(found digests) bool {
	if h.version == 1 {
		found = digests{user: found.user, state: found.state + found.records + found.scripts}
	}
	return found == h.digests
}

// decodeHead reads the head of a folder that must belong to network.
func decodeHead(value []byte, network string) (head, error) {
	d := decoder{rest: value}
	h := head{version: d.uint32()}
	if h.version > formatVersion {
		return head{}, fmt.Errorf("%w (format %d, and this version reads up to %d): upgrade spvnode, or use another folder",
			ErrNewerFormat, h.version, formatVersion)
	}
	h.network, h.height, h.scanned = d.string(), d.int32(), d.int32()
	h.lastEvent, h.lastWatch, h.generation = d.uint64(), d.uint64(), d.uint64()
	if h.user, h.state = d.uint64(), d.uint64(); h.version > 1 {
		h.records, h.scripts, h.base = d.uint64(), d.uint64(), d.int32()
	}
	d.require(h.version > 0 && h.base >= 0 && h.base <= h.height && h.scanned >= 0 && h.scanned <= h.height)
	if err := d.finish("the head record"); err != nil {
		return head{}, err
	}
	if h.network != network {
		return head{}, fmt.Errorf("%w (%q, not %q): choose that network, or use another folder",
			ErrWrongNetwork, h.network, network)
	}
	return h, nil
}
