package bloom

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"slices"
	"sort"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
	"github.com/spvnode/spvnode/bloom/internal/rice"
	"github.com/spvnode/spvnode/bloom/internal/siphash"
)

// The parameters of BIP158's basic filter.
const (
	bip158Shift   = 19
	bip158Modulus = 784931
)

// golombRun is how many values lie between two marks.
const golombRun = 64

// Golomb is a fixed set stored as its sorted hashes, with the gaps between them
// Golomb-Rice coded. Choose it to send or store a set in the fewest bytes, about
// 1.5 bits a key above the lower bound. Queries are the slowest of any kind, and
// in memory an index adds 2 bits a key.
type Golomb struct {
	key     siphash.Key
	n       uint64
	modulus uint64 // keys hash into [0, n·modulus)
	shift   uint64
	codes   []byte
	marks   []golombMark
}

// golombMark is a place at which decoding can start.
type golombMark struct {
	before uint64 // the value before it
	pos    uint64
}

const golombMarkBits = 2 * 64

// NewGolomb returns the set of keys at rate p. Repeated keys count once.
func NewGolomb(keys [][]byte, p float64) (*Golomb, error) {
	if err := checkHashedGoal(len(keys), p); err != nil {
		return nil, err
	}
	modulus := golombModulus(p)
	return buildGolomb(siphash.Key{}, keys, uint64(modulus), rice.BestShift(modulus))
}

func golombModulus(p float64) float64 { return math.Ceil(-1 / math.Log1p(-p)) }

// NewBIP158 returns the set of keys with the parameters of a BIP158 basic filter.
// key is the first 16 bytes of the block's hash. Repeated keys count once;
// choosing the scripts of a block is left to the caller.
func NewBIP158(key [16]byte, keys [][]byte) (*Golomb, error) {
	return buildGolomb(siphash.NewKey(key), keys, bip158Modulus, bip158Shift)
}

// LoadBIP158 returns the set in a copy of a BIP158 basic filter. To test the
// same keys against many filters, use a [Matcher].
func LoadBIP158(key [16]byte, filter []byte) (*Golomb, error) {
	n, codes, err := cutCompactSize(filter)
	if err != nil {
		return nil, err
	}
	f := &Golomb{key: siphash.NewKey(key), n: n, modulus: bip158Modulus, shift: bip158Shift, codes: bytes.Clone(codes)}
	if err := f.index(); err != nil {
		return nil, err
	}
	return f, nil
}

func buildGolomb(key siphash.Key, keys [][]byte, modulus, shift uint64) (*Golomb, error) {
	if err := checkBits(float64(len(keys)) * float64(shift+3)); err != nil {
		return nil, err
	}
	// Sorting by hash brings repeats together without comparing many keys.
	type entry struct {
		hash uint64
		at   int
	}
	entries := make([]entry, len(keys))
	for i, k := range keys {
		entries[i] = entry{hash: siphash.Sum(key, k), at: i}
	}
	compare := func(a, b entry) int {
		if a.hash != b.hash {
			return cmp.Compare(a.hash, b.hash)
		}
		return bytes.Compare(keys[a.at], keys[b.at])
	}
	slices.SortFunc(entries, compare)
	entries = slices.CompactFunc(entries, func(a, b entry) bool { return compare(a, b) == 0 })

	f := &Golomb{key: key, n: uint64(len(entries)), modulus: modulus, shift: shift}
	codes := rice.Writer{Shift: shift}
	for _, e := range entries {
		codes.Write(hashing.Reduce(e.hash, f.n*modulus))
	}
	f.codes = codes.Data
	if err := f.index(); err != nil {
		return nil, err
	}
	return f, nil
}

// index checks every code, and sets the marks.
func (f *Golomb) index() error {
	codes := rice.Reader{Data: f.codes, Shift: f.shift}
	if err := codes.CheckCount(f.n); err != nil {
		return err
	}
	if f.n > rice.MaxValue/f.modulus {
		return fmt.Errorf("%w: %d values are too many for their range", ErrFormat, f.n)
	}
	f.marks = make([]golombMark, bitset.CeilDiv(f.n, golombRun))
	var values [golombRun]uint64
	for i := range f.marks {
		f.marks[i] = golombMark{before: codes.Value, pos: codes.Pos}
		if err := codes.Fill(values[:f.runLength(i)], f.n*f.modulus); err != nil {
			return err
		}
	}
	return codes.Finish()
}

func (f *Golomb) runLength(mark int) uint64 { return min(golombRun, f.n-uint64(mark)*golombRun) }

// Contains reports whether key may be a member.
func (f *Golomb) Contains(key []byte) bool {
	if f.n == 0 {
		return false
	}
	limit := f.n * f.modulus
	want := hashing.Reduce(siphash.Sum(f.key, key), limit)
	mark := sort.Search(len(f.marks)-1, func(i int) bool { return f.marks[i+1].before >= want })
	codes := rice.Reader{Data: f.codes, Shift: f.shift, Pos: f.marks[mark].pos, Value: f.marks[mark].before}
	var buffer [8]uint64
	for left := f.runLength(mark); left > 0; {
		values := buffer[:min(left, uint64(len(buffer)))]
		_ = codes.Fill(values, limit) // index has checked these codes
		if codes.Value >= want {
			return slices.Contains(values, want)
		}
		left -= uint64(len(values))
	}
	return false
}

// Bytes returns the number of keys as a CompactSize, then the codes. For a set
// from [NewBIP158] that is the filter of a cfilter message.
func (f *Golomb) Bytes() []byte { return append(appendCompactSize(nil, f.n), f.codes...) }

// Stats describes the filter.
func (f *Golomb) Stats() Stats {
	codes := bitset.FromBytes(f.codes)
	stats := Stats{Kind: kindGolomb.String(), Bits: codes.Size, Hashes: 1, Density: codes.Density(), Keys: float64(f.n)}
	if f.n > 0 {
		stats.Rate = -math.Expm1(-1 / float64(f.modulus))
	}
	return stats
}

// Clone returns an independent copy.
func (f *Golomb) Clone() *Golomb {
	copied := *f // nothing ever changes the codes, so they can be shared
	return &copied
}

func (f *Golomb) parts() parts {
	return oneArray(kindGolomb, bitset.FromBytes(f.codes), f.key[0], f.key[1], f.n, f.modulus, f.shift)
}

func restoreGolomb(p parts) (Filter, bool) {
	if !p.isOneArray(5) {
		return nil, false
	}
	f := &Golomb{
		key:     siphash.Key(p.params),
		n:       p.params[2],
		modulus: p.params[3],
		shift:   p.params[4],
		codes:   p.arrays[0].AppendBytes(nil),
	}
	return f, f.modulus >= 1 && f.shift <= rice.MaxShift && f.index() == nil
}
