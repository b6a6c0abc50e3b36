package ledger

import (
	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"

	"github.com/spvnode/spvnode/wallet"
)

const (
	// Scripts derived late cost a scan from the birthday, so a branch starts well
	// ahead of its gap and grows geometrically.
	lookAhead    = 180
	growthFactor = 3

	// Anyone can invent a pending payment, so those that we did not broadcast
	// carry the gap limit at most this much further.
	maxStrangerReach = 1000

	maxIndexes = hdkeychain.HardenedKeyStart
)

// A use is how firmly a payment shows that an address is in use.
type use uint8

const (
	unused use = iota
	usedInBlock
	usedByUs // in an unconfirmed transaction that we broadcast
	usedByStranger
)

// A usage applies the gap limit to a ranged branch.
type usage struct {
	branch   int
	counts   [][usedByStranger]uint32 // payments by index and use, up to the highest ever paid
	payments int

	reach            uint32 // confirmed payments below this index count
	unconfirmedReach uint32 // unconfirmed ones below this one do
	front            uint32 // where the gap after the last address in use ends

	stale  bool // counts changed since the reaches were worked out
	shrunk bool // and a confirmed payment went
}

func (u *usage) tally(index uint32, how use, sign int) {
	if missing := int(index) + 1 - len(u.counts); missing > 0 {
		u.counts = append(u.counts, make([][usedByStranger]uint32, missing)...)
	}
	u.counts[index][how-1] += uint32(sign)
	u.payments += sign
	u.shrunk = u.shrunk || sign < 0 && how == usedInBlock
}

// used reports whether index has a payment at least as firm as how.
func (u *usage) used(index uint32, how use) bool {
	if int(index) < len(u.counts) {
		for _, count := range u.counts[index][:how] {
			if count > 0 {
				return true
			}
		}
	}
	return false
}

// after returns the index after the last used one within [from, to), or from.
func (u *usage) after(from, to uint32, how use) uint32 {
	for index := min(to, uint32(len(u.counts))); index > from; index-- {
		if u.used(index-1, how) {
			return index
		}
	}
	return from
}

// extend carries reach on from payment to payment until gap indexes in a row
// are unused, or up to limit.
func (u *usage) extend(reach, gap uint32, how use, limit uint32) uint32 {
	for reach < limit {
		next := min(u.after(reach-min(gap, reach), reach, how)+gap, limit)
		if next <= reach {
			break
		}
		reach = next
	}
	return reach
}

// measure works out the reaches under the terms of w.
func (u *usage) measure(w wallet.Watch) {
	start := min(max(w.Range, w.Reserved+w.Gap), maxIndexes)
	if !u.shrunk {
		start = max(start, u.reach)
	}
	u.reach = u.extend(start, w.Gap, usedInBlock, maxIndexes)
	own := u.extend(u.reach, w.Gap, usedByUs, maxIndexes)
	u.unconfirmedReach = u.extend(own, w.Gap, usedByStranger, min(own+maxStrangerReach, maxIndexes))
	u.front = min(u.after(w.Reserved, u.unconfirmedReach, usedByStranger)+w.Gap, u.unconfirmedReach)
	u.stale, u.shrunk = false, false
}

// wanted returns how many indexes to have derived. A range that lies far beyond
// the addresses in use is look-ahead enough.
func (u *usage) wanted(w wallet.Watch) uint32 {
	if u.unconfirmedReach <= w.Derived {
		return w.Derived
	}
	beyondStart := uint64(u.unconfirmedReach - min(max(w.Gap, w.Range), u.unconfirmedReach))
	ahead := uint64(u.front) + lookAhead + (growthFactor-1)*beyondStart
	return uint32(min(max(ahead, uint64(u.unconfirmedReach)), maxIndexes))
}

// reaches reports whether a payment of t to index is within the gap limit.
func (u *usage) reaches(index uint32, t *tx) bool {
	return index < u.reach || t.block == nil && index < u.unconfirmedReach
}
