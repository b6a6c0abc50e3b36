package cuckoo

import (
	"math/bits"

	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

// evict makes room in a full bucket by moving fingerprints to their other ones.
func (t *Table) evict(hash, bucket, fingerprint uint64) bool {
	// The slot for each kick follows from its number, so the walk can be retraced.
	kick := func(number int) {
		at := t.start(bucket) + hashing.Remix(hash+uint64(number)*hashing.Golden)%Slots*t.Width
		victim := t.slot(at)
		t.Bits.Flip(at, victim^fingerprint)
		fingerprint = victim
	}
	for number := range maxKicks {
		if t.displace(bucket, fingerprint) {
			return true
		}
		kick(number)
		bucket = t.other(bucket, fingerprint)
	}
	for number := maxKicks - 1; number >= 0; number-- {
		bucket = t.other(bucket, fingerprint)
		kick(number)
	}
	return false
}

// displace puts fingerprint in a full bucket, if one there has room in its other.
// It reads all four others before it decides, so their cache misses overlap.
func (t *Table) displace(bucket, fingerprint uint64) bool {
	start := t.start(bucket)
	var others [Slots]uint64
	var roomy uint // a bit for each slot
	for i := range others {
		others[i] = t.other(bucket, t.slot(start+uint64(i)*t.Width))
	}
	for i, other := range others {
		if t.lows != 0 {
			roomy |= uint(^t.firstFree(t.start(other))>>6&1) << i
		} else if _, ok := t.find(other, 0); ok {
			roomy |= 1 << i
		}
	}
	if roomy == 0 {
		return false
	}
	i := uint64(bits.TrailingZeros(roomy)) % Slots
	moved := t.slot(start + i*t.Width)
	t.replace(others[i], 0, moved)
	t.Bits.Flip(start+i*t.Width, moved^fingerprint)
	return true
}
