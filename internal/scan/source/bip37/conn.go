package bip37

import (
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
)

const (
	// maxInFlight is how many merkle blocks one peer may be asked for at once.
	maxInFlight = 6 * peers.MaxGetData

	// maxFilterAdds is how many outpoints are sent one by one in place of a new filter.
	maxFilterAdds = 64
)

// A conn is our BIP37 exchange with one peer. This file has what we send, and
// results.go what we make of the answers.
type conn struct {
	source *Source
	peer   *peers.Peer
	jobs   []*job // in the order that they are asked about
	inbox  inbox

	loaded   *loadedFilter   // nil if the peer has no filter of the wallet
	blank    bool            // it has a filter that matches nothing
	earlier  []*loadedFilter // whose answers may be outstanding
	version  FilterVersion
	lastPlan filterload.Plan // of the last assignment's filters

	reported *request // its transactions have just gone to the ledger

	txsPerBlock     source.Average // as the peer claims
	matchesPerBlock source.Average
}

// maxDepth returns how many blocks may be in flight before what the peer adds to a
// filter could saturate it unseen.
func (c *conn) maxDepth(plan filterload.Plan) int {
	const (
		outputsPerTx     = 2.5
		saturationFactor = 4 // of the target rate
		leastTxsPerBlock = 250
	)
	outputs := outputsPerTx * max(float64(c.txsPerBlock), leastTxsPerBlock)
	addedPerBlock := saturationFactor*plan.Rate*outputs + float64(c.matchesPerBlock)
	spareCapacity := float64(plan.Capacity) / 2
	return int(min(max(spareCapacity/addedPerBlock, minRequestsPerLoad), maxInFlight))
}

// request asks about the jobs' blocks, as far as the peer has room.
func (c *conn) request() {
	// A peer that was caught lying may stay for its compact filters, but ends no job here.
	banned := c.peer.BannedFor().Has(coverage.Merkle)
	c.jobs = slices.DeleteFunc(c.jobs, func(j *job) bool { return banned || j.Len() == 0 })
	for _, j := range c.jobs {
		if !c.requestJob(j) {
			return
		}
	}
}

// requestJob reports false if the peer has run out of room.
func (c *conn) requestJob(j *job) bool {
	for {
		part, ok := j.nextPart(c.loaded)
		if !ok {
			return true
		}
		heights := coverage.Between(j.asked[part]+1, j.To)
		if kept := c.peer.KeptHeights(); heights.From < kept.From { // it has pruned since the job began
			j.skipTo(kept.From)
			continue
		}
		depth := min(c.peer.Speed().Depth(peers.WorkAhead, j.Depth), c.maxDepth(j.filters.set.Plan()))
		room := depth - len(c.inbox.open)
		if room < heights.Len() && !j.Urgent {
			if room < max(depth/4, 1) { // waiting for more room makes for few messages
				return false
			}
			heights = heights.First(room)
		}
		loaded := c.updateFilter(j.filters, part, heights)
		if loaded == nil {
			j.giveUp()
			return true
		}
		c.ask(j, loaded, heights)
		j.asked[part] = heights.To
	}
}

// ask sends the requests. j and loaded are nil for a blank filter.
func (c *conn) ask(j *job, loaded *loadedFilter, heights coverage.Range) {
	requests := make([]request, heights.Len())
	vectors := make([]wire.InvVect, heights.Len())
	items := make([]*wire.InvVect, heights.Len())
	for i := range requests {
		r := &requests[i]
		r.job = j
		r.loaded = loaded
		r.height = heights.From + int32(i)
		r.hash = c.source.env.Chain.Hash(r.height)
		if loaded != nil {
			loaded.requests++
			r.number = loaded.requests
		}
		c.inbox.add(r)
		vectors[i] = wire.InvVect{Type: wire.InvTypeFilteredBlock, Hash: r.hash}
		items[i] = &vectors[i]
	}
	c.peer.GetData(items...)
}

