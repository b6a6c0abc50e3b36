package bloom

import (
	"math/bits"
	"slices"
)

// Matcher tests one list of keys against many BIP158 basic filters, as a wallet
// does with its scripts and every block. It lays the keys out for hashing once
// and keeps its buffers, so a match allocates only for a filter larger than any
// before. It is not safe for concurrent use.
type Matcher struct {
	batches []sipBatch
	hashes  [32]sipRow
	values  []uint64 // the filter at hand, decoded
	seen    bitArray // marks the low bits of values, so few keys need a search
}

// sipBatch holds keys of one padded width, in groups of width rows.
type sipBatch struct {
	width int
	rows  []sipRow
}

// NewMatcher returns a matcher for a copy of keys.
func NewMatcher(keys [][]byte) *Matcher {
	counts := map[int]int{}
	for _, key := range keys {
		counts[sipWords(len(key))]++
	}
	m := &Matcher{}
	rowsOf := map[int][]sipRow{}
	for width, count := range counts {
		rowsOf[width] = make([]sipRow, (count+sipLanes-1)/sipLanes*width)
		m.batches = append(m.batches, sipBatch{width, rowsOf[width]})
	}
	clear(counts)
	for _, key := range keys {
		width := sipWords(len(key))
		at := counts[width]
		counts[width]++
		group := rowsOf[width][at/sipLanes*width:][:width]
		for i := range group {
			// Spare lanes repeat the last key, which changes no answer.
			word := sipWord(key, i)
			for lane := at % sipLanes; lane < sipLanes; lane++ {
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
	return len(m.values) > 0 && m.find(newSipKey(key), true), nil
}

// MatchAll is like [Matcher.MatchAny], but reports whether every key may be in
// filter. With no keys that is true.
func (m *Matcher) MatchAll(key [16]byte, filter []byte) (bool, error) {
	if err := m.decode(filter); err != nil {
		return false, err
	}
	return !m.find(newSipKey(key), false), nil
}

func (m *Matcher) decode(filter []byte) error {
	n, data, err := cutCompactSize(filter)
	if err != nil {
		return err
	}
	codes := riceReader{data: data, shift: bip158Shift}
	if err := codes.checkCount(n); err != nil {
		return err
	}
	m.values = slices.Grow(m.values[:0], int(n))[:n]
	if err := codes.fill(m.values, n*bip158Modulus); err != nil {
		return err
	}
	if err := codes.finish(); err != nil {
		return err
	}
	size := uint64(1) << bits.Len64(max(32*n, 4096)-1)
	m.seen = bitArray{slices.Grow(m.seen.words[:0], int(size/64))[:size/64], size}
	clear(m.seen.words)
	for _, value := range m.values {
		m.seen.set(value & (size - 1))
	}
	return nil
}

// find reports whether there is a key whose presence in the filter equals want.
func (m *Matcher) find(key sipKey, want bool) bool {
	limit, seen := uint64(len(m.values))*bip158Modulus, m.seen
	for _, batch := range m.batches {
		for rows := batch.rows; len(rows) > 0; {
			hashes := m.hashes[:min(len(m.hashes), len(rows)/batch.width)]
			sipHashRows(key, rows, batch.width, hashes)
			rows = rows[len(hashes)*batch.width:]
			for i := range hashes {
				for _, hash := range &hashes[i] {
					value := reduce(hash, limit)
					present := seen.has(value & (seen.size - 1))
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
