package fuse

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/fault"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
)

// maxAttempts bounds the layouts tried; each works about nine times in ten.
const maxAttempts = 100

// cachedKeys is how many keys' sums fit in a processor's nearer caches.
const cachedKeys = 1 << 16

// Solution is an order in which the keys can be taken out of their cells such
// that each is, at its turn, alone in one. Filled in the opposite order, that
// cell gives the key any answer without disturbing those before.
type Solution struct {
	Layout
	// steps are spread keys. In place of its count, each says which of its three
	// cells is its own.
	steps []uint64
}

// Solve finds a solution for keys, which it leaves unchanged. Repeats count once.
func Solve(keys []uint64) (Solution, error) {
	if len(keys) > MaxKeys {
		return Solution{}, fmt.Errorf("%w: %d keys, and the limit is %d; split them", fault.ErrSize, len(keys), MaxKeys)
	}
	steps := make([]uint64, len(keys)+1)
	for attempt := range uint64(maxAttempts) {
		s := Solution{Layout: layoutFor(len(keys), attempt), steps: steps[:len(keys)]}
		if s.peel(s.sum(keys)) {
			return s, nil
		}
		// A repeated key is never alone. Looking for repeats only now keeps the
		// usual case fast.
		if attempt == 0 {
			if fewer := distinct(keys); len(fewer) < len(keys) {
				return Solve(fewer)
			}
		}
	}
	return Solution{}, fmt.Errorf("%w: the keys collide under %d hash seeds", fault.ErrSize, maxAttempts)
}

// Keys returns the number of distinct keys.
func (s *Solution) Keys() int { return len(s.steps) }

// sum returns the sum of the spread keys in each cell. Where one is alone, the
// sum is that key.
func (s *Solution) sum(keys []uint64) []uint64 {
	l := s.Layout
	spread := s.steps
	if len(keys) <= cachedKeys {
		for i, key := range keys {
			spread[i] = l.Spread(key)
		}
	} else {
		l.spreadInOrder(spread, keys)
	}
	sums := make([]uint64, l.Cells())
	for _, key := range spread {
		a, b, c, _ := l.Locate(key)
		sums[a] += key
		sums[b] += key
		sums[c] += key
	}
	return sums
}

// spreadInOrder sorts by the top bits, so that the keys reach their cells in one
// pass along the array.
func (l Layout) spreadInOrder(spread, keys []uint64) {
	const topBits = 8
	var next [1 << topBits]int
	for _, key := range keys {
		next[l.Spread(key)>>(64-topBits)]++
	}
	at := 0
	for i, count := range next {
		next[i] = at
		at += count
	}
	for _, key := range keys {
		key = l.Spread(key)
		spread[next[key>>(64-topBits)]] = key
		next[key>>(64-topBits)]++
	}
}

// alone returns 1 for the sum of one key, and else 0.
func alone(sum uint64) uint64 { return (sum&countMask + 1) >> countBits }

// peel takes keys out of sums, and reports whether it got them all. It works
// through the array a stretch at a time, to stay within the caches.
func (s *Solution) peel(sums []uint64) bool {
	const stretch = 1 << 13
	steps := s.steps[:len(s.steps)+1]
	done := 0
	wave := make([]uint32, min(stretch, len(sums)))
	var next []uint32
	for start := 0; start < len(sums); start += stretch {
		part := sums[start:min(start+stretch, len(sums))]
		found := uint64(0)
		wave = slices.Grow(wave[:0], len(part))[:len(part)]
		for i, sum := range part {
			wave[found] = uint32(start + i)
			found += alone(sum)
		}
		wave = wave[:found]
		for len(wave) > 0 {
			next, done = s.peelWave(sums, wave, next, steps, done)
			wave, next = next, wave
		}
	}
	// The count in a sum wraps at 32 keys, which only repeats bring together.
	// What is then taken for a key leaves its mark in the sums.
	var left uint64
	for _, sum := range sums {
		left |= sum
	}
	return done == len(s.steps) && left == 0
}

