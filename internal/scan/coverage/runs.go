package coverage

import (
	"iter"
	"math"
	"slices"
)

// Never is a height above every block.
const Never int32 = math.MaxInt32 - 1

// A Range is the heights from From to To, both included.
type Range struct {
	From int32 `json:"from"`
	To   int32 `json:"to"`
}

// Above returns all heights above the given one.
func Above(height int32) Range { return Range{height + 1, Never} }

// Len returns the number of heights, which is 0 if To is below From.
func (r Range) Len() int { return max(int(r.To)-int(r.From)+1, 0) }

// Holds reports whether height is in the range.
func (r Range) Holds(height int32) bool { return r.From <= height && height <= r.To }

// Within returns the heights that are in both ranges.
func (r Range) Within(other Range) Range { return Range{max(r.From, other.From), min(r.To, other.To)} }

// A Run is neighbouring blocks with the same evidence.
type Run struct {
	Range
	Evidence
}

// Runs are in order of height and do not overlap. Blocks between them have not
// been searched. Changes return new runs and leave the old ones as they were.
type Runs []Run

// Over yields the stretches that make up r, unsearched ones too.
func (runs Runs) Over(r Range) iter.Seq2[Range, Evidence] {
	return func(yield func(Range, Evidence) bool) {
		next := r.From
		for _, run := range runs {
			part := run.Within(r)
			if part.Len() == 0 {
				continue
			}
			if next < part.From && !yield(Range{next, part.From - 1}, Evidence{}) || !yield(part, run.Evidence) {
				return
			}
			next = part.To + 1
		}
		if next <= r.To {
			yield(Range{next, r.To}, Evidence{})
		}
	}
}

// At returns the evidence for one block.
func (runs Runs) At(height int32) Evidence {
	if i := slices.IndexFunc(runs, func(run Run) bool { return run.Holds(height) }); i >= 0 {
		return runs[i].Evidence
	}
	return Evidence{}
}

// Where returns the stretches of r whose evidence passes test.
func (runs Runs) Where(r Range, test func(Evidence) bool) (found []Range) {
	for part, e := range runs.Over(r) {
		if test(e) {
			found = extend(found, part)
		}
	}
	return found
}

// extend adds r to ranges, none of which starts later.
func extend(ranges []Range, r Range) []Range {
	if last := len(ranges) - 1; last >= 0 && ranges[last].To+1 >= r.From {
		ranges[last].To = max(ranges[last].To, r.To)
		return ranges
	}
	return append(ranges, r)
}

// A Claim is a word about a range of blocks.
type Claim struct {
	Range
	Word
}

// With adds claims in their order, where want witnesses are wanted.
func (runs Runs) With(want int, claims ...Claim) Runs {
	if len(claims) == 0 {
		return runs
	}
	changed := make(Runs, 0, len(runs)+len(claims)+1)
	for rest, before := range runs.Over(Above(-1)) {
		for rest.Len() > 0 {
			part, e := rest, before
			for _, c := range claims {
				if c.Holds(part.From) {
					part.To, e = min(part.To, c.To), e.with(c.Word, want)
				} else if c.From > part.From {
					part.To = min(part.To, c.From-1)
				}
			}
			changed, rest.From = changed.followedBy(part, e), part.To+1
		}
	}
	return changed
}

func (runs Runs) change(r Range, to func(Evidence) Evidence) Runs {
	if r.Len() == 0 {
		return runs
	}
	changed := make(Runs, 0, len(runs)+2)
	for part, e := range runs.Over(Range{0, r.From - 1}) {
		changed = changed.followedBy(part, e)
	}
	for part, e := range runs.Over(r) {
		changed = changed.followedBy(part, to(e))
	}
	for part, e := range runs.Over(Above(r.To)) {
		changed = changed.followedBy(part, e)
	}
	return changed
}

// followedBy appends a run in place, or lengthens the last one.
func (runs Runs) followedBy(r Range, e Evidence) Runs {
	switch last := len(runs) - 1; {
	case !e.Searched():
		return runs
	case last >= 0 && runs[last].To+1 == r.From && runs[last].equal(e):
		runs[last].To = r.To
		return runs
	}
	return append(runs, Run{r, e})
}

// maxRuns is how many runs are kept apart. Peers that share a scan out between
// them would otherwise leave one for every few blocks.
const maxRuns = 48

// coarsened joins neighbours that the policy has no more wishes for, once there
// are too many runs.
func (runs Runs) coarsened(policy Policy) Runs {
	if len(runs) <= maxRuns {
		return runs
	}
	joined := Runs{runs[0]}
	for _, run := range runs[1:] {
		last := &joined[len(joined)-1]
		e, ok := pool(last.Evidence, run.Evidence, policy.Want)
		if run.Whole && run.Len() < last.Len() || last.equal(run.Evidence) {
			e, ok = last.Evidence, true
		}
		both := Range{last.From, run.To}
		if ok && last.To+1 == run.From && len(policy.missing(nil, both, e)) == 0 {
			*last = Run{both, e}
		} else {
			joined = append(joined, run)
		}
	}
	return joined
}
