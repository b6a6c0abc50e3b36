package plan

import (
	"cmp"
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
)

const (
	// loopSlack allows for our own time between an answer and the next request.
	loopSlack = 8 * time.Millisecond

	// Where there is a choice of peers, none gets more work than this, so that the
	// choice can soon be made again.
	reviewEvery = 250 * time.Millisecond

	// A peer that needs this long for a merkle block, and slowTotal for all, is
	// heard by its filter hashes if another peer can send the filters.
	slowAnswer = 50 * time.Millisecond
	slowTotal  = 20 * time.Second
)

// A hand is a peer that can be given work.
type hand struct {
	*roster.Peer
	span    coverage.Range
	methods coverage.Method
	depth   int

	// The crew does all that it can by BIP37; the other hands get what it cannot.
	inCrew bool
}

// trusty reports whether work can be left to the peer.
func trusty(p *roster.Peer) bool { return p.Reliable() && !p.Overdue() }

// A crew is the hands, quickest first.
type crew struct {
	hands []*hand

	// ahead is how far above the searched blocks a hand may start. It is 0 unless
	// blocks are shared out among more peers than must answer for each.
	ahead int32
}

// muster sorts the peers that can serve blocks. One that is yet to be measured
// counts as quick. left is how many blocks are missing, and byFilter whether
// compact filters are the better way to search them.
func muster(terms *Terms, left int, byFilter bool) (c crew) {
	for _, p := range terms.Peers.Peers() {
		if h := (&hand{Peer: p, span: p.Span(), methods: terms.MethodsOf(p)}); h.methods != 0 && h.span.Len() > 0 {
			c.hands = append(c.hands, h)
		}
	}
	slices.SortStableFunc(c.hands, func(a, b *hand) int { return cmp.Compare(a.PerAnswer(), b.PerAnswer()) })
	for _, h := range c.hands {
		per := h.PerAnswer()
		slow := per > slowAnswer && per*time.Duration(left) > slowTotal && slices.ContainsFunc(c.hands, func(other *hand) bool {
			return other.methods.Has(coverage.Filter) && other.PerAnswer() > 0 && 10*other.PerAnswer() < per
		})
		if h.methods.Has(coverage.Filter) && (byFilter || slow) && !terms.Audit {
			h.methods &^= coverage.Merkle
		}
	}
	return c
}

// form picks the crew for BIP37 and how much each hand may owe. Sharing blocks out
// makes a new coin void what the others have in flight, so each then gets just
// enough to stay busy, and it is done only if coins are at least coinGap apart.
func (c *crew) form(want int, lone bool, coinGap int32) {
	var able []*hand
	for _, h := range c.hands {
		if h.depth = h.DepthFor(source.WorkAhead, roster.Trial); lone {
			h.depth = h.DepthFor(source.WorkAhead, roster.FreshDepth)
		}
		if h.methods.Has(coverage.Merkle) && trusty(h.Peer) {
			able = append(able, h)
		}
	}
	size, total := min(want, len(able)), 0
	for size < len(able) && (able[size-1].PerAnswer() == 0 || able[size].PerAnswer() <= 4*able[size-1].PerAnswer()) {
		size++
	}
	for _, h := range able[:size] {
		total += h.DepthFor(loopSlack, roster.Trial)
	}
	horizon := reviewEvery
	if ahead := int32(total / want); size > want && ahead <= coinGap {
		c.ahead, horizon = 2*ahead, loopSlack
	} else {
		size = min(size, want)
	}
	for _, h := range able[:size] {
		if h.inCrew = true; len(able) > want {
			h.depth = h.DepthFor(horizon, roster.Trial)
		}
	}
}

func (c *crew) inCrew(p *roster.Peer) bool {
	return slices.ContainsFunc(c.hands, func(h *hand) bool { return h.Peer == p && h.inCrew })
}

// frontier returns the lowest block of heights that is unsearched and that a
// trusty hand can serve, or [coverage.Never].
func (c *crew) frontier(runs coverage.Runs, heights coverage.Range) int32 {
	for part, e := range runs.Over(heights) {
		lowest := coverage.Never
		for _, h := range c.hands {
			if servable := h.span.Within(part); !e.Searched() && servable.Len() > 0 && trusty(h.Peer) {
				lowest = min(lowest, servable.From)
			}
		}
		if lowest != coverage.Never {
			return lowest
		}
	}
	return coverage.Never
}
