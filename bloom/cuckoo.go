package bloom

import (
	"fmt"
	"math"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

const (
	bucketSlots = 4
	cuckooLoad  = 0.95
	maxKicks    = 1000
	// Shorter fingerprints reach too few buckets for the table to fill.
	minFingerprintBits = 7
	maxFingerprintBits = 32
)

// Cuckoo keeps a short fingerprint of each key in one of two buckets. Choose it
// to remove keys in little space; below a rate of about 0.1% it is also smaller
// than [Classic]. Unlike a Bloom filter it can fill up and refuse a key.
type Cuckoo struct {
	slots   bitset.Array // a slot of zero is empty
	buckets uint64
	width   uint64 // of a fingerprint
}

// NewCuckoo returns an empty filter for n keys at rate p, down to 2e-9.
func NewCuckoo(n int, p float64) (*Cuckoo, error) {
	if err := checkGoal(n, p); err != nil {
		return nil, err
	}
	width := max(math.Ceil(math.Log2(2*bucketSlots*cuckooLoad/p+1)), minFingerprintBits)
	if width > maxFingerprintBits {
		return nil, fmt.Errorf("%w: a cuckoo filter cannot reach rate %v; ask for 2e-9 or more", ErrSize, p)
	}
	// Small tables fill less evenly, and get more slack.
	buckets := math.Ceil((float64(n)/cuckooLoad + 3*math.Sqrt(float64(n)) + 32) / bucketSlots)
	size := buckets * bucketSlots * width
	if err := checkBits(size); err != nil {
		return nil, err
	}
	return &Cuckoo{bitset.New(uint64(size)), uint64(buckets), uint64(width)}, nil
}

func (f *Cuckoo) locate(hash uint64) (bucket, fingerprint uint64) {
	return hashing.Reduce(hash, f.buckets), 1 + hashing.Reduce(hashing.Remix(hash), 1<<f.width-1)
}

// other returns a fingerprint's second bucket, given either.
func (f *Cuckoo) other(bucket, fingerprint uint64) uint64 {
	other := hashing.Reduce(hashing.Remix(fingerprint)*hashing.Golden, f.buckets) - bucket
	return other + f.buckets&uint64(int64(other)>>63) // modulo buckets, without a branch
}

// swap puts fingerprint in a slot and returns what was there.
func (f *Cuckoo) swap(bucket, slot, fingerprint uint64) uint64 {
	at := (bucket*bucketSlots + slot) * f.width
	old := f.slots.Field(at, f.width)
	f.slots.SetField(at, f.width, fingerprint)
	return old
}

// replace changes one slot of bucket that holds old, if there is one.
func (f *Cuckoo) replace(bucket, old, fingerprint uint64) bool {
	for slot := range uint64(bucketSlots) {
		if at := (bucket*bucketSlots + slot) * f.width; f.slots.Field(at, f.width) == old {
			f.slots.SetField(at, f.width, fingerprint)
			return true
		}
	}
	return false
}

// Add inserts key once more. It returns [ErrFull], and leaves the filter as it
// was, when it finds no room: somewhat past the planned number of keys, or at
// the ninth copy of one key. Many repeated keys fill it sooner.
func (f *Cuckoo) Add(key []byte) error {
	hash := hashing.Key(key)
	bucket, fingerprint := f.locate(hash)
	if f.replace(bucket, 0, fingerprint) || f.replace(f.other(bucket, fingerprint), 0, fingerprint) {
		return nil
	}
	// The slot for each kick follows from its number, so the walk can be retraced.
	victim := func(kick int) uint64 {
		return hashing.Reduce(hashing.Remix(hash+uint64(kick)*hashing.Golden), bucketSlots)
	}
	for kick := range maxKicks {
		fingerprint = f.swap(bucket, victim(kick), fingerprint)
		bucket = f.other(bucket, fingerprint)
		if f.replace(bucket, 0, fingerprint) {
			return nil
		}
	}
	for kick := maxKicks - 1; kick >= 0; kick-- {
		bucket = f.other(bucket, fingerprint)
		fingerprint = f.swap(bucket, victim(kick), fingerprint)
	}
	return ErrFull
}

// Remove undoes one Add of key, and reports false if key is not there. Remove
// only keys that were added: removing a false positive loses another key.
func (f *Cuckoo) Remove(key []byte) bool {
	bucket, fingerprint := f.locate(hashing.Key(key))
	return f.replace(bucket, fingerprint, 0) || f.replace(f.other(bucket, fingerprint), fingerprint, 0)
}

// Contains reports whether key may be a member.
func (f *Cuckoo) Contains(key []byte) bool {
	bucket, fingerprint := f.locate(hashing.Key(key))
	// Compare two slots at a time: taking 1 from each slot of the difference
	// borrows into a top bit that was clear only if a slot is zero.
	pair, ones := 2*f.width, uint64(1)<<f.width|1
	first, second := bucket*2*pair, f.other(bucket, fingerprint)*2*pair
	var zero uint64
	for _, at := range [...]uint64{first, second, first + pair, second + pair} {
		difference := f.slots.Field(at, pair) ^ fingerprint*ones
		zero |= (difference - ones) &^ difference
	}
	return zero&(ones<<(f.width-1)) != 0
}

// Stats describes the filter.
func (f *Cuckoo) Stats() Stats {
	var keys float64
	for at := uint64(0); at < f.slots.Size; at += f.width {
		keys += float64(min(f.slots.Field(at, f.width), 1))
	}
	load := keys / float64(f.buckets*bucketSlots)
	return Stats{
		Kind: kindCuckoo.String(), Bits: f.slots.Size, Hashes: 2, Density: load, Keys: keys,
		Rate: -math.Expm1(-2 * bucketSlots * load / float64(uint64(1)<<f.width-1)),
	}
}

func (f *Cuckoo) parts() parts { return oneArray(kindCuckoo, f.slots, f.buckets, f.width) }

func restoreCuckoo(p parts) (Filter, bool) {
	if !p.isOneArray(2) {
		return nil, false
	}
	f := &Cuckoo{p.arrays[0], p.params[0], p.params[1]}
	return f, within(f.buckets, 1, bitset.MaxBits) && within(f.width, minFingerprintBits, maxFingerprintBits) &&
		f.slots.Size == f.buckets*bucketSlots*f.width
}
