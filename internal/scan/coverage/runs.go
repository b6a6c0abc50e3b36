package coverage

import "iter"

// A Run is neighbouring blocks with the same evidence.
type Run struct {
	Range
	Evidence
}

// Runs are in order of height and do not overlap. Blocks between them have not
// been searched. Changes return new runs and leave the old ones as they were.
type Runs []Run

// Over yields the parts that make up r with their evidence, unsearched ones too.
func (runs Runs) Over(r Range) iter.Seq2[Range, Evidence] {
	return func(yield func(Range, Evidence) bool) {
		next := r.From
		for i := range runs {
			part := runs[i].Intersect(r)
			if part.Len() == 0 {
				continue
			}
			if next < part.From && !yield(Between(next, part.From-1), Evidence{}) {
				return
			}
			if !yield(part, runs[i].Evidence) {
				return
			}
			next = part.To + 1
		}
		if next <= r.To {
			yield(Between(next, r.To), Evidence{})
		}
	}
}

// At returns the evidence for one block.
func (runs Runs) At(height int32) Evidence {
	for i := range runs {
		if runs[i].Contains(height) {
			return runs[i].Evidence
		}
	}
	return Evidence{}
}

// Where returns the parts of r whose evidence passes test.
func (runs Runs) Where(r Range, test func(Evidence) bool) []Range {
	var found []Range
	for part, e := range runs.Over(r) {
		if test(e) {
			found = extend(found, part)
		}
	}
	return found
}

// Unsearched returns the parts of r that have no evidence.
func (runs Runs) Unsearched(r Range) []Range {
	return runs.Where(r, func(e Evidence) bool { return !e.Searched() })
}

// An AnsweredRange is one peer's answer about each block of a range.
type AnsweredRange struct {
	Range
	Answer
}

// With adds answers in their order. want is [Policy.Want].
func (runs Runs) With(want int, answers ...AnsweredRange) Runs {
	if len(answers) == 0 {
		return runs
	}
	changed := make(Runs, 0, len(runs)+len(answers)+1)
	for rest, before := range runs.Over(Above(-1)) {
		for rest.Len() > 0 {
			// The part ends where the next answer begins or ends.
			part := rest
			e := before
			for i := range answers {
				a := &answers[i]
				if a.Contains(part.From) {
					part.To = min(part.To, a.To)
					e = e.with(a.Answer, want)
				} else if a.From > part.From {
					part.To = min(part.To, a.From-1)
				}
			}
			changed = changed.followedBy(part, e)
			rest.From = part.To + 1
		}
	}
	return changed
}

// change replaces the evidence within r.
func (runs Runs) change(r Range, replace func(Evidence) Evidence) Runs {
	if r.Len() == 0 {
		return runs
	}
	changed := make(Runs, 0, len(runs)+2)
	for part, e := range runs.Over(Below(r.From)) {
		changed = changed.followedBy(part, e)
	}
	for part, e := range runs.Over(r) {
		changed = changed.followedBy(part, replace(e))
	}
	for part, e := range runs.Over(Above(r.To)) {
		changed = changed.followedBy(part, e)
	}
	return changed
}

// followedBy appends a run in place, or lengthens the last one.
func (runs Runs) followedBy(r Range, e Evidence) Runs {
	if !e.Searched() {
		return runs
	}
	last := len(runs) - 1
	if last >= 0 && runs[last].To+1 == r.From && runs[last].equal(e) {
		runs[last].To = r.To
		return runs
	}
	return append(runs, Run{Range: r, Evidence: e})
}

// maxRuns is how many runs are kept apart. Peers that share a scan between them
// would otherwise leave one for every few blocks.
const maxRuns = 48

// compacted joins neighbours that already meet the policy, once there are too many runs.
func (runs Runs) compacted(policy Policy) Runs {
	if len(runs) <= maxRuns {
		return runs
	}
	joined := append(make(Runs, 0, len(runs)), runs[0])
	for _, run := range runs[1:] {
		last := &joined[len(joined)-1]
		if both, ok := joinRuns(*last, run, policy); ok {
			*last = both
		} else {
			joined = append(joined, run)
		}
	}
	return joined
}

// joinRuns returns one run in place of two, if that would leave nothing missing.
func joinRuns(lower, upper Run, policy Policy) (Run, bool) {
	if lower.To+1 != upper.From {
		return Run{}, false
	}
	both := Run{Range: Between(lower.From, upper.To), Evidence: lower.Evidence}
	fewWholeBlocks := upper.Whole && upper.Len() < lower.Len()
	if !fewWholeBlocks && !lower.equal(upper.Evidence) {
		merged, ok := merge(lower.Evidence, upper.Evidence, policy.Want)
		if !ok {
			return Run{}, false
		}
		both.Evidence = merged
	}
	return both, len(policy.appendMissing(nil, both.Range, both.Evidence)) == 0
}
