package bloom

import "fmt"

// Classic is Bloom's filter: one bit array of any length, in which each key
// sets k bits. Choose it for the smallest filter that takes keys one at a time
// and can be merged and folded. [Blocked] is faster and a little larger.
type Classic struct {
	bits bitArray
	layout
}

// layout says where a key's probes land.
type layout struct {
	scale
	hashes int
}

func (l layout) params() []uint64 { return []uint64{l.span, l.folds, uint64(l.hashes)} }

const layoutParams = 3

func restoreLayout(params []uint64) (layout, bool) {
	l := layout{scale{params[0], params[1]}, int(params[2])}
	return l, l.valid() && within(params[2], 1, maxHashes)
}

// NewClassic returns an empty filter of the size that [PlanClassic] gives.
func NewClassic(n int, p float64) (*Classic, error) {
	plan, err := PlanClassic(n, p)
	if err != nil {
		return nil, err
	}
	return NewClassicSized(plan.Bits, plan.Hashes)
}

// NewClassicSized returns an empty filter with the given bits and 1 to 64
// hashes, such as another planner's. With one hash it is a hashed bit array.
func NewClassicSized(bits uint64, hashes int) (*Classic, error) {
	if bits < 1 || hashes < 1 || hashes > maxHashes {
		return nil, fmt.Errorf("%w: a filter takes at least 1 bit and 1 to %d hashes, not %d and %d", ErrSize, maxHashes, bits, hashes)
	}
	if err := checkBits(float64(bits)); err != nil {
		return nil, err
	}
	return &Classic{newBitArray(bits), layout{scale{span: bits}, hashes}}, nil
}

// Add inserts key.
func (f *Classic) Add(key []byte) { f.add(hashKey(key)) }

// Contains reports whether key may have been added.
func (f *Classic) Contains(key []byte) bool { return f.contains(hashKey(key)) }

func (f *Classic) add(hash uint64) {
	bits, scale, p := f.bits, f.scale, newProbe(hash)
	for range f.hashes {
		hash, p = p.next()
		bits.set(scale.index(hash))
	}
}

// addCounted is add that also returns how many bits were not set before.
func (f *Classic) addCounted(hash uint64) (fresh uint64) {
	bits, scale, p := f.bits, f.scale, newProbe(hash)
	for range f.hashes {
		hash, p = p.next()
		i := scale.index(hash)
		fresh += ^bits.from(i) & 1
		bits.set(i)
	}
	return fresh
}

func (f *Classic) contains(hash uint64) bool {
	bits, scale, p := f.bits, f.scale, newProbe(hash)
	all := uint64(1)
	for i := range f.hashes {
		hash, p = p.next()
		all &= bits.from(scale.index(hash))
		if missed(i, all) {
			return false
		}
	}
	return all != 0
}

// missed reports whether a query can stop after probe i. It looks only at every
// fourth: one probe is a coin toss, which the processor cannot predict.
func missed(i int, all uint64) bool { return i&3 == 3 && all == 0 }

// Stats describes the filter.
func (f *Classic) Stats() Stats { return bitStats(kindClassic, f.bits.size, f.bits.ones(), f.hashes) }

// Clone returns an independent copy.
func (f *Classic) Clone() *Classic { return &Classic{f.bits.clone(), f.layout} }

func (f *Classic) fold() error {
	half, err := f.halved()
	if err != nil {
		return err
	}
	f.bits, f.scale = f.bits.remap(half.cells(), func(i uint64) uint64 { return i / 2 }), half
	return nil
}

func (f *Classic) parts() parts { return oneArray(kindClassic, f.bits, f.params()...) }

func restoreClassic(p parts) (Filter, bool) {
	layers, ok := restoreChain(p.params, p.arrays)
	if !ok || len(layers) != 1 {
		return nil, false
	}
	return layers[0], true
}
