package plan

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/scan/coverage"
)

func TestChooseBatch(t *testing.T) {
	const tip = 1000
	lacks := func(id int, from, to int32, underWay bool) candidate {
		return candidate{
			Group:    &Group{ID: id},
			open:     []coverage.Range{coverage.Between(from, to)},
			mayLead:  true,
			underWay: underWay,
		}
	}
	follower := lacks(1, 700, tip, true)
	follower.mayLead = false
	search := lacks(2, 500, tip, false)
	search.Heights = search.open[0]
	search.JoinsEarly = true
	for name, test := range map[string]struct {
		candidates []candidate
		from, to   int32
		groups     []int
	}{
		"the tip goes first": {
			[]candidate{lacks(1, 200, tip, true), lacks(2, tip, tip, true)}, tip, tip, []int{1, 2},
		},
		"a young wallet does not wait": {
			[]candidate{lacks(1, 200, tip, true), lacks(2, 990, tip, false)}, 990, tip, []int{1, 2},
		},
		"others join from below":         {[]candidate{lacks(1, 1, tip, false), lacks(2, 500, tip, false)}, 1, 499, []int{1}},
		"a search joins early":           {[]candidate{lacks(1, 1, tip, false), search}, 1, tip, []int{1, 2}},
		"a batch ends where one is done": {[]candidate{lacks(1, 1, 300, false), lacks(2, 1, 600, false)}, 1, 300, []int{1, 2}},
		"none above unsearched blocks":   {[]candidate{follower, lacks(2, 1, 600, false)}, 1, 600, []int{2}},
	} {
		b, ok := chooseBatch(test.candidates, tip)
		require.True(t, ok, name)
		require.Equal(t, coverage.Between(test.from, test.to), b.Range, name)
		require.Equal(t, test.groups, b.groupIDs(), name)
	}
	_, ok := chooseBatch([]candidate{follower}, tip)
	require.False(t, ok)
}
