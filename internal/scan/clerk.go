package scan

import (
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan/cohort"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/plan"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/wallet"
)

// maxFound bounds the transactions that later answers are checked against.
const maxFound = 5000

// A clerk enters findings in the ledger and the coverage, and keeps the two in
// agreement. It is also the sources' view of the ledger.
type clerk struct {
	*ledger.Ledger
	chain   *chain.Chain
	peers   *roster.Roster
	cohorts *cohort.Registry
	planner *plan.Planner
	sources []source.Source

	found      map[int32][]*wallet.Record
	foundCount int
	shifted    bool    // what is watched has changed
	dataless   *[]byte // see unmatchable; nil until it is looked for
	err        error
}

func (c *clerk) fail(err error) {
	if c.err == nil {
		c.err = err
	}
}

// enter takes a finding: first its transactions, then its word on the rest.
func (c *clerk) enter(f source.Finding, policy coverage.Policy) {
	var own []*wire.MsgTx
	for i, tx := range f.Txs {
		if status := c.Status(f.Tree.Matches[i].ID); status != "" || c.Needs(tx, f.Height) {
			c.credit(f, i, status)
			own = append(own, tx)
		}
	}
	c.planner.Costs.Searched(f.Searched.Len(), own)
	if f.Searched.Len() == 0 || len(f.Words) == 0 {
		return
	}
	for _, group := range c.cohorts.In(f.Target) {
		if group.Add(f.Searched, f.Words, policy); f.Seal != nil {
			group.Seal(*f.Seal)
		}
	}
}

func (c *clerk) credit(f source.Finding, i int, status wallet.Status) {
	match := f.Tree.Matches[i]
	if status == wallet.Confirmed {
		if !slices.ContainsFunc(c.found[f.Height], func(r *wallet.Record) bool { return r.ID == match.ID }) {
			at := &wallet.Placement{Hash: c.chain.Hash(f.Height), Height: f.Height, Index: match.Index}
			c.remember(&wallet.Record{ID: match.ID, Tx: f.Txs[i], Block: at}) // the stored one would cost a read
		}
		return
	}
	proof, err := f.Tree.Proof(match)
	if err != nil {
		c.fail(err)
		return
	}
	r, err := c.Confirm(f.Txs[i], wallet.Placement{
		Hash: c.chain.Hash(f.Height), Height: f.Height, Time: c.chain.Header(f.Height).Timestamp.Unix(), Index: match.Index, Proof: proof,
	})
	if c.fail(err); err != nil || r == nil {
		return
	}
	c.remember(r)
	c.followShifts(f.Height)
	c.blame(r)
	news := source.News{Confirmed: r}
	if status != "" { // its coins were awaited already, but only from the tip on
		for op := range c.OutpointsOf(r) {
			news.Awaited = append(news.Awaited, cohort.Await(c, op, 0))
		}
	}
	c.followOutpoints(news)
}

func (c *clerk) remember(r *wallet.Record) {
	if r == nil || r.Block == nil {
		return
	}
	if c.found == nil || c.foundCount >= maxFound {
		c.found, c.foundCount = make(map[int32][]*wallet.Record), 0
	}
	c.found[r.Block.Height], c.foundCount = append(c.found[r.Block.Height], r), c.foundCount+1
}

// blame convicts the peers whose word is on record that r's block does not hold it.
func (c *clerk) blame(r *wallet.Record) {
	for _, group := range c.cohorts.All() {
		e := group.Runs.At(r.Block.Height)
		if !e.Searched() || !c.touches(group, r) {
			continue
		}
		if !e.Pooled() {
			for _, word := range e.Words() {
				source.BlameOmission(c.peers, word, r)
			}
			continue
		}
		// Some of the pool lied, and nothing tells which.
		group.Unpool(r.Block.Height)
	}
}

// touches reports whether a confirmed transaction pays a cohort or spends one of
// its confirmed coins.
func (c *clerk) touches(group *cohort.Cohort, r *wallet.Record) bool {
	pays := func(script []byte, height int32) bool {
		return slices.Contains(c.cohorts.Owners(script, height), group)
	}
	return source.Touches(pays, c, r)
}

// follow takes in what has changed in the ledger.
func (c *clerk) follow() {
	c.followShifts(0)
	c.followOutpoints(source.News{})
}

// followShifts is given the height of the block that caused them, or 0.
func (c *clerk) followShifts(since int32) {
	shifts := c.Shifts()
	if len(shifts) == 0 {
		return
	}
	c.shifted, c.dataless = true, nil
	if c.cohorts.Follow(shifts, since, c.planner.InUse) {
		c.voidWork()
	}
}

// followOutpoints tells the sources what is awaited. Whatever was searched above a
// new coin was searched without it, and no longer counts.
func (c *clerk) followOutpoints(news source.News) {
	began, ended := c.AwaitChanges()
	for _, op := range began {
		if c.Awaits(op) {
			news.Awaited = append(news.Awaited, cohort.Await(c, op, c.chain.Height()+1))
		}
	}
	for _, a := range news.Awaited {
		if a.Script == nil {
			continue
		}
		for _, group := range c.cohorts.Owners(a.Script, a.Height-1) {
			group.Clear(coverage.Above(a.Height - 1))
		}
		if news.Confirmed != nil {
			c.planner.Costs.Coin(news.Confirmed.Block.Height)
		}
	}
	if news.Released = ended; news.Confirmed != nil || len(news.Awaited)+len(ended) > 0 {
		for _, src := range c.sources {
			src.Learn(news)
		}
	}
}

// takeShifted reports whether what is watched has changed since the last call.
func (c *clerk) takeShifted() (shifted bool) {
	shifted, c.shifted = c.shifted, false
	return shifted
}

// strike takes the words of convicted peers out of the coverage.
func (c *clerk) strike() {
	for _, conviction := range c.peers.TakeConvictions() {
		for _, group := range c.cohorts.All() {
			group.Strike(conviction.Peer, conviction.Methods)
		}
	}
}

// forget has the given blocks searched again, and voids all work under way.
func (c *clerk) forget(heights coverage.Range) {
	c.cohorts.Clear(heights)
	c.voidWork()
}

func (c *clerk) voidWork() {
	c.found = nil
	for _, src := range c.sources {
		src.Reset()
	}
}

// rewind undoes the blocks above fork.
func (c *clerk) rewind(fork int32) {
	c.follow()
	c.forget(coverage.Above(fork))
	c.fail(c.Rewind(fork, c.peers.Now()))
	// A coin whose spend is undone was unspent up to the fork, so that stays searched.
	c.AwaitChanges()
}

// Found implements [source.Ledger].
func (c *clerk) Found(height int32) []*wallet.Record { return c.found[height] }

// Contested implements [source.Ledger].
func (c *clerk) Contested() (heights []int32) {
	for _, r := range c.Pending() {
		for op := range c.OutpointsOf(r) {
			if c.CoinScript(op) == nil && !slices.Contains(heights, r.SeenHeight) {
				heights = append(heights, r.SeenHeight)
			}
		}
	}
	return heights
}

// unmatchable returns a watched script that BIP37 cannot match, or nil.
func (c *clerk) unmatchable() []byte {
	if c.dataless == nil {
		c.dataless = new([]byte)
		for script := range c.cohorts.Everything().Scripts() {
			if filterload.Element(script) == nil {
				*c.dataless = script
			}
		}
	}
	return *c.dataless
}
