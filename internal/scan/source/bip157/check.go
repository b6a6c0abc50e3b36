package bip157

import (
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// maxReplies bounds what is remembered of one peer's filter headers.
const maxReplies = 256

// A HeaderCheck asks peers about blocks that are already searched by compact filters.
// A filter header commits to every filter below it, so one small reply either answers
// for a whole scan or shows from where it is in dispute.
type HeaderCheck struct {
	env      source.Env
	requests peers.Pending[chainhash.Hash]
	replies  map[*peers.Peer]*replies
}

// replies are the filter headers that one peer has given on this connection.
type replies struct {
	byBlock map[chainhash.Hash]chainhash.Hash // zero where it gave none
	order   []chainhash.Hash                  // oldest first
}

// An opinion is how a peer's filter header compares with a stored one.
type opinion int

const (
	unasked opinion = iota
	noReply
	agrees
	disagrees
)

// NewHeaderCheck returns a check that has asked nothing yet.
func NewHeaderCheck(env source.Env) *HeaderCheck {
	return &HeaderCheck{env: env, replies: make(map[*peers.Peer]*replies)}
}

// Awaits reports whether p has a question to answer.
func (c *HeaderCheck) Awaits(p *peers.Peer) bool { return c.requests.Len(p) > 0 }

// Release forgets a peer that has gone.
func (c *HeaderCheck) Release(p *peers.Peer) {
	delete(c.replies, p)
	c.requests.Release(p)
}

// Receive reports whether a message answered a question.
func (c *HeaderCheck) Receive(p *peers.Peer, msg wire.Message) bool {
	reply, ok := msg.(*wire.MsgCFHeaders)
	if !ok || reply.FilterType != wire.GCSFilterRegular || len(reply.FilterHashes) != 1 {
		return false
	}
	blockHash, ok := c.requests.Complete(p, reply.StopHash, nil)
	if ok {
		c.record(p, blockHash, blockchain.HashMerkleBranches(reply.FilterHashes[0], &reply.PrevFilterHeader))
	}
	return ok
}

// HandlePong notes the questions that p has skipped.
func (c *HeaderCheck) HandlePong(p *peers.Peer) {
	for _, blockHash := range c.requests.CancelSkipped(p) {
		c.record(p, blockHash, chainhash.Hash{})
	}
}

// noteHeader takes a filter header that p gave in the course of a scan.
func (c *HeaderCheck) noteHeader(p *peers.Peer, header coverage.FilterHeader) {
	if !p.Gone() {
		c.record(p, c.env.Chain.Hash(header.Height), header.Hash)
	}
}

func (c *HeaderCheck) record(p *peers.Peer, blockHash, filterHeader chainhash.Hash) {
	r := c.replies[p]
	if r == nil {
		r = &replies{byBlock: make(map[chainhash.Hash]chainhash.Hash)}
		c.replies[p] = r
	}
	if _, known := r.byBlock[blockHash]; !known {
		r.order = append(r.order, blockHash)
	}
	r.byBlock[blockHash] = filterHeader
	if len(r.order) > maxReplies {
		delete(r.byBlock, r.order[0])
		r.order = r.order[1:]
	}
}

func (c *HeaderCheck) opinionOf(p *peers.Peer, stored coverage.FilterHeader) opinion {
	r := c.replies[p]
	if r == nil {
		return unasked
	}
	given, known := r.byBlock[c.env.Chain.Hash(stored.Height)]
	switch {
	case !known:
		return unasked
	case given == chainhash.Hash{}:
		return noReply
	case given == stored.Hash:
		return agrees
	}
	return disagrees
}

// Check asks p about the filter chains of one of groupCount groups, and enters its
// replies in that group's coverage. It reports whether that changed.
func (c *HeaderCheck) Check(p *peers.Peer, cov *coverage.Coverage, groupCount int) (changed bool) {
	for _, chain := range cov.FilterChains {
		if c.Awaits(p) {
			break
		}
		if c.checkChain(p, cov, chain, groupCount) {
			changed = true
		}
	}
	return changed
}

func (c *HeaderCheck) checkChain(
	p *peers.Peer, cov *coverage.Coverage, chain coverage.FilterChain, groupCount int,
) (changed bool) {
	policy := c.env.Policy
	wantsAnswer := func(e coverage.Evidence) bool { return policy.Adds(e, p.Identity, coverage.Filter) }

	// A peer that had other headers all along says nothing new of the blocks that it
	// answered for. Any other peer may expose a lie, its own included.
	differedBefore := slices.Contains(chain.Differing, p.Identity)
	mayExposeLie := func(e coverage.Evidence) bool {
		return e.Searched() && !e.Whole && (!differedBefore || !e.Names(p.Identity, coverage.Filter))
	}
	worthAsking := func(e coverage.Evidence) bool { return wantsAnswer(e) || mayExposeLie(e) }
	if len(cov.Runs.Where(chain.Range(), worthAsking)) == 0 {
		return false
	}
	agreedTo, disputed, known := c.compare(p, chain)
	if !known {
		return false
	}
	answer := []coverage.Answer{{Peer: p.Identity, Method: coverage.Filter}}
	for _, heights := range cov.Runs.Where(coverage.Between(chain.From, agreedTo), wantsAnswer) {
		cov.Add(heights, answer, *policy)
		changed = true
	}

	// Where the policy wants its answer anyway, it will be asked for its own filters.
	inDispute := coverage.Between(agreedTo+1, disputed.Height).Intersect(p.HeightsNow())
	doubted := cov.Runs.Where(inDispute, func(e coverage.Evidence) bool { return mayExposeLie(e) && !wantsAnswer(e) })
	if len(doubted) == 0 {
		return changed
	}
	again := coverage.Bounds(doubted)
	outvoted := !p.Named && c.countAgreeing(disputed) >= 2
	share := float64(again.Len()) / float64(groupCount) // one pass over the blocks serves every group
	if outvoted || !p.AllowRescan(share) {
		c.noteHeader(p, coverage.FilterHeader{Height: disputed.Height}) // as if it had not replied
		return changed
	}
	c.env.Peers.Notices.Addf("peer %s contradicts the stored filter headers: scanning again from where they agree", p.Addr)
	cov.Clear(again)
	return true
}

// compare returns the height up to which p agrees with a chain, and the highest header
// that it disputes, if any. It reports false if p had to be asked first.
func (c *HeaderCheck) compare(
	p *peers.Peer, chain coverage.FilterChain,
) (agreedTo int32, disputed coverage.FilterHeader, known bool) {
	none := chain.From - 1
	for i, header := range slices.Backward(chain.Headers) {
		if header.Height > p.HeightsNow().To {
			continue
		}
		switch c.opinionOf(p, header) {
		case unasked:
			if disputed.Height == 0 {
				c.ask(p, header)
			} else { // one by one, they would take a round trip each
				c.ask(p, chain.Headers[:i+1]...)
			}
			return none, disputed, false
		case noReply:
			return none, coverage.FilterHeader{}, true
		case agrees:
			return header.Height, disputed, true
		case disagrees:
			if disputed.Height == 0 {
				disputed = header
			}
		}
	}
	return none, disputed, true
}

func (c *HeaderCheck) ask(p *peers.Peer, headers ...coverage.FilterHeader) {
	for _, header := range headers {
		blockHash := c.env.Chain.Hash(header.Height)
		c.requests.Add(p, blockHash, blockHash)
		p.Send(wire.NewMsgGetCFHeaders(wire.GCSFilterRegular, uint32(header.Height), &blockHash))
	}
}

func (c *HeaderCheck) countAgreeing(header coverage.FilterHeader) int {
	count := 0
	for p := range c.replies {
		if c.opinionOf(p, header) == agrees {
			count++
		}
	}
	return count
}
