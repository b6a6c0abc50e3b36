package bloom

import (
	"fmt"
	"math"
	"slices"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/cuckoo"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

// cuckooLoad is the share of slots in use at the planned number of keys.
const cuckooLoad = 0.95

// Cuckoo keeps a short fingerprint of each key in one of two buckets. Choose it
// to remove keys in little space; below a rate of about 0.1% it is also smaller
// than [Classic]. Unlike a Bloom filter it can fill up and refuse a key.
type Cuckoo struct{ table cuckoo.Table }

// NewCuckoo returns an empty filter for n keys at rate p, down to 2e-9.
func NewCuckoo(n int, p float64) (*Cuckoo, error) {
	buckets, width, err := cuckooSize(n, p)
	if err != nil {
		return nil, err
	}
	return &Cuckoo{table: cuckoo.New(bitset.NewPadded(buckets*cuckoo.Slots*width), buckets, width)}, nil
}

func cuckooSize(n int, p float64) (buckets, width uint64, err error) {
	if err := checkGoal(n, p); err != nil {
		return 0, 0, err
	}
	bits := max(math.Ceil(math.Log2(2*cuckoo.Slots*cuckooLoad/p+1)), cuckoo.MinWidth)
	if bits > cuckoo.MaxWidth {
		return 0, 0, fmt.Errorf("%w: a cuckoo filter cannot reach rate %v; ask for 2e-9 or more", ErrSize, p)
	}
	// Small tables fill less evenly, and get more slack.
	count := math.Ceil((float64(n)/cuckooLoad + 3*math.Sqrt(float64(n)) + 32) / cuckoo.Slots)
	return uint64(count), uint64(bits), checkBits(count * cuckoo.Slots * bits)
}

func cuckooRate(keys float64, buckets, width uint64) float64 {
	return -math.Expm1(-2 * keys / float64(buckets) / float64(uint64(1)<<width-1))
}

// Add inserts key once more. It returns [ErrFull], and leaves the filter as it
// was, when it finds no room: somewhat past the planned number of keys, or at
// the ninth copy of one key. Many repeated keys fill it sooner.
func (f *Cuckoo) Add(key []byte) error {
	if hashing.IsShort(key) {
		return f.add(hashing.Finish(hashing.Head(key) + hashing.Tail(key)))
	}
	return f.add(hashing.Key(key))
}

func (f *Cuckoo) add(hash uint64) error {
	if f.table.Add(hash) {
		return nil
	}
	return ErrFull
}

// AddBatch adds keys in order until one fails, and returns how many it added. For
// a large filter it is faster than a loop.
func (f *Cuckoo) AddBatch(keys [][]byte) (int, error) { return addToCuckoo(f, keys, Hash) }

// AddStringBatch is [Cuckoo.AddBatch] for strings.
func (f *Cuckoo) AddStringBatch(keys []string) (int, error) { return addToCuckoo(f, keys, HashString) }

// AddUint64Batch is [Cuckoo.AddBatch] for integers.
func (f *Cuckoo) AddUint64Batch(keys []uint64) (int, error) {
	return addToCuckoo(f, keys, hashing.Uint64)
}

// AddHashBatch is [Cuckoo.AddBatch] for hashes.
func (f *Cuckoo) AddHashBatch(hashes []uint64) (int, error) {
	return addToCuckoo(f, hashes, func(hash uint64) uint64 { return hash })
}

func addToCuckoo[K []byte | string | uint64](f *Cuckoo, keys []K, hash func(K) uint64) (added int, err error) {
	var hashes [cuckoo.Batch]uint64
	for batch := range slices.Chunk(keys, cuckoo.Batch) {
		for i, key := range batch {
			hashes[i] = hash(key)
		}
		n := f.table.AddBatch(hashes[:len(batch)])
		added += n
		if n < len(batch) {
			return added, ErrFull
		}
	}
	return added, nil
}

// TestAndAdd adds key once more, and reports whether Contains found it before.
// It fails as Add does.
func (f *Cuckoo) TestAndAdd(key []byte) (bool, error) { return f.testAndAdd(hashing.Key(key)) }

func (f *Cuckoo) testAndAdd(hash uint64) (bool, error) {
	found := f.contains(hash)
	return found, f.add(hash)
}

// Remove undoes one Add of key, and reports false if key is not there. Remove
// only keys that were added: removing a false positive loses another key.
func (f *Cuckoo) Remove(key []byte) bool { return f.remove(hashing.Key(key)) }

func (f *Cuckoo) remove(hash uint64) bool { return f.table.Remove(hash) }

// Contains reports whether key may be a member.
func (f *Cuckoo) Contains(key []byte) bool {
	if hashing.IsShort(key) {
		return f.contains(hashing.Finish(hashing.Head(key) + hashing.Tail(key)))
	}
	return f.contains(hashing.Key(key))
}

func (f *Cuckoo) contains(hash uint64) bool { return f.table.Has(hash) }

// Stats describes the filter.
func (f *Cuckoo) Stats() Stats {
	t := &f.table
	keys := float64(f.table.Used())
	return Stats{
		Kind:    kindCuckoo.String(),
		Bits:    t.Bits.Size,
		Hashes:  2,
		Density: keys / float64(t.Buckets*cuckoo.Slots),
		Keys:    keys,
		Rate:    cuckooRate(keys, t.Buckets, t.Width),
	}
}

// Reset empties the filter.
func (f *Cuckoo) Reset() { clear(f.table.Bits.Words) }

// Clone returns an independent copy.
func (f *Cuckoo) Clone() *Cuckoo {
	copied := *f
	copied.table.Bits = f.table.Bits.Padded()
	return &copied
}

func (f *Cuckoo) parts() parts {
	return oneArray(kindCuckoo, f.table.Bits, f.table.Buckets, f.table.Width)
}

func restoreCuckoo(p parts) (Filter, bool) {
	if !p.isOneArray(2) {
		return nil, false
	}
	slots := p.arrays[0]
	buckets := p.params[0]
	width := p.params[1]
	shapeFits := within(buckets, 1, bitset.MaxBits) && within(width, cuckoo.MinWidth, cuckoo.MaxWidth)
	if !shapeFits || slots.Size != buckets*cuckoo.Slots*width {
		return nil, false
	}
	return &Cuckoo{table: cuckoo.New(slots.Padded(), buckets, width)}, true
}
