package bip37

import (
	"slices"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// A job is an assignment under way. Its range is what has yet to be reported.
type job struct {
	source.Assignment
	filters *filters

	// These have an entry for each part.
	asked []int32 // the highest block asked about
	done  []int32 // the highest block up to which all answers count

	matched map[txID]bool // the matches so far; nil unless there are several parts
}

func newJob(a source.Assignment, f *filters) *job {
	j := &job{Assignment: a, filters: f}
	j.asked = slices.Repeat([]int32{a.From - 1}, f.parts())
	j.done = slices.Clone(j.asked)
	if f.parts() > 1 {
		j.matched = make(map[txID]bool)
	}
	return j
}

// giveUp leaves nothing to report.
func (j *job) giveUp() { j.To = j.From - 1 }

// skipTo gives up the blocks below height.
func (j *job) skipTo(height int32) {
	j.From = min(height, j.To+1)
	for part := range j.asked {
		j.asked[part] = max(j.asked[part], j.From-1)
		j.done[part] = max(j.done[part], j.From-1)
	}
}

// redoAbove has a part asked about again above height.
func (j *job) redoAbove(part int, height int32) {
	j.done[part] = max(min(j.done[part], height), j.From-1)
	j.asked[part] = j.done[part]
}

// noteAnswer takes the answer about a block under a part. If it does not count, that
// block and those above it are asked about again.
func (j *job) noteAnswer(part int, height int32, counts bool) {
	if !j.Contains(height) || height != j.done[part]+1 {
		return // it was asked before the job went back
	}
	if !counts {
		j.redoAbove(part, height-1)
		return
	}
	j.done[part] = height
	j.asked[part] = max(j.asked[part], height)
}

// takeSearched returns the blocks that are newly answered under every part.
func (j *job) takeSearched() coverage.Range {
	searched := coverage.Between(j.From, min(slices.Min(j.done), j.To))
	j.From += int32(searched.Len())
	return searched
}

// nextPart stays with the loaded part while that has blocks left to ask about.
func (j *job) nextPart(loaded *loadedFilter) (part int, ok bool) {
	if j.Len() == 0 {
		return 0, false
	}
	if loaded != nil && loaded.filters == j.filters && j.asked[loaded.part] < j.To {
		return loaded.part, true
	}
	part = slices.IndexFunc(j.asked, func(asked int32) bool { return asked < j.To })
	return part, part >= 0
}
