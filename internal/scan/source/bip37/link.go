package bip37

import (
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/wallet"
)

// A link is our BIP37 conversation with one peer.
type link struct {
	*shared
	peer  *roster.Peer
	jobs  []*job // in the order that they are asked about
	inbox inbox

	loaded   *session   // nil if the peer has no filter
	earlier  []*session // whose answers may be outstanding
	reported *ask       // its transactions have just gone to the ledger

	loads, gaps int            // see Relay
	txs, coins  source.Average // in a block: all that it claims, and its matches
}

// wearDepth is how many blocks may be in flight before what the peer adds to a
// filter could wear it out unseen.
func (l *link) wearDepth(f *filters) int {
	const outputsPerTx, wornRate = 2.5, 4
	plan := f.set.Plan()
	hitsPerBlock := wornRate*plan.Rate*outputsPerTx*max(float64(l.txs), 250) + float64(l.coins)
	return int(min(max(float64(plan.Capacity)/2/hitsPerBlock, minLoadLife), maxInFlight))
}

// request asks about the jobs' blocks, as far as the peer should owe answers.
func (l *link) request() {
	// A peer that was caught lying may stay for its compact filters, but ends no job here.
	l.jobs = slices.DeleteFunc(l.jobs, func(j *job) bool { return j.Len() == 0 || l.peer.Distrusted(coverage.Merkle) })
	for _, j := range l.jobs {
		depth := min(l.peer.DepthFor(source.WorkAhead, j.Depth), l.wearDepth(j.filters))
		for {
			part, ok := j.nextPart(l.loaded)
			if !ok {
				break
			}
			r := coverage.Range{From: j.asked[part] + 1, To: j.To}
			if kept := l.peer.Keeps(); r.From < kept.From { // it has pruned since the job began
				j.skipTo(kept.From)
				continue
			}
			if room := depth - len(l.inbox.asks); room < r.Len() && !j.Urgent {
				if room < max(depth/4, 1) {
					return
				}
				r.To = r.From + int32(room) - 1
			}
			l.ask(j, part, r)
		}
	}
}

func (l *link) ask(j *job, part int, r coverage.Range) {
	se := l.update(j.filters, part, r)
	if se == nil {
		j.end()
		return
	}
	asks, items := make([]ask, r.Len()), make([]*wire.InvVect, r.Len())
	for i := range asks {
		se.asked++
		a, height := &asks[i], r.From+int32(i)
		*a = ask{job: j, session: se, order: se.asked, height: height, hash: l.Chain.Hash(height)}
		l.inbox.asks, items[i] = append(l.inbox.asks, a), wire.NewInvVect(wire.InvTypeFilteredBlock, &a.hash)
	}
	j.asked[part] = r.To
	l.peer.Expect(len(asks))
	l.peer.GetData(items...)
}

// update brings the peer's filter up to date for the blocks of r, and returns its
// session, or nil if the filters have to be built anew.
func (l *link) update(f *filters, part int, r coverage.Range) *session {
	se := l.loaded
	if se == nil || se.filters != f || se.part != part || se.spent() {
		return l.load(f, part)
	}
	var missing []wire.OutPoint
	for _, lack := range se.lacksUpTo(r.To) {
		if !se.holds(lack.OutPoint, se.asked+1) && !l.willAdd(lack, r) && l.Ledger.Awaits(lack.OutPoint) {
			missing = append(missing, lack.OutPoint)
		}
	}
	// filteradd shows an outpoint in clear, which only a named peer may see.
	if len(missing) > 0 && (!l.peer.Named || len(missing) > 64) {
		return l.load(f, part)
	}
	for _, op := range missing {
		l.peer.Send(se.mirror.Add(op))
		se.add(op, se.asked+1)
		l.Stats.FilterAdds++
		l.loads++
	}
	return se
}

// willAdd reports whether the peer will come to the block that made a coin, among
// those outstanding or in r, and add the coin itself.
func (l *link) willAdd(coin source.Awaited, r coverage.Range) bool {
	height, mined := l.Ledger.MinedAt(coin.Hash)
	if coin.Script == nil || !mined || !l.loaded.mirror.LoadedScript(coin.Script) {
		return false
	}
	return r.Holds(height) ||
		slices.ContainsFunc(l.inbox.asks, func(a *ask) bool { return a.session == l.loaded && a.height == height })
}

func (l *link) load(f *filters, part int) *session {
	msg, mirror, ok := f.set.Load(part)
	if !ok {
		f.outgrown = true
		return nil
	}
	l.unload()
	l.peer.Send(msg)
	l.loaded = &session{filters: f, part: part, mirror: mirror, added: make(map[wire.OutPoint]uint64)}
	l.given = append(l.given, Given{part, f.parts(), msg, l.peer.Named})
	l.Stats.FilterLoads++
	if l.loads++; f.parts() > 1 || !f.target.Everything() {
		l.gaps++
	}
	return l.loaded
}

