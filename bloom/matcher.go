package bloom

import (
	"math/bits"
	"slices"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
	"github.com/spvnode/spvnode/bloom/internal/rice"
	"github.com/spvnode/spvnode/bloom/internal/siphash"
)

// Matcher tests one list of keys against many BIP158 basic filters, as a wallet
// does with its scripts and every block. It lays the keys out for hashing once
// and keeps its buffers, so a match allocates only for a filter larger than any
// before. It is not safe for concurrent use.
type Matcher struct {
	batches []sipBatch
	hashes  [32]siphash.Row
	values  []uint64     // the filter at hand, decoded
	seen    bitset.Array // marks the low bits of values, so few keys need a search
}

// sipBatch holds keys of one padded width, in groups of width rows.
type sipBatch struct {
	width int
	rows  []siphash.Row
}

// NewMatcher returns a matcher for a copy of keys.
func NewMatcher(keys [][]byte) *Matcher {
	counts := map[int]int{}
	for _, key := range keys {
		counts[siphash.Words(len(key))]++
	}
	m := &Matcher{}
	rowsOf := map[int][]siphash.Row{}
	for width, count := range counts {
		rowsOf[width] = make([]siphash.Row, (count+siphash.Lanes-1)/siphash.Lanes*width)
		m.batches = append(m.batches, sipBatch{width: width, rows: rowsOf[width]})
	}
	clear(counts)
	for _, key := range keys {
		width := siphash.Words(len(key))
		at := counts[width]
		counts[width]++
		group := rowsOf[width][at/siphash.Lanes*width:][:width]
		for i := range group {
			// Spare lanes repeat the last key, which changes no answer.
			word := siphash.Word(key, i)
			for lane := at % siphash.Lanes; lane < siphash.Lanes; lane++ {
				group[i][lane] = word
			}
		}
	}
	return m
}

// MatchAny reports whether any key may be in filter, a BIP158 basic filter as a
// cfilter message carries it. key is the first 16 bytes of the block's hash.
// The whole filter is checked first: a malformed one is always [ErrFormat].
func (m *Matcher) MatchAny(key [16]byte, filter []byte) (bool, error) {
	if err := m.decode(filter); err != nil {
		return false, err
	}
	return len(m.values) > 0 && m.find(siphash.NewKey(key), true), nil
}

// MatchAll is like [Matcher.MatchAny], but reports whether every key may be in
// filter. With no keys that is true.
func (m *Matcher) MatchAll(key [16]byte, filter []byte) (bool, error) {
	if err := m.decode(filter); err != nil {
		return false, err
	}
	return !m.find(siphash.NewKey(key), false), nil
}

func (m *Matcher) decode(filter []byte) error {
	n, data, err := cutCompactSize(filter)
	if err != nil {
		return err
	}
	codes := rice.Reader{Data: data, Shift: bip158Shift}
	if err := codes.CheckCount(n); err != nil {
		return err
	}
	m.values = slices.Grow(m.values[:0], int(n))[:n]
	if err := codes.Fill(m.values, n*bip158Modulus); err != nil {
		return err
	}
	if err := codes.Finish(); err != nil {
		return err
	}
	size := uint64(1) << bits.Len64(max(32*n, 4096)-1)
	m.seen = bitset.Array{Words: slices.Grow(m.seen.Words[:0], int(size/64))[:size/64], Size: size}
	clear(m.seen.Words)
	for _, value := range m.values {
		m.seen.Set(value & (size - 1))
	}
	return nil
}

// find reports whether there is a key whose presence in the filter equals want.
func (m *Matcher) find(key siphash.Key, want bool) bool {
	limit := uint64(len(m.values)) * bip158Modulus
	seen := m.seen
	for _, batch := range m.batches {
		for rows := batch.rows; len(rows) > 0; {
			hashes := m.hashes[:min(len(m.hashes), len(rows)/batch.width)]
			siphash.SumRows(key, rows, batch.width, hashes)
			rows = rows[len(hashes)*batch.width:]
			for i := range hashes {
				for _, hash := range &hashes[i] {
					value := hashing.Reduce(hash, limit)
					present := seen.Has(value & (seen.Size - 1))
					if present {
						_, present = slices.BinarySearch(m.values, value)
					}
					if present == want {
						return true
					}
				}
			}
		}
	}
	return false
}
