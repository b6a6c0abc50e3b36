package coverage

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/stretchr/testify/require"
)

var everywhere = Above(0)

func offer(peer string, methods Method, heights Range) Available {
	return Available{peer, methods, heights}
}

func TestMissing(t *testing.T) {
	var c Coverage
	two := Policy{Want: 2}
	c.Add(Range{1, 10}, []Answer{{"a", Merkle}, {"b", Merkle}}, two)
	c.Add(Range{11, 20}, []Answer{{"a", Merkle}}, two)
	c.Add(Range{21, 30}, []Answer{{"a", Filter}}, two)
	c.Add(Range{31, 40}, []Answer{{Method: Whole}}, two)
	for name, test := range map[string]struct {
		policy Policy
		want   []Range
	}{
		"nobody on offer": {two, []Range{{41, 50}}},
		"an old witness": {
			Policy{Want: 2, Available: []Available{offer("a", Merkle|Filter, everywhere)}},
			[]Range{{41, 50}},
		},
		"a second peer at last": {
			Policy{Want: 2, Available: []Available{offer("c", Filter, everywhere)}},
			[]Range{{11, 30}, {41, 50}},
		},
		"a pruned second peer": {
			Policy{Want: 2, Available: []Available{offer("c", Merkle, Above(25))}},
			[]Range{{26, 30}, {41, 50}},
		},
		"a peer with no method": {Policy{Want: 2, Available: []Available{offer("c", 0, everywhere)}}, []Range{{41, 50}}},
		"one witness wanted": {
			Policy{Want: 1, Least: 1, Available: []Available{offer("c", Merkle, everywhere)}},
			[]Range{{41, 50}},
		},
		"two demanded":          {Policy{Want: 2, Least: 2}, []Range{{11, 30}, {41, 50}}},
		"three demanded":        {Policy{Want: 3, Least: 3}, []Range{{1, 30}, {41, 50}}},
		"whole blocks demanded": {Policy{Want: 2, Whole: true}, []Range{{1, 30}, {41, 50}}},
		"an audit":              {Policy{Want: 2, Audit: true}, []Range{{1, 20}, {41, 50}}},
		"two ways if alone": {
			Policy{Want: 2, BothMethods: true, Available: []Available{offer("a", Filter, everywhere)}},
			[]Range{{11, 20}, {41, 50}},
		},
	} {
		require.Equal(t, test.want, Missing(c.Runs, test.policy, Range{1, 50}), name)
	}
}

// A model keeps every word for every block.
type model [200]map[Answer]bool

func (m *model) each(r Range, f func(words map[Answer]bool)) {
	for h := max(r.From, 0); h <= r.To && int(h) < len(m); h++ {
		if m[h] == nil {
			m[h] = make(map[Answer]bool)
		}
		f(m[h])
	}
}

// requireBorneOut fails if runs claim more for a block than was really said of it.
func (m *model) requireBorneOut(t *testing.T, runs Runs, from int32, story string) {
	t.Helper()
	for h := from; int(h) < len(m); h++ {
		e := runs.At(h)
		peers := map[string]bool{}
		methods := Method(0)
		for w := range m[h] {
			methods |= w.Method
			if e.Names(w.Peer, AnyMethod) {
				peers[w.Peer] = true
			}
		}
		if !methods.Has(Whole) && (e.Whole || e.PeerCount() > len(peers) || (len(e.Filter) > 0 && !methods.Has(Filter))) {
			t.Fatalf("%s: block %d has %+v, but was given %v", story, h, e, m[h])
		}
	}
}

func randomLife(random *rand.Rand, policy Policy, after func(Coverage, *model)) (c Coverage, m *model) {
	m = new(model)
	for range 400 {
		from := random.Int32N(int32(len(m)))
		r := Range{from, min(from+random.Int32N(4), int32(len(m)-1))}
		peer := fmt.Sprint("peer", random.IntN(5))
		switch n := random.IntN(200); {
		case n == 0:
			c.RemovePeer(peer, AnyMethod)
			m.each(Above(-1), func(words map[Answer]bool) {
				delete(words, Answer{peer, Merkle})
				delete(words, Answer{peer, Filter})
			})
		case n < 4:
			c.Clear(r)
			m.each(r, func(words map[Answer]bool) { clear(words) })
		default:
			w := Answer{peer, Merkle}
			if n < 20 {
				w.Method = Filter
			} else if n < 28 {
				w = Answer{Method: Whole}
			}
			c.Add(r, []Answer{w}, policy)
			m.each(r, func(words map[Answer]bool) { words[w] = true })
		}
		after(c, m)
	}
	return c, m
}

