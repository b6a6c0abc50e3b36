package coverage

import "math"

// Never is a height above every block.
const Never int32 = math.MaxInt32 - 1

// A Range is the heights from From to To, both included.
type Range struct {
	From int32 `json:"from"`
	To   int32 `json:"to"`
}

// Between returns the heights from one to the other, both included.
func Between(from, to int32) Range { return Range{From: from, To: to} }

// Above returns all heights above the given one.
func Above(height int32) Range { return Between(height+1, Never) }

// Below returns all heights below the given one.
func Below(height int32) Range { return Between(0, height-1) }

// Len returns the number of heights, which is 0 if To is below From.
func (r Range) Len() int { return max(int(r.To)-int(r.From)+1, 0) }

// Contains reports whether height is in the range.
func (r Range) Contains(height int32) bool { return r.From <= height && height <= r.To }

// Intersect returns the heights that are in both ranges.
func (r Range) Intersect(other Range) Range {
	return Between(max(r.From, other.From), min(r.To, other.To))
}

// First returns the lowest n heights of the range, or all if it has fewer.
func (r Range) First(n int) Range {
	if n < r.Len() {
		r.To = r.From + int32(n) - 1
	}
	return r
}

// Count returns the number of heights in ranges that do not overlap.
func Count(ranges []Range) int {
	count := 0
	for _, r := range ranges {
		count += r.Len()
	}
	return count
}

// Bounds returns the smallest range that contains ranges, which are in order.
// There must be at least one.
func Bounds(ranges []Range) Range { return Between(ranges[0].From, ranges[len(ranges)-1].To) }

// extend adds r to ranges, none of which starts later.
func extend(ranges []Range, r Range) []Range {
	last := len(ranges) - 1
	if last >= 0 && ranges[last].To+1 >= r.From {
		ranges[last].To = max(ranges[last].To, r.To)
		return ranges
	}
	return append(ranges, r)
}
