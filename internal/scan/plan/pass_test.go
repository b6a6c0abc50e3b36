package plan

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/scan/cohort"
	"github.com/spvnode/spvnode/internal/scan/coverage"
)

func TestChoose(t *testing.T) {
	const tip = 1000
	lacks := func(name string, from, to int32, begun bool) opening {
		return opening{Cohort: &cohort.Cohort{Wallet: name}, open: []coverage.Range{{From: from, To: to}}, leads: true, begun: begun}
	}
	follower := lacks("pruned", 700, tip, true)
	follower.leads = false
	for name, test := range map[string]struct {
		openings []opening
		from, to int32
		wallets  string
	}{
		"the tip goes first":            {[]opening{lacks("old", 200, tip, true), lacks("shop", tip, tip, true)}, tip, tip, "old shop "},
		"a young wallet does not wait":  {[]opening{lacks("old", 200, tip, true), lacks("new", 990, tip, false)}, 990, tip, "old new "},
		"others join a pass from below": {[]opening{lacks("a", 1, tip, false), lacks("b", 500, tip, false)}, 1, 499, "a "},
		"a pass ends where one is done": {[]opening{lacks("a", 1, 300, false), lacks("b", 1, 600, false)}, 1, 300, "a b "},
		"no pass above unsearched ones": {[]opening{follower, lacks("b", 1, 600, false)}, 1, 600, "b "},
	} {
		p, ok := choose(test.openings, tip)
		wallets := ""
		for _, c := range p.cohorts {
			wallets += c.Wallet + " "
		}
		require.True(t, ok, name)
		require.Equal(t, coverage.Range{From: test.from, To: test.to}, p.Range, name)
		require.Equal(t, test.wallets, wallets, name)
	}
	_, ok := choose([]opening{follower}, tip)
	require.False(t, ok)
}