// askBlank asks about blocks under a filter that has no bit set.
func (c *conn) askBlank(heights coverage.Range) {
	const size = 8 // an empty one matches everything in Bitcoin Core
	c.unload()
	c.peer.Send(wire.NewMsgFilterLoad(make([]byte, size), 1, 0, wire.BloomUpdateNone))
	c.blank = true
	c.version.Changes++
	c.version.Gaps++
	c.ask(nil, nil, heights)
}

// updateFilter brings the peer's filter up to date for the given blocks, and returns
// it, or nil if the filters have to be built anew.
func (c *conn) updateFilter(f *filters, part int, heights coverage.Range) *loadedFilter {
	loaded := c.loaded
	if loaded == nil || loaded.filters != f || loaded.part != part || loaded.needsReload() {
		return c.load(f, part, wire.BloomUpdateAll)
	}
	var toAdd []wire.OutPoint
	for _, op := range loaded.missingUpTo(heights.To) {
		hasIt := loaded.had(op.OutPoint, loaded.requests+1) || c.willAdd(op, heights)
		if !hasIt && c.source.env.Ledger.Awaits(op.OutPoint) {
			toAdd = append(toAdd, op.OutPoint)
		}
	}
	if len(toAdd) == 0 {
		return loaded
	}
	// filteradd shows an outpoint in clear, which only a named peer may see.
	if !c.peer.Named || len(toAdd) > maxFilterAdds {
		return c.load(f, part, wire.BloomUpdateAll)
	}
	for _, op := range toAdd {
		c.peer.Send(loaded.mirror.Add(op))
		loaded.noteAdded(op, loaded.requests+1)
		c.source.env.Stats.FilterAdds++
		c.version.Changes++
	}
	return loaded
}

// willAdd reports whether the peer will come to the block that made a coin, among
// those in flight or about to be asked for, and add the coin itself.
func (c *conn) willAdd(coin source.Awaited, aboutToAsk coverage.Range) bool {
	height, mined := c.source.env.Ledger.MinedAt(coin.Hash)
	if coin.Script == nil || !mined || !c.loaded.mirror.LoadedScript(coin.Script) {
		return false
	}
	if aboutToAsk.Contains(height) {
		return true
	}
	return slices.ContainsFunc(c.inbox.open, func(r *request) bool { return r.loaded == c.loaded && r.height == height })
}

// load sends a filter, and returns nil if the target has outgrown it.
func (c *conn) load(f *filters, part int, update wire.BloomUpdateType) *loadedFilter {
	msg, mirror, ok := f.set.Load(part)
	if !ok {
		f.outgrown = true
		return nil
	}
	msg.Flags = update
	c.unload()
	c.peer.Send(msg)
	c.peer.NoteSawFilter()
	c.loaded = &loadedFilter{filters: f, part: part, mirror: mirror, added: make(map[wire.OutPoint]uint64)}

	c.source.sent = append(c.source.sent, SentFilter{Part: part, Parts: f.parts(), Load: msg, To: c.peer.Info})
	c.source.env.Stats.FilterLoads++
	c.version.Changes++
	if f.parts() > 1 || !f.target.Everything() {
		c.version.Gaps++
	}
	return c.loaded
}

// unload must come before the message that replaces the peer's filter.
func (c *conn) unload() {
	c.inbox.separateLaterRequests()
	c.blank = false
	if c.loaded != nil {
		c.earlier = append(c.earlier, c.loaded)
		c.loaded = nil
	}
	c.earlier = slices.DeleteFunc(c.earlier, func(old *loadedFilter) bool { return !c.inbox.hasRequestsUnder(old) })
}

// noteNewOutpoint takes an outpoint that is new to f. What was answered without it,
// about a block that could spend it, no longer counts: had the filter matched a spend
// by chance, we threw that away.
func (c *conn) noteNewOutpoint(f *filters, op newOutpoint) {
	for _, loaded := range append(slices.Clip(c.earlier), c.loaded) {
		if loaded != nil && loaded.filters == f && loaded.part == op.part {
			loaded.noteMissing(op.Awaited)
		}
	}
	for _, j := range c.jobs {
		if j.filters == f && j.done[op.part] >= max(op.Height, j.From) {
			j.redoAbove(op.part, op.Height-1)
		}
	}
}
