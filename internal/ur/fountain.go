package ur

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"hash/crc32"
	"math/big"
	"math/bits"
	"slices"

	"github.com/fxamacker/cbor/v2"
)

// maxFragments is more than anyone would wait for, and bounds the time to solve.
const maxFragments = 2048

// A part is one frame of an animated code (BCR-2024-001). Those numbered up to
// Count hold one fragment of the message, and later ones the XOR of several.
type part struct {
	_        struct{} `cbor:",toarray"`
	Number   uint32
	Count    uint16
	Length   uint32
	Checksum uint32
	Data     []byte
}

type fountainID struct {
	kind             string
	length, checksum uint32
	count, size      int
}

// A fountain solves for the fragments by Gaussian elimination.
type fountain struct {
	rows    []*row // by their lowest fragment
	missing int
}

type row struct {
	fragments big.Int // as bits
	data      []byte
}

func (r *row) mix(other *row) {
	r.fragments.Xor(&r.fragments, &other.fragments)
	subtle.XORBytes(r.data, r.data, other.data)
}

// addPart returns the message if this part completes it.
func (d *Decoder) addPart(kind string, encoded []byte) ([]byte, error) {
	var p part
	if cbor.Unmarshal(encoded, &p) != nil || p.Number == 0 || p.Count > maxFragments ||
		p.Length == 0 || uint64(p.Length) > uint64(p.Count)*uint64(len(p.Data)) {
		return nil, errDamaged
	}
	id := fountainID{kind: kind, length: p.Length, checksum: p.Checksum, count: int(p.Count), size: len(p.Data)}
	if d.fountains == nil {
		d.fountains = map[fountainID]*fountain{}
	}
	if d.fountains[id] == nil {
		d.fountains[id] = &fountain{rows: make([]*row, id.count), missing: id.count}
	}
	f := d.fountains[id]
	if f.missing == 0 {
		return nil, nil
	}
	r := &row{data: p.Data}
	for _, fragment := range fragmentsOf(p.Number, id.count, p.Checksum) {
		r.fragments.SetBit(&r.fragments, fragment, 1)
	}
	f.add(r)
	if f.missing > 0 {
		return nil, nil
	}
	message := f.solve()[:p.Length]
	if crc32.ChecksumIEEE(message) != p.Checksum {
		return nil, errDamaged
	}
	return message, nil
}

func (f *fountain) add(r *row) {
	for r.fragments.Sign() != 0 {
		lowest := r.fragments.TrailingZeroBits()
		if f.rows[lowest] == nil {
			f.rows[lowest] = r
			f.missing--
			return
		}
		r.mix(f.rows[lowest])
	}
}

func (f *fountain) solve() (message []byte) {
	for i, r := range slices.Backward(f.rows) {
		for later := i + 1; later < len(f.rows); later++ {
			if r.fragments.Bit(later) == 1 {
				r.mix(f.rows[later])
			}
		}
	}
	for _, r := range f.rows {
		message = append(message, r.data...)
	}
	return message
}

// fragmentsOf repeats the sender's random choice for a part.
func fragmentsOf(number uint32, count int, checksum uint32) (chosen []int) {
	if number <= uint32(count) {
		return []int{int(number) - 1}
	}
	random := newXoshiro(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, number), checksum))
	left := make([]int, count)
	for i := range left {
		left[i] = i
	}
	for range degree(count, random) {
		i := random.below(len(left))
		chosen = append(chosen, left[i])
		left = slices.Delete(left, i, i+1)
	}
	return chosen
}

// degree draws d from 1 to n with weight 1/d by the alias method. The format
// fixes every step, down to the order of the floating-point operations.
func degree(n int, random *xoshiro) int {
	total := 0.0
	for d := 1; d <= n; d++ {
		total += 1 / float64(d)
	}
	share := make([]float64, n)
	alias := make([]int, n)
	var under, over []int
	sortIn := func(i int) {
		if share[i] < 1 {
			under = append(under, i)
		} else {
			over = append(over, i)
		}
	}
	for i := n - 1; i >= 0; i-- {
		share[i] = 1 / float64(i+1) * float64(n) / total
		alias[i] = i
		sortIn(i)
	}
	for len(under) > 0 && len(over) > 0 {
		small := under[len(under)-1]
		under = under[:len(under)-1]
		large := over[len(over)-1]
		over = over[:len(over)-1]
		alias[small] = large
		share[large] += share[small] - 1
		sortIn(large)
	}
	column := random.below(n)
	if random.fraction() < share[column] {
		return column + 1
	}
	return alias[column] + 1
}

// xoshiro is the generator xoshiro256**.
type xoshiro [4]uint64

func newXoshiro(seed []byte) *xoshiro {
	var s xoshiro
	digest := sha256.Sum256(seed)
	for i := range s {
		s[i] = binary.BigEndian.Uint64(digest[8*i:])
	}
	return &s
}

func (s *xoshiro) fraction() float64 {
	a, b, c, d := s[0], s[1], s[2], s[3]
	*s = xoshiro{a ^ b ^ d, a ^ b ^ c, a ^ c ^ b<<17, bits.RotateLeft64(b^d, 45)}
	return float64(bits.RotateLeft64(b*5, 7)*9) / (1 << 64)
}

// below allows for a fraction that rounds up to 1.
func (s *xoshiro) below(n int) int { return min(int(s.fraction()*float64(n)), n-1) }