// peelWave takes out the key that is alone in each cell of wave, and returns the
// cells in which that leaves one alone. Whether a cell has been emptied since is
// a coin toss, so the loop does not branch on it: it takes out a key of zero.
func (l Layout) peelWave(sums []uint64, wave, next []uint32, steps []uint64, done int) ([]uint32, int) {
	next = slices.Grow(next[:0], 2*len(wave)+1)[:2*len(wave)+1]
	found := uint64(0)
	for _, cell := range wave {
		own := uint64(cell)
		key := sums[own]
		present := alone(key)
		key &= -present
		a, b, c, _ := l.Locate(key)
		// Since a < b < c, these pick the two that are not the key's own.
		notA := (a - own) >> 63
		isC := (b - own) >> 63
		first := b ^ (a^b)&-notA
		second := c ^ (b^c)&-isC
		sums[own] -= key
		sum := sums[first] - key
		sums[first] = sum
		next[found] = uint32(first)
		found += alone(sum) & present
		sum = sums[second] - key
		sums[second] = sum
		next[found] = uint32(second)
		found += alone(sum) & present
		steps[done] = key - notA - isC
		done += int(present)
		if done == len(steps) {
			return next[:0], done - 1
		}
	}
	return next[:found], done
}

// step returns step i's own cell, its other two, and its fingerprint.
func (s *Solution) step(i int) (own, first, second, fingerprint uint64) {
	a, b, c, fingerprint := s.Locate(s.steps[i] | countMask)
	cells := [...]uint64{a, b, c, a, b, c}
	which := ^s.steps[i] & 3
	return cells[which], cells[which+1], cells[which+2], fingerprint
}

// Fill returns cells of checkBits+valueBits bits, such that the three of each key
// XOR to its value and, above that, its fingerprint. Where there are values, keys
// are those that were solved, with no repeats.
func (s *Solution) Fill(checkBits, valueBits uint64, keys, values []uint64) bitset.Array {
	width := checkBits + valueBits
	cells := bitset.NewPadded(s.Cells() * width)
	if width == 8 && valueBits == 0 {
		for i := len(s.steps) - 1; i >= 0; i-- {
			own, first, second, fingerprint := s.step(i)
			*cells.Byte(own) = byte(fingerprint>>56) ^ *cells.Byte(first) ^ *cells.Byte(second)
		}
		return cells
	}
	valueIn := s.valuesByCell(keys, values)
	for i := len(s.steps) - 1; i >= 0; i-- {
		own, first, second, fingerprint := s.step(i)
		answer := fingerprint >> (64 - checkBits) << valueBits
		if valueIn != nil {
			answer |= valueIn[own]
		}
		cells.SetField(own*width, width, answer^cells.Field(first*width, width)^cells.Field(second*width, width))
	}
	return cells
}

// valuesByCell puts each key's value in its own cell, by peeling once more.
func (s *Solution) valuesByCell(keys, values []uint64) []uint64 {
	if values == nil {
		return nil
	}
	sums := make([]uint64, s.Cells())
	for i, key := range keys {
		a, b, c, _ := s.Locate(s.Spread(key))
		sums[a] ^= values[i]
		sums[b] ^= values[i]
		sums[c] ^= values[i]
	}
	for i := range s.steps {
		own, first, second, _ := s.step(i)
		sums[first] ^= sums[own]
		sums[second] ^= sums[own]
	}
	return sums
}

// distinct returns a copy of keys without the repeats.
func distinct(keys []uint64) []uint64 {
	kept := make([]uint64, 0, len(keys))
	// An open table of places in kept, from 1. The salt keeps chosen keys from
	// crowding one part of it, and changes nothing in the result.
	places := make([]uint32, 2*len(keys))
	salt := rand.Uint64()
	for _, key := range keys {
		at := hashing.Reduce(hashing.Uint64(key^salt), uint64(len(places)))
		for places[at] != 0 && kept[places[at]-1] != key {
			at++
			if at == uint64(len(places)) {
				at = 0
			}
		}
		if places[at] == 0 {
			kept = append(kept, key)
			places[at] = uint32(len(kept))
		}
	}
	return kept
}
