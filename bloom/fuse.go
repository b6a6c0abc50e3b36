package bloom

import (
	"fmt"
	"math"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/fuse"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

// Fuse is a binary fuse filter: a fixed set, in which a key's three cells XOR to
// its fingerprint. Choose it when all the keys are known at the start. For a
// million keys or more it is 1.13 times the lower bound, where [Classic] is 1.44
// times; for 10,000 it is 1.28 times, and below 1,000 it saves nothing.
//
// Its rate is p rounded down to a power of two, and it is fastest at 1/256.
type Fuse struct {
	layout fuse.Layout
	cells  bitset.Array // padded
	width  uint64       // of a cell
	keys   uint64
	// integers is whether the layout takes integer keys as they are, which saves
	// hashing them. Otherwise it takes the keys' hashes.
	integers bool
}

// NewFuse returns the set of keys at rate p or less. Repeated keys count once.
func NewFuse(keys [][]byte, p float64) (*Fuse, error) {
	hashes := make([]uint64, len(keys))
	for i, key := range keys {
		hashes[i] = Hash(key)
	}
	return NewFuseHash(hashes, p)
}

// NewFuseString is [NewFuse] for strings.
func NewFuseString(keys []string, p float64) (*Fuse, error) {
	hashes := make([]uint64, len(keys))
	for i, key := range keys {
		hashes[i] = HashString(key)
	}
	return NewFuseHash(hashes, p)
}

// NewFuseUint64 is [NewFuse] for integers. It leaves keys unchanged.
func NewFuseUint64(keys []uint64, p float64) (*Fuse, error) { return newFuse(keys, p, true) }

// NewFuseHash is [NewFuse] for the hashes of a [HashFilter]. It leaves them unchanged.
func NewFuseHash(hashes []uint64, p float64) (*Fuse, error) { return newFuse(hashes, p, false) }

func newFuse(keys []uint64, p float64, integers bool) (*Fuse, error) {
	width, err := fuseWidth(len(keys), p)
	if err != nil {
		return nil, err
	}
	solution, err := fuse.Solve(keys)
	if err != nil {
		return nil, err
	}
	return &Fuse{
		layout:   solution.Layout,
		cells:    solution.Fill(width, 0, nil, nil),
		width:    width,
		keys:     uint64(solution.Keys()),
		integers: integers,
	}, nil
}

func fuseWidth(n int, p float64) (uint64, error) {
	if err := checkGoal(n, p); err != nil {
		return 0, err
	}
	if least := float64(max(n, 4)) / (1 << 56); p < least || n > fuse.MaxKeys {
		return 0, fmt.Errorf("%w: a fuse filter takes up to %d keys, and for %d a rate above %.2g",
			ErrSize, fuse.MaxKeys, n, least)
	}
	width := math.Ceil(LowerBound(p))
	return uint64(width), checkBits(width * float64(fuse.CellsFor(n)))
}

// Contains reports whether key may be a member.
func (f *Fuse) Contains(key []byte) bool {
	if hashing.IsShort(key) {
		return f.contains(hashing.Finish(hashing.Head(key) + hashing.Tail(key)))
	}
	return f.contains(hashing.Key(key))
}

// ContainsUint64 is [Fuse.Contains] for the 8 little-endian bytes of an integer.
func (f *Fuse) ContainsUint64(key uint64) bool { return f.find(key, true) }

func (f *Fuse) contains(hash uint64) bool { return f.find(hash, false) }

// find takes an integer key or a hash. It makes no call, not even to otherForm:
// that would give it a stack frame, and cost a tenth of its time.
func (f *Fuse) find(key uint64, integer bool) bool {
	if integer != f.integers {
		if integer {
			key = hashing.Uint64(key)
		} else {
			key = hashing.Uint64Of(key)
		}
	}
	a, b, c, fingerprint := f.layout.Locate(f.layout.Spread(key))
	cells := &f.cells
	width := f.width
	switch {
	case f.keys == 0:
		return false
	case width == 8:
		return *cells.Byte(a)^*cells.Byte(b)^*cells.Byte(c) == byte(fingerprint>>56)
	default:
		return matches(cells.Window(a*width)^cells.Window(b*width)^cells.Window(c*width), fingerprint, width)
	}
}

// fuseBatch is how many keys are located before their cells are read. The loop
// over the cells is then so short that many cache misses are served at once.
const fuseBatch = 128

// findAll stores find of each key in found.
func (f *Fuse) findAll(keys []uint64, integer bool, found []bool) {
	if f.keys == 0 {
		clear(found)
		return
	}
	var located [fuseBatch]struct{ a, b, c, fingerprint uint64 }
	layout := f.layout
	cells := f.cells
	width := f.width
	for ; len(keys) > 0; found = found[min(fuseBatch, len(found)):] {
		batch := located[:min(fuseBatch, len(keys))]
		for i := range batch {
			key := keys[i]
			at := &batch[i]
			if integer != f.integers {
				key = otherForm(key, integer)
			}
			at.a, at.b, at.c, at.fingerprint = layout.Locate(layout.Spread(key))
		}
		answers := found[:len(batch)]
		keys = keys[len(batch):]
		if width == 8 {
			for i := range batch {
				at := &batch[i]
				answers[i] = *cells.Byte(at.a)^*cells.Byte(at.b)^*cells.Byte(at.c) == byte(at.fingerprint>>56)
			}
			continue
		}
		for i := range batch {
			at := &batch[i]
			stored := cells.Window(at.a*width) ^ cells.Window(at.b*width) ^ cells.Window(at.c*width)
			answers[i] = matches(stored, at.fingerprint, width)
		}
	}
}

func findHashed[K []byte | string](f *Fuse, keys []K, hash func(K) uint64, found []bool) {
	var hashes [fuseBatch]uint64
	for at := 0; at < len(keys); at += fuseBatch {
		batch := keys[at:min(at+fuseBatch, len(keys))]
		for i, key := range batch {
			hashes[i] = hash(key)
		}
		f.findAll(hashes[:len(batch)], false, found[at:][:len(batch)])
	}
}

// otherForm turns an integer key into its hash, or a hash into its integer.
func otherForm(key uint64, integer bool) uint64 {
	if integer {
		return hashing.Uint64(key)
	}
	return hashing.Uint64Of(key)
}

// matches compares the low width bits of stored with the top ones of fingerprint.
func matches(stored, fingerprint, width uint64) bool {
	return (stored<<(-width%64)^fingerprint)>>(-width%64) == 0
}

// Stats describes the filter.
func (f *Fuse) Stats() Stats {
	return Stats{
		Kind:    kindFuse.String(),
		Bits:    f.cells.Size,
		Hashes:  3,
		Density: float64(f.keys) / float64(f.layout.Cells()),
		Keys:    float64(f.keys),
		Rate:    math.Ldexp(float64(min(f.keys, 1)), -int(f.width)),
	}
}

// Clone returns an independent copy.
func (f *Fuse) Clone() *Fuse {
	copied := *f // nothing ever changes the cells, so they can be shared
	return &copied
}

const fuseParams = fuse.LayoutParams + 3

func (f *Fuse) parts() parts {
	var integers uint64
	if f.integers {
		integers = 1
	}
	return oneArray(kindFuse, f.cells, append(f.layout.Params(), f.width, f.keys, integers)...).inVersion2(true)
}

func restoreFuse(p parts) (Filter, bool) {
	if !p.isOneArray(fuseParams) {
		return nil, false
	}
	l, ok := fuse.RestoreLayout(p.params)
	width := p.params[3]
	keys := p.params[4]
	integers := p.params[5]
	if !ok || !within(width, 1, bitset.WindowBits) || integers > 1 {
		return nil, false
	}
	if keys > l.Cells() || p.arrays[0].Size != l.Cells()*width {
		return nil, false
	}
	return &Fuse{layout: l, cells: p.arrays[0].Padded(), width: width, keys: keys, integers: integers == 1}, true
}
