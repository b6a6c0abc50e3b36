package scan

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/scan/coverage"
)

func TestCoverageOfRelease010(t *testing.T) {
	const never = `2147483647`
	offers := func(peers ...string) (offers []coverage.Available) {
		for _, peer := range peers {
			offers = append(offers,
				coverage.Available{Peer: peer, Methods: coverage.Merkle | coverage.Filter, Range: coverage.Above(0)})
		}
		return offers
	}
	const (
		checked = `{"witnesses": [{"peers": ["a", "b"], "from": 1}], "unaudited": 1}`
		alone   = `{"witnesses": [{"peers": ["a", "b"], "from": 1}, {"peers": ["a"], "from": 61}], "unaudited": 1}`
	)
	for name, test := range map[string]struct {
		state   string
		policy  coverage.Policy
		missing []coverage.Range
	}{
		"other peers":        {checked, coverage.Policy{Want: 2, Available: offers("c", "d")}, nil},
		"full mode":          {checked, coverage.Policy{Want: 2, Whole: true}, nil},
		"an audit":           {checked, coverage.Policy{Want: 2, Audit: true, Available: offers("c")}, nil},
		"three witnesses":    {checked, coverage.Policy{Want: 3, Least: 3}, nil},
		"scanned whole":      {`{"unaudited": ` + never + `}`, coverage.Policy{Want: 2, Available: offers("c")}, nil},
		"the same lone peer": {alone, coverage.Policy{Want: 2, Available: offers("a")}, nil},
		"a second peer": {
			alone,
			coverage.Policy{Want: 2, Available: offers("a", "c")},
			[]coverage.Range{{From: 61, To: 100}},
		},
		"full mode after one": {alone, coverage.Policy{Want: 2, Whole: true}, []coverage.Range{{From: 61, To: 100}}},
		"a convicted lone peer": {
			`{"witnesses": [{"peers": [], "from": 31}], "unaudited": 1}`,
			coverage.Policy{Want: 2},
			[]coverage.Range{{From: 31, To: 100}},
		},
		"lone peers taking turns": {
			`{"witnesses": [{"peers": ["a"], "from": 1}, {"peers": ["b"], "from": 51}], "unaudited": 1}`,
			coverage.Policy{Want: 2, Least: 2},
			[]coverage.Range{{From: 1, To: 100}},
		},
	} {
		var old stateV1
		require.NoError(t, json.Unmarshal([]byte(test.state), &old))
		c := old.coverage(100)
		c.Raise(test.policy)
		require.True(t, c.Valid(), name)
		require.Equal(t, test.missing, coverage.Missing(c.Runs, test.policy, coverage.Range{From: 1, To: 100}), name)
		require.False(t, c.Runs.At(101).Searched(), name)
	}
}

func TestLonePeerOfRelease010AnswersOnlyForBlocksThatWereSurelyItsOwn(t *testing.T) {
	var old stateV1
	require.NoError(t, json.Unmarshal([]byte(`{"witnesses": [
		{"peers": ["a"], "from": 1}, {"peers": ["a", "b"], "from": 31}, {"peers": ["b", "c"], "from": 61}
	], "unaudited": 1}`), &old))
	c := old.coverage(100)
	policy := coverage.Policy{Want: 3, Least: 3}
	require.False(t, c.Runs.At(60).Merged(), "a has answered for this block, whoever else did")
	require.True(t, c.Runs.At(61).Merged(), "a would be blamed for what b and c left out")

	all := coverage.Range{From: 1, To: 100}
	c.Add(all, []coverage.Answer{{Peer: "b", Method: coverage.Merkle}, {Peer: "c", Method: coverage.Merkle}}, policy)
	require.Equal(t, []coverage.Range{{From: 61, To: 100}}, coverage.Missing(c.Runs, policy, all))
}

func TestStateThatIsOutOfOrderIsRefused(t *testing.T) {
	for _, data := range []string{
		`{"version": 4}`, `[`, `{"version": 2, "cohorts": [null]}`,
		`{"version": 2, "cohorts": [{"runs": [{"from": 5, "to": 9, "whole": true}, {"from": 1, "to": 2, "whole": true}]}]}`,
		`{"version": 2, "cohorts": [{"seals": [{"from": 1}]}]}`,
	} {
		_, err := decodeState([]byte(data), 0, nil)
		require.ErrorContains(t, err, "the stored scan state", data)
	}
}
