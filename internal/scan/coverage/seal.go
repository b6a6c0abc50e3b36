package coverage

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
)

// A Seal says that the blocks from From up to each of its marks were searched by
// the compact filters that the mark commits to. A peer that has the same filter
// header there vouches for them all, and one that has another disputes some.
type Seal struct {
	From   int32          `json:"from"`
	Before chainhash.Hash `json:"before"` // the filter header below From
	Marks  []Mark         `json:"marks"`  // by height; never empty
}

// A Mark is a block's filter header (BIP157).
type Mark struct {
	Height int32          `json:"height"`
	Header chainhash.Hash `json:"header"`
}

// maxSeals bounds what is stored. To lose a seal costs only a download.
const maxSeals = 4

func (s Seal) last() Mark { return s.Marks[len(s.Marks)-1] }

func (s Seal) start() Mark { return Mark{s.From - 1, s.Before} }

// Range returns the heights that the seal commits to.
func (s Seal) Range() Range { return Range{s.From, s.last().Height} }

// below returns the seal without its marks from height on, if any are left.
func (s Seal) below(height int32) (Seal, bool) {
	s.Marks = slices.DeleteFunc(slices.Clone(s.Marks), func(m Mark) bool { return m.Height >= height })
	return s, len(s.Marks) > 0
}

// followedBy joins two seals. Older marks thin out: two stay for each power of two.
func (s Seal) followedBy(next Seal) Seal {
	top := next.last().Height
	s.Marks = slices.DeleteFunc(slices.Concat(s.Marks, next.Marks), func(m Mark) bool {
		return (top-m.Height)/4 >= m.Height&-m.Height
	})
	return s
}

// NewSeal seals the blocks from a height on, given the filter header below them
// and their own.
func NewSeal(from int32, before chainhash.Hash, headers []chainhash.Hash) Seal {
	s := Seal{From: from, Before: before}
	for i, header := range headers {
		if height := from + int32(i); int32(len(headers)-1-i)/4 < height&-height {
			s.Marks = append(s.Marks, Mark{height, header})
		}
	}
	return s
}

// sealsOutside returns what is left of seals once r is no longer searched.
func sealsOutside(seals []Seal, r Range) (left []Seal) {
	for _, s := range seals {
		ok := true
		if s.Range().Within(r).Len() > 0 {
			s, ok = s.below(r.From)
		}
		if ok {
			left = append(left, s)
		}
	}
	return left
}

// withSeal adds a seal in the place of any for the same heights.
func withSeal(seals []Seal, s Seal) []Seal {
	// A seal that already passes through the new one's end says as much and more.
	if slices.ContainsFunc(seals, func(old Seal) bool { return old.From <= s.From && slices.Contains(old.Marks, s.last()) }) {
		return seals
	}
	var apart []Seal
	for _, old := range sealsOutside(seals, s.Range()) {
		switch {
		case old.last() == s.start():
			s = old.followedBy(s)
		case s.last() == old.start():
			s = s.followedBy(old)
		default:
			apart = append(apart, old)
		}
	}
	if len(apart) >= maxSeals {
		slices.SortFunc(apart, func(a, b Seal) int { return b.Range().Len() - a.Range().Len() })
		apart = apart[:maxSeals-1]
	}
	return append(apart, s)
}
