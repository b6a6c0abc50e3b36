package store

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/zeebo/xxh3"
)

var errDigest = fmt.Errorf("%w: the database does not match its digest", ErrDamaged)

// digests are sums of a hash of each entry, so that a commit can update them
// without reading the entries that it leaves alone. Each covers what is read together.
type digests struct {
	user         uint64 // watches, labels and our own unconfirmed transactions
	state        uint64 // page checksums and notes
	records      uint64
	scripts      uint64 // the notes that hold them
	userItems    uint64
	derivedItems uint64
}

func (d *digests) add(key string, value []byte)    { d.move(key, entrySum(key, value)) }
func (d *digests) remove(key string, value []byte) { d.move(key, -entrySum(key, value)) }

func (d *digests) move(key string, by uint64) {
	switch key[0] {
	case kindLabel, kindLocal, kindWatch:
		d.user += by
	case kindUserItem:
		d.userItems += by
	case kindDerivedItem:
		d.derivedItems += by
	case kindRecord:
		d.records += by
	case kindNote, kindPageSum:
		if strings.HasPrefix(key, scriptsPrefix) {
			d.scripts += by
		} else {
			d.state += by
		}
	}
}

func (d *digests) sameUserData(other digests) bool {
	return d.user == other.user && d.userItems == other.userItems
}

func (d *digests) hasUserData() bool { return !d.sameUserData(digests{}) }

func entrySum(key string, value []byte) uint64 { return xxh3.HashSeed(value, xxh3.HashString(key)) }

func (e entries) digests() digests {
	var d digests
	for key, value := range e {
		d.add(key, value)
	}
	return d
}

// hashNumbers returns one number that changes with any of them.
func hashNumbers(numbers ...uint64) uint64 { return xxh3.Hash(appendNumbers(nil, numbers...)) }

func pageSum(page []byte) []byte { return binary.BigEndian.AppendUint64(nil, xxh3.Hash(page)) }
