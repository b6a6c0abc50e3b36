package ledger

import (
	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"

	"github.com/spvnode/spvnode/internal/ledger/watchlist"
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

// A use is how firmly a payment shows that an address is in use, firmest first.
type use uint8

const (
	unused use = iota
	usedInBlock
	usedByUs       // in an unconfirmed transaction that we broadcast
	usedByStranger // in any other
)

func useOf(t *tx) use {
	switch {
	case t.block != nil:
		return usedInBlock
	case t.local:
		return usedByUs
	}
	return usedByStranger
}

// useCounts is the payments to one index, by use, counting from usedInBlock.
type useCounts [usedByStranger]uint32

// A usage applies the gap limit to a ranged branch.
type usage struct {
	branch   int
	counts   []useCounts // by index, up to the highest ever paid
	payments int

	confirmedEnd   uint32 // confirmed payments below this index count
	unconfirmedEnd uint32 // unconfirmed ones below this one do
	needed         uint32 // where the gap after the last address in use ends; a range may go further

	stale  bool // counts changed since the ends were worked out
	shrunk bool // and a confirmed payment went

	// These are made when the addresses are first listed.
	usualEnd uint32        // a lower bound on where a wallet with the usual gap limit stops
	paid     []paidAddress // in order
}

func (u *usage) addPayment(index uint32, how use) {
	if missing := int(index) + 1 - len(u.counts); missing > 0 {
		u.counts = append(u.counts, make([]useCounts, missing)...)
	}
	u.counts[index][how-usedInBlock]++
	u.payments++
}

func (u *usage) removePayment(index uint32, how use) {
	u.counts[index][how-usedInBlock]--
	u.payments--
	if how == usedInBlock {
		u.shrunk = true
	}
	if !u.used(index, usedByStranger) {
		u.usualEnd = 0
	}
}

// used reports whether index has a payment at least as firm as how.
func (u *usage) used(index uint32, how use) bool {
	if int(index) >= len(u.counts) {
		return false
	}
	for _, count := range u.counts[index][:how] {
		if count > 0 {
			return true
		}
	}
	return false
}

// afterLastUsed returns the index after the last used one within [from, to), or from.
func (u *usage) afterLastUsed(from, to uint32, how use) uint32 {
	for index := min(to, uint32(len(u.counts))); index > from; index-- {
		if u.used(index-1, how) {
			return index
		}
	}
	return from
}

// extend carries end on from payment to payment until gap indexes in a row are
// unused, or up to limit.
func (u *usage) extend(end, gap uint32, how use, limit uint32) uint32 {
	for end < limit {
		gapStart := u.afterLastUsed(end-min(gap, end), end, how)
		next := min(gapStart+gap, limit)
		if next <= end {
			break
		}
		end = next
	}
	return end
}

// measure works out the ends under the terms of w.
func (u *usage) measure(w wallet.Watch) {
	start := min(max(w.Range, w.Reserved+w.Gap), maxIndexes)
	if !u.shrunk {
		start = max(start, u.confirmedEnd)
	}
	u.confirmedEnd = u.extend(start, w.Gap, usedInBlock, maxIndexes)
	ownEnd := u.ownEnd(w.Gap)
	u.unconfirmedEnd = u.extend(ownEnd, w.Gap, usedByStranger, min(ownEnd+maxStrangerReach, maxIndexes))
	u.needed = min(u.afterLastUsed(w.Reserved, u.unconfirmedEnd, usedByStranger)+w.Gap, u.unconfirmedEnd)
	u.stale = false
	u.shrunk = false
}

// ownEnd returns where the gap will end once our own broadcasts are mined.
func (u *usage) ownEnd(gap uint32) uint32 { return u.extend(u.confirmedEnd, gap, usedByUs, maxIndexes) }

// endOfUsualGap returns where a wallet with the usual gap limit stops looking.
func (u *usage) endOfUsualGap() uint32 {
	const gap = watchlist.DefaultGap
	u.usualEnd = u.extend(max(u.usualEnd, gap), gap, usedByStranger, maxIndexes)
	return u.usualEnd
}

// wanted returns how many indexes to have derived. A range that lies far beyond
// the addresses in use is look-ahead enough.
func (u *usage) wanted(w wallet.Watch) uint32 {
	if u.unconfirmedEnd <= w.Derived {
		return w.Derived
	}
	atStart := max(w.Gap, w.Range)
	grownBy := uint64(u.unconfirmedEnd - min(atStart, u.unconfirmedEnd))
	ahead := uint64(u.needed) + lookAhead + (growthFactor-1)*grownBy
	return uint32(min(max(ahead, uint64(u.unconfirmedEnd)), maxIndexes))
}

// withinGap reports whether a payment of t to index is within the gap limit.
func (u *usage) withinGap(index uint32, t *tx) bool {
	if t.block != nil {
		return index < u.confirmedEnd
	}
	return index < u.unconfirmedEnd
}

// widestStep returns the least gap limit that leads from the start to every used index.
func (u *usage) widestStep(how use) uint32 {
	var widest, gapStart uint32
	for index := range uint32(len(u.counts)) {
		if u.used(index, how) {
			widest = max(widest, index+1-gapStart)
			gapStart = index + 1
		}
	}
	return widest
}
