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

	// For each part: the highest block asked about, and the highest up to which
	// all answers count.
	asked, done []int32

	named map[txID]bool // the matches so far, if there are several parts
}

func newJob(a source.Assignment, f *filters) *job {
	j := &job{Assignment: a, filters: f, asked: slices.Repeat([]int32{a.From - 1}, f.parts())}
	if j.done = slices.Clone(j.asked); f.parts() > 1 {
		j.named = make(map[txID]bool)
	}
	return j
}

// end gives up what is left.
func (j *job) end() { j.To = j.From - 1 }

// skipTo gives up the blocks below height.
func (j *job) skipTo(height int32) {
	j.From = min(height, j.To+1)
	for part := range j.asked {
		j.asked[part], j.done[part] = max(j.asked[part], j.From-1), max(j.done[part], j.From-1)
	}
}

// redo has a part asked about again above height.
func (j *job) redo(part int, height int32) {
	j.done[part] = max(min(j.done[part], height), j.From-1)
	j.asked[part] = j.done[part]
}

// report returns the blocks that are newly answered under every part.
func (j *job) report() coverage.Range {
	r := coverage.Range{From: j.From, To: min(slices.Min(j.done), j.To)}
	j.From += int32(r.Len())
	return r
}

// nextPart stays with the loaded part while that has blocks left to ask about.
func (j *job) nextPart(loaded *session) (part int, ok bool) {
	if j.Len() == 0 {
		return 0, false
	}
	if loaded != nil && loaded.filters == j.filters && j.asked[loaded.part] < j.To {
		return loaded.part, true
	}
	part = slices.IndexFunc(j.asked, func(asked int32) bool { return asked < j.To })
	return part, part >= 0
}