func TestCoverageNeverClaimsMoreThanWasSaid(t *testing.T) {
	pooled := 0
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 0))
		policy := Policy{Want: 1 + random.IntN(3)}
		story := fmt.Sprint("seed ", seed)
		first, firstModel := randomLife(random, policy, func(c Coverage, m *model) {
			require.True(t, c.Valid(), story)
			m.requireBorneOut(t, c.Runs, 0, story)
		})
		if slices.ContainsFunc(first.Runs, func(r Run) bool { return r.Merged() }) {
			pooled++
		}
		second, secondModel := randomLife(random, policy, func(Coverage, *model) {})
		joined := Join(first, second, 50, policy.Want)
		require.True(t, joined.Valid(), story)
		firstModel.requireBorneOut(t, joined.Runs, 0, story+", joined")
		secondModel.requireBorneOut(t, joined.Runs, 50, story+", joined")
	}
	require.Greater(t, pooled, 3, "runs were seldom pooled, so that went untested")
}

func TestSharedOutScanStaysSmallAndComplete(t *testing.T) {
	policy := Policy{Want: 2, Least: 2}
	for _, peer := range []string{"a", "b", "c", "d"} {
		policy.Available = append(policy.Available, offer(peer, Merkle, everywhere))
	}
	var c Coverage
	random := rand.New(rand.NewPCG(1, 0))
	for from := int32(1); from < 100_000; from += 10 {
		for _, i := range random.Perm(4)[:2] {
			c.Add(Range{from, from + 9}, []Answer{{policy.Available[i].Peer, Merkle}}, policy)
		}
		require.LessOrEqual(t, len(c.Runs), maxRuns+1)
	}
	require.Empty(t, Missing(c.Runs, policy, Range{1, 100_000}))

	// The pool cannot tell who is the third, so all three answer afresh.
	policy.Want = 3
	policy.Least = 3
	for _, peer := range []string{"a", "b", "c"} {
		require.Equal(t, []Range{{1, 1000}}, Missing(c.Runs, policy, Range{1, 1000}))
		c.Add(Range{1, 1000}, []Answer{{peer, Merkle}}, policy)
	}
	require.Empty(t, Missing(c.Runs, policy, Range{1, 1000}))
}

func filterChainOf(r Range, branch string) FilterChain {
	header := func(h int32) chainhash.Hash { return chainhash.HashH(fmt.Append(nil, branch, h)) }
	var headers []chainhash.Hash
	for h := r.From; h <= r.To; h++ {
		headers = append(headers, header(h))
	}
	return NewFilterChain(r.From, header(r.From-1), headers)
}

func chainRanges(c Coverage) (ranges []Range) {
	for _, s := range c.FilterChains {
		ranges = append(ranges, s.Range())
	}
	return ranges
}

func TestFilterChainsJoinOnlyWhereTheirHeadersLink(t *testing.T) {
	var c Coverage
	c.AddFilterChain(filterChainOf(Range{5001, 9000}, "true"))
	for from := int32(1); from < 5000; from += 1000 {
		c.AddFilterChain(filterChainOf(Range{from, from + 999}, "true"))
	}
	require.Equal(t, []Range{{1, 9000}}, chainRanges(c))
	require.Less(t, len(c.FilterChains[0].Headers), 30)

	c.AddFilterChain(filterChainOf(Range{9001, 9010}, "false"))
	require.Equal(t, []Range{{1, 9000}, {9001, 9010}}, chainRanges(c))
	c.Clear(Above(8999))
	require.Equal(t, []Range{{1, 8999}}, chainRanges(c))
	c.Clear(Range{100, 200})
	require.Empty(t, c.FilterChains, "the marks above a gap vouch for it")
}

func TestJoinKeepsAFilterChainOnlyAsFarAsItHoldsForBoth(t *testing.T) {
	old := Coverage{FilterChains: []FilterChain{filterChainOf(Range{1, 1030}, "true")}}
	require.Equal(t, []Range{{1, 1030}},
		chainRanges(Join(old, Coverage{FilterChains: []FilterChain{filterChainOf(Range{1025, 1030}, "true")}}, 1025, 2)))
	require.Equal(t, []Range{{1, 1024}},
		chainRanges(Join(old, Coverage{FilterChains: []FilterChain{filterChainOf(Range{1025, 1030}, "false")}}, 1025, 2)))
	require.Equal(t, []Range{{1, 1024}},
		chainRanges(Join(old, Coverage{FilterChains: []FilterChain{filterChainOf(Range{1027, 1030}, "true")}}, 1025, 2)))
}
