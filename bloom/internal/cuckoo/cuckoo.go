// Package cuckoo is the table of a cuckoo filter: buckets of four fingerprints,
// packed without gaps, of which each key may use two.
package cuckoo

import (
	"math/bits"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
	"github.com/spvnode/spvnode/bloom/internal/simd"
)

// The shape of a table.
const (
	Slots = 4 // in a bucket
	// MinWidth is the fewest bits in a fingerprint. Shorter ones reach too few
	// buckets for the table to fill.
	MinWidth = 7
	MaxWidth = 32
)

const (
	// maxNarrow is the widest fingerprint at which a bucket fits in one window.
	// Such buckets are searched all slots at once.
	maxNarrow = 16
	maxKicks  = 500
	// cachedBits is about what a processor's nearer caches hold.
	cachedBits = 8 << 20
)

// Table is an array of buckets. A slot of zero is empty.
type Table struct {
	Bits    bitset.Array
	Buckets uint64
	Width   uint64 // of a fingerprint

	stride     uint64 // the bits in a bucket
	mask       uint64 // of one slot
	lows, tops uint64 // the first and last bit of each slot; 0 unless narrow
	assembly   bool   // the table is narrow, and the processor has BMI2
}

// New returns a table on bits, a padded array of buckets·Slots·width.
func New(bits bitset.Array, buckets, width uint64) Table {
	t := Table{Bits: bits, Buckets: buckets, Width: width, stride: Slots * width, mask: 1<<width - 1}
	if width <= maxNarrow {
		t.lows = 1 | 1<<width | 1<<(2*width) | 1<<(3*width)
		t.tops = t.lows << (width - 1)
		t.assembly = simd.Best >= simd.AVX2
	}
	return t
}

func (t *Table) locate(hash uint64) (bucket, fingerprint uint64) {
	return hashing.Reduce(hash, t.Buckets), 1 + hashing.Reduce(hashing.Remix(hash), t.mask)
}

// other returns a fingerprint's second bucket, given either.
func (t *Table) other(bucket, fingerprint uint64) uint64 {
	other := hashing.Reduce(hashing.Remix(fingerprint)*hashing.Golden, t.Buckets) - bucket
	return other + t.Buckets&uint64(int64(other)>>63) // modulo Buckets, without a branch
}

// start returns the first bit of a bucket.
func (t *Table) start(bucket uint64) uint64 { return bucket * t.stride }

// slot returns the fingerprint that starts at a given bit.
func (t *Table) slot(at uint64) uint64 { return t.Bits.Window(at) & t.mask }

// zeros is 0 if no slot of a narrow bucket is zero. Otherwise its lowest set bit
// is the last of the first such slot: taking 1 from each slot borrows into a top
// bit that was clear only there.
func (t *Table) zeros(slots uint64) uint64 { return (slots - t.lows) &^ slots & t.tops }

// Has reports whether either of hash's buckets has its fingerprint.
func (t *Table) Has(hash uint64) bool { return has(t, hash) }

func hasGo(t *Table, hash uint64) bool {
	bucket, fingerprint := t.locate(hash)
	first := t.start(bucket)
	second := t.start(t.other(bucket, fingerprint))
	if t.lows != 0 {
		each := fingerprint * t.lows
		return t.zeros(t.Bits.Window(first)^each)|t.zeros(t.Bits.Window(second)^each) != 0
	}
	var zero uint64
	for at := uint64(0); at < t.stride; at += t.Width {
		zero |= (t.slot(first+at) ^ fingerprint - 1) | (t.slot(second+at) ^ fingerprint - 1)
	}
	return zero>>63 != 0
}

// Add stores hash's fingerprint, or reports false and changes nothing.
func (t *Table) Add(hash uint64) bool { return add(t, hash) }

func addGo(t *Table, hash uint64) bool {
	bucket, fingerprint := t.locate(hash)
	other := t.other(bucket, fingerprint)
	if t.lows == 0 {
		return t.replace(bucket, 0, fingerprint) || t.replace(other, 0, fingerprint) || t.evict(hash, bucket, fingerprint)
	}
	// Take the emptier bucket, which puts off the first evictions for longest.
	first := t.start(bucket)
	second := t.start(other)
	a := t.firstFree(first)
	b := t.firstFree(second)
	if a&b&64 != 0 {
		return t.evict(hash, bucket, fingerprint)
	}
	// Write to both. Were the place of a store to depend on what was read, later
	// adds could not start their reads until these had arrived.
	change := fingerprint << ((min(a, b) + 1 - t.Width) % 64)
	useSecond := uint64(int64(b-a) >> 63)
	t.Bits.Flip(first, change&^useSecond)
	t.Bits.Flip(second, change&useSecond)
	return true
}

// Batch is the most hashes that AddBatch takes at once.
const Batch = 64

// AddBatch adds hashes until one finds no room, and returns how many it added. It
// first reads all their buckets in a loop so short that the cache misses overlap.
func (t *Table) AddBatch(hashes []uint64) int {
	if t.Bits.Size > cachedBits {
		var starts [2 * Batch]uint64
		for i, hash := range hashes {
			bucket, fingerprint := t.locate(hash)
			starts[2*i] = t.start(bucket)
			starts[2*i+1] = t.start(t.other(bucket, fingerprint))
		}
		t.touch(starts[:2*len(hashes)])
	}
	for i, hash := range hashes {
		if !t.Add(hash) {
			return i
		}
	}
	return len(hashes)
}

// touch is not inlined, or the compiler would drop the reads.
//
//go:noinline
func (t *Table) touch(starts []uint64) (sum byte) {
	for _, start := range starts {
		sum += *t.Bits.Byte(start / 8)
	}
	return sum
}

// firstFree returns the last bit of a narrow bucket's first empty slot, or 64.
func (t *Table) firstFree(start uint64) uint64 {
	return uint64(bits.TrailingZeros64(t.zeros(t.Bits.Window(start))))
}

// Remove takes out one copy of hash's fingerprint, if there is one.
func (t *Table) Remove(hash uint64) bool {
	bucket, fingerprint := t.locate(hash)
	return t.Buckets > 0 && (t.replace(bucket, fingerprint, 0) || t.replace(t.other(bucket, fingerprint), fingerprint, 0))
}

// find returns the first bit of a slot of bucket that holds fingerprint.
func (t *Table) find(bucket, fingerprint uint64) (at uint64, ok bool) {
	start := t.start(bucket)
	if t.lows != 0 {
		zeros := t.zeros(t.Bits.Window(start) ^ fingerprint*t.lows)
		return start + uint64(bits.TrailingZeros64(zeros)) + 1 - t.Width, zeros != 0
	}
	for slot := range uint64(Slots) {
		if at := start + slot*t.Width; t.slot(at) == fingerprint {
			return at, true
		}
	}
	return 0, false
}

// replace changes one slot of bucket that holds old, if there is one.
func (t *Table) replace(bucket, old, fingerprint uint64) bool {
	at, ok := t.find(bucket, old)
	if ok {
		t.Bits.Flip(at, old^fingerprint)
	}
	return ok
}

// Used counts the slots in use.
func (t *Table) Used() (n uint64) {
	for at := uint64(0); at < t.Bits.Size; at += t.Width {
		n += min(t.slot(at), 1)
	}
	return n
}