// unload ends the session, before the message that replaces its filter.
func (l *link) unload() {
	l.inbox.fence(l.peer)
	if l.loaded != nil {
		l.earlier, l.loaded = append(l.earlier, l.loaded), nil
	}
	l.earlier = slices.DeleteFunc(l.earlier, func(se *session) bool {
		in := func(a *ask) bool { return a.session == se }
		return !slices.ContainsFunc(l.inbox.asks, in) && !slices.ContainsFunc(l.inbox.settled, in)
	})
}

// lack takes outpoints that are new to f. What was answered without one, about a
// block that could spend it, no longer counts: had the filter matched a spend by
// chance, we threw that away.
func (l *link) lack(f *filters, lacks []lack) {
	for _, lack := range lacks {
		for _, se := range append(slices.Clip(l.earlier), l.loaded) {
			if se != nil && se.filters == f && se.part == lack.part {
				se.lack(lack.Awaited)
			}
		}
		for _, j := range l.jobs {
			if j.filters == f && j.done[lack.part] >= max(lack.Height, j.From) {
				j.redo(lack.part, lack.Height-1)
			}
		}
	}
}

// checkParts blames the peer if it has answered for r's block under the part that
// holds r, and did not name r. Its word is not on record until all parts are in.
func (l *link) checkParts(f *filters, r *wallet.Record) {
	for _, j := range l.jobs {
		if j.filters != f || j.named == nil || j.named[r.ID] || !j.Holds(r.Block.Height) {
			continue
		}
		answered := func(part int) bool { return j.done[part] >= r.Block.Height }
		paid := func(op wire.OutPoint) bool { return answered(f.partPaying(r.Tx.TxOut[op.Index].PkScript)) }
		if slices.ContainsFunc(source.Paid(f.target.Pays, r), paid) ||
			slices.ContainsFunc(source.Spent(f.target.Pays, l.Ledger, r), func(op wire.OutPoint) bool {
				part, ok := f.partHolding(op)
				return ok && answered(part)
			}) {
			source.BlameOmission(l.Peers, l.word(), r)
		}
	}
}

func (l *link) word() coverage.Word { return coverage.Word{Peer: l.peer.Addr, Method: coverage.Merkle} }

// next reports settled answers, up to the first that has transactions.
func (l *link) next() (source.Finding, bool) {
	if a := l.reported; a != nil {
		l.reported = nil
		a.session.follow(a, l.Env)
	}
	var f source.Finding
	var j *job
	for len(l.inbox.settled) > 0 && f.Tree == nil && (j == nil || j == l.inbox.settled[0].job) {
		a := l.inbox.settled[0]
		if !l.read(a, &f) {
			break
		}
		l.inbox.held -= a.answer.size
		j, l.inbox.settled[0], l.inbox.settled = a.job, nil, l.inbox.settled[1:]
	}
	if j == nil {
		return f, false
	}
	if !l.peer.Distrusted(coverage.Merkle) {
		f.Target, f.Searched, f.Words = j.Target, j.report(), []coverage.Word{l.word()}
	}
	return f, true
}

// read takes an answer's transactions into f, and counts it for its job if it
// may. They are proven whatever the filter lacked: only its silence about the
// rest depends on that. It reports false while the whole block is awaited.
func (l *link) read(a *ask, f *source.Finding) bool {
	an, j, part := a.answer, a.job, a.session.part
	if a.hash != l.Chain.Hash(a.height) {
		return true
	}
	counts := a.session.covers(a, l.Ledger)
	switch {
	case len(an.bodies) == 0:
	case !an.inDoubt():
		f.Height, f.Tree, f.Txs, l.reported = a.height, an.tree, an.bodies, a
	case !j.Holds(a.height):
		l.blocks.Forget(a.height)
	default:
		block := l.blocks.Take(a.height)
		if block == nil {
			return false
		}
		*f, counts = block.Finding(a.height), true
	}
	l.measure(a)
	for _, r := range l.Ledger.Found(a.height) {
		named := slices.ContainsFunc(an.tree.Matches, func(m filterload.Match) bool { return m.ID == r.ID })
		if !named && a.session.boundToMatch(r, a.order, l.Ledger) {
			source.BlameOmission(l.Peers, l.word(), r)
		}
	}
	for _, m := range an.tree.Matches {
		if j.named != nil && (len(j.named) < maxBodies || l.Ledger.Status(m.ID) != "") {
			j.named[m.ID] = true
		}
	}
	switch {
	case !j.Holds(a.height) || a.height != j.done[part]+1:
	case counts:
		j.done[part], j.asked[part] = a.height, max(j.asked[part], a.height)
	default:
		j.redo(part, a.height-1)
	}
	return true
}

func (l *link) measure(a *ask) {
	const strangerSize = 150 // about that of a transaction without its witness
	an := a.answer
	l.txs.Add(float64(an.txCount))
	l.coins += (source.Average(len(an.bodies)) - l.coins) / 16
	l.Stats.MerkleBlocks++
	l.Stats.Exposure += float64(an.txCount) * a.session.mirror.Rate()
	size := wire.MaxBlockHeaderPayload + (int(an.txCount)-len(an.bodies))*strangerSize
	for _, tx := range an.bodies {
		if tx != nil {
			size += tx.SerializeSizeStripped()
		}
	}
	l.Stats.BlockSize.Add(float64(size))
}
