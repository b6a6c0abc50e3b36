// Package seals hears peers on blocks that were searched by other peers' compact
// filters. A filter header commits to every filter below it, so one small answer
// either vouches for a whole scan or shows from where it is in dispute.
package seals

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/cohort"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// maxOpinions bounds what is remembered of one peer's.
const maxOpinions = 256

// A Hearing is the questions put to all peers.
type Hearing struct {
	chain   source.Chain
	peers   *roster.Roster
	cohorts *cohort.Registry

	opinions map[*roster.Peer]map[coverage.Mark]opinion
	owed     source.Debts[coverage.Mark]
}

type opinion int

const (
	unasked opinion = iota
	abstains
	agrees
	dissents
)

// New returns a hearing on the cohorts' seals.
func New(chain source.Chain, peers *roster.Roster, cohorts *cohort.Registry) *Hearing {
	return &Hearing{chain: chain, peers: peers, cohorts: cohorts, opinions: make(map[*roster.Peer]map[coverage.Mark]opinion)}
}

// Owes reports whether p has a question to answer.
func (h *Hearing) Owes(p *roster.Peer) bool { return h.owed.Len(p) > 0 }

// Release forgets a peer that has gone.
func (h *Hearing) Release(p *roster.Peer) {
	delete(h.opinions, p)
	h.owed.Release(p)
}

// Receive reports whether a message answered a question.
func (h *Hearing) Receive(p *roster.Peer, msg wire.Message) bool {
	switch msg := msg.(type) {
	case *wire.MsgCFHeaders:
		if msg.FilterType != wire.GCSFilterRegular || len(msg.FilterHashes) != 1 {
			return false
		}
		mark, ok := h.owed.Pay(p, msg.StopHash)
		if ok && blockchain.HashMerkleBranches(msg.FilterHashes[0], &msg.PrevFilterHeader) == mark.Header {
			h.opinions[p][mark] = agrees
		} else if ok {
			h.opinions[p][mark] = dissents
		}
		return ok
	case *wire.MsgPong:
		marks, ok := h.owed.Pong(p, msg.Nonce)
		for _, mark := range marks {
			h.opinions[p][mark] = abstains
		}
		return ok
	}
	return false
}

// Hear asks p about the seals of blocks that it has not answered for, and enters
// its opinion in the coverage. It reports whether that changed.
func (h *Hearing) Hear(p *roster.Peer, policy coverage.Policy) (changed bool) {
	h.owed.FenceSilence(h.peers)
	for _, c := range h.cohorts.All() {
		for _, seal := range c.Seals {
			if h.Owes(p) {
				return changed
			}
			changed = h.hear(p, c, seal, policy) || changed
		}
	}
	return changed
}

func (h *Hearing) hear(p *roster.Peer, c *cohort.Cohort, seal coverage.Seal, policy coverage.Policy) (changed bool) {
	unheard := func(e coverage.Evidence) bool { return e.Searched() && !e.Whole && !e.Names(p.Addr, coverage.Filter) }
	adds := func(e coverage.Evidence) bool { return policy.Adds(e, p.Addr, coverage.Filter) }
	if len(c.Runs.Where(seal.Range(), unheard))+len(c.Runs.Where(seal.Range(), adds)) == 0 {
		return false
	}
	agreed, disputed, ok := h.weigh(p, seal)
	if !ok {
		return false
	}
	for _, r := range c.Runs.Where(coverage.Range{From: seal.From, To: agreed}, adds) {
		c.Add(r, []coverage.Word{{Peer: p.Addr, Method: coverage.Filter}}, policy)
		changed = true
	}
	// Where the policy wants its word anyway, it will be asked for its own filters.
	outvoted := c.Runs.Where(coverage.Range{From: agreed + 1, To: disputed.Height}.Within(p.Span()),
		func(e coverage.Evidence) bool { return unheard(e) && !adds(e) })
	if len(outvoted) == 0 {
		return changed
	}
	again := coverage.Range{From: outvoted[0].From, To: outvoted[len(outvoted)-1].To}
	if !p.Named && h.agreeing(disputed) >= 2 || !p.MayRollBack(again.Len()) {
		h.opinions[p][disputed] = abstains
		return changed
	}
	h.peers.Notices.Add(fmt.Sprintf("peer %s contradicts the stored filter headers: scanning again from where they agree", p.Addr))
	c.Clear(again)
	return true
}

// weigh returns the height up to which p agrees with a seal, and the highest mark
// that it dissents from, if any. It reports false if p had to be asked first.
func (h *Hearing) weigh(p *roster.Peer, seal coverage.Seal) (agreed int32, disputed coverage.Mark, ok bool) {
	for i, mark := range slices.Backward(seal.Marks) {
		if mark.Height > p.Span().To {
			continue
		}
		switch h.opinions[p][mark] {
		case unasked:
			if disputed.Height == 0 {
				h.ask(p, mark)
			} else { // one by one, they would take a round trip each
				h.ask(p, seal.Marks[:i+1]...)
			}
			return 0, disputed, false
		case abstains:
			return seal.From - 1, coverage.Mark{}, true
		case agrees:
			return mark.Height, disputed, true
		}
		if disputed.Height == 0 {
			disputed = mark
		}
	}
	return seal.From - 1, disputed, true
}

func (h *Hearing) ask(p *roster.Peer, marks ...coverage.Mark) {
	if h.opinions[p] == nil || len(h.opinions[p]) >= maxOpinions {
		h.opinions[p] = make(map[coverage.Mark]opinion)
	}
	for _, mark := range marks {
		hash := h.chain.Hash(mark.Height)
		h.owed.Add(p, hash, mark)
		p.Send(wire.NewMsgGetCFHeaders(wire.GCSFilterRegular, uint32(mark.Height), &hash))
	}
}

func (h *Hearing) agreeing(mark coverage.Mark) (n int) {
	for _, opinions := range h.opinions {
		if opinions[mark] == agrees {
			n++
		}
	}
	return n
}
