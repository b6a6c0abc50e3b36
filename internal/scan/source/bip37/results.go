package bip37

import (
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/wallet"
)

func (c *conn) asAnswer() coverage.Answer {
	return coverage.Answer{Peer: c.peer.Identity, Method: coverage.Merkle}
}

// nextResult reports one job's answers, up to the first that has transactions.
func (c *conn) nextResult() (source.Result, bool) {
	if r := c.reported; r != nil {
		c.reported = nil
		r.loaded.followMatches(r, c.source.env)
	}
	var result source.Result
	var j *job
	for len(c.inbox.answered) > 0 && result.Tree == nil {
		r := c.inbox.answered[0]
		if r.job == nil { // it only measured the peer's speed
			c.source.env.Stats.MerkleBlocks++
			c.inbox.dropFirstAnswered()
			continue
		}
		if j != nil && r.job != j {
			break
		}
		if !c.read(r, &result) {
			break
		}
		j = r.job
		c.inbox.dropFirstAnswered()
	}
	if j == nil {
		return result, false
	}
	if !c.peer.BannedFor().Has(coverage.Merkle) {
		result.Target = j.Target
		result.Searched = j.takeSearched()
		result.Answers = []coverage.Answer{c.asAnswer()}
	}
	return result, true
}

// read puts an answer's transactions into result, and counts it for its job if it
// may. The transactions are proven whatever the filter lacked: only the silence about
// the rest depends on that. read reports false while the whole block is awaited.
func (c *conn) read(r *request, result *source.Result) bool {
	env := c.source.env
	if r.hash != env.Chain.Hash(r.height) {
		return true // a reorg has undone the block
	}
	counts := r.loaded.wasComplete(r, env.Ledger)
	switch {
	case len(r.answer.txs) == 0:
	case !r.answer.inDoubt():
		result.Height = r.height
		result.Tree = r.answer.tree
		result.Txs = r.answer.txs
		c.reported = r
	case !r.job.Contains(r.height):
		c.source.fetcher.Forget(r.height)
	default:
		block := c.source.fetcher.Take(r.height)
		if block == nil {
			return false
		}
		*result = block.Result(r.height)
		counts = true
	}
	c.count(r)
	c.checkOmissions(r)
	c.rememberMatches(r)
	r.job.noteAnswer(r.loaded.part, r.height, counts)
	return true
}

// checkOmissions bans the peer if its answer lacks what another has proven.
func (c *conn) checkOmissions(r *request) {
	env := c.source.env
	for _, proven := range env.Ledger.FoundAt(r.height) {
		if !r.answer.names(proven.ID) && r.loaded.mustMatch(proven, r.number, env.Ledger) {
			env.BanForOmission(c.asAnswer(), proven)
		}
	}
}

// rememberMatches keeps what [conn.checkFinishedParts] needs.
func (c *conn) rememberMatches(r *request) {
	matched := r.job.matched
	if matched == nil {
		return
	}
	for _, match := range r.answer.tree.Matches {
		if len(matched) < peers.MaxKnownTxs || c.source.env.Ledger.Status(match.ID) != "" {
			matched[match.ID] = true
		}
	}
}

// checkFinishedParts bans the peer if it has answered for a transaction's block under
// the part that must match it, and did not name it. The coverage cannot show that,
// since it has the peer's answer only once all parts are in.
func (c *conn) checkFinishedParts(f *filters, proven *wallet.Record) {
	env := c.source.env
	height := proven.Block.Height
	for _, j := range c.jobs {
		if j.filters != f || j.matched == nil || j.matched[proven.ID] || !j.Contains(height) {
			continue
		}
		answered := func(part int) bool { return j.done[part] >= height }
		if slices.ContainsFunc(f.partsMatching(proven, env.Ledger), answered) {
			env.BanForOmission(c.asAnswer(), proven)
		}
	}
}

func (c *conn) count(r *request) {
	const usualTxSize = 150 // without its witness
	a := r.answer
	c.txsPerBlock.Add(float64(a.txCount))
	c.matchesPerBlock.MoveTowards(float64(len(a.txs)))

	stats := c.source.env.Stats
	stats.MerkleBlocks++
	stats.Exposure += float64(a.txCount) * r.loaded.mirror.Rate()
	unmatched := int(a.txCount) - len(a.txs)
	size := wire.MaxBlockHeaderPayload + unmatched*usualTxSize
	for _, tx := range a.txs {
		if tx != nil {
			size += tx.SerializeSizeStripped()
		}
	}
	stats.BlockSize.Add(float64(size))
}
