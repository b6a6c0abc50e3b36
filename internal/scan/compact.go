package scan

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/bloom"
	"github.com/spvnode/spvnode/wallet"
)

const (
	// filterChunk is how many filters one request asks for. It is small enough
	// to share out, and to let whole blocks through in between.
	filterChunk = 250

	// filterOdds is how many scripts must be tried for one false match (BIP158).
	filterOdds = 784931

	// A pending payment's other inputs are strangers' coins, whose scripts we do
	// not know. To see a rival spend them, this many blocks are taken whole.
	rivalBlocks = 200
)

// compactSource matches compact filters (BIP157, BIP158) against the wallet's
// scripts, and calls for the blocks that match. A filter also holds the scripts
// that its block spends, so coins need no watching.
//
// Every peer is asked for each block's filter hash, and one of those who gave a
// hash for the filter itself.
type compactSource struct {
	*Scanner
	links   map[*peer]*filterLink
	matcher *bloom.Matcher // nil until it is needed
	scripts int

	rivalsSince []int32 // the heights after which pending payments may have rivals
	rivalsKnown bool
}

// A filterLink is our BIP157 conversation with one peer.
type filterLink struct {
	comparison comparison

	hashesTo   int32         // it was asked for the hashes up to here
	hashAsks   []heightRange // oldest first
	vouchedTo  int32
	lastHeader chainhash.Hash // its filter header at vouchedTo

	next       int32 // no lower block is left to ask it the filter of
	filterAsks map[chainhash.Hash]*slot

	fence uint64 // of a ping sent into silence; 0 once an answer comes
}

type heightRange struct {
	start, stop int32
	stopHash    chainhash.Hash
}

// compactSlot is what peers have said of one block's filter.
type compactSlot struct {
	versions []*version // more than one is a dispute
	matched  bool
}

// A version is a filter hash and the peers that stand behind it.
type version struct {
	hash, header chainhash.Hash
	vouchers     []*peer
	askedOf      *peer
	checked      bool
	filter       []byte // kept only in a dispute
}

func newCompactSource(s *Scanner) *compactSource {
	return &compactSource{Scanner: s, links: make(map[*peer]*filterLink)}
}

func (*compactSource) mode() Mode          { return Compact }
func (*compactSource) serves(p *peer) bool { return p.offers(wire.SFNodeCF) }

func (v *version) vouchedBy(p *peer) bool {
	return slices.ContainsFunc(v.vouchers, func(other *peer) bool { return other.Addr == p.Addr })
}

func (cs *compactSlot) vouchedBy(p *peer) *version {
	for _, v := range cs.versions {
		if v.vouchedBy(p) {
			return v
		}
	}
	return nil
}

func (c *compactSource) request() {
	if !c.watching() {
		return
	}
	for _, p := range c.peers {
		if c.serves(p) && isReady(p) {
			if c.links[p] == nil {
				c.links[p] = &filterLink{filterAsks: make(map[chainhash.Hash]*slot)}
			}
			if l := c.links[p]; c.compare(p, l) {
				c.requestHashes(p, l)
			}
			if l := c.links[p]; l.fence == 0 && l.owed() > 0 && c.now.Sub(p.pace.lastProgress) > silenceFence {
				l.fence = c.fence(p)
			}
		}
	}
	for asked := true; asked; { // a chunk each in turn
		asked = false
		for _, p := range c.peers {
			if l := c.links[p]; l != nil && len(l.filterAsks) < 8*filterChunk {
				asked = c.requestFilters(p, l) || asked
			}
		}
	}
}

func (l *filterLink) owed() int {
	n := len(l.hashAsks) + len(l.filterAsks)
	if l.comparison.asked && !l.comparison.done {
		n++
	}
	return n
}

func (c *compactSource) requestHashes(p *peer, l *filterLink) {
	lowest, highest := c.span(p)
	end := min(c.windowEnd(), highest)
	for start := max(l.hashesTo, c.scanned) + 1; start <= end && start >= lowest; start = l.hashesTo + 1 {
		const batch = wire.MaxCFHeadersPerMsg / 2
		if end-start+1 < batch && end < highest {
			return
		}
		r := heightRange{start: start, stop: min(start+batch-1, end)}
		r.stopHash = c.slot(r.stop).hash
		l.hashAsks, l.hashesTo = append(l.hashAsks, r), r.stop
		c.expect(p, 1)
		p.send(wire.NewMsgGetCFHeaders(wire.GCSFilterRegular, uint32(r.start), &r.stopHash))
	}
}

// requestFilters asks p for one run of filters that it vouched for.
func (c *compactSource) requestFilters(p *peer, l *filterLink) bool {
	var run []*slot
	for l.next = max(l.next, c.scanned+1); l.next <= l.vouchedTo && len(run) < filterChunk; l.next++ {
		sl := c.slot(l.next)
		v := sl.compact.vouchedBy(p)
		if v == nil || v.checked || v.askedOf != nil {
			if len(run) > 0 {
				break
			}
			continue
		}
		// Disputed filters are held until their block comes, so only the nearest are fetched.
		if len(sl.compact.versions) > 1 && sl.height > c.scanned+16 {
			break
		}
		v.askedOf, l.filterAsks[sl.hash] = p, sl
		run = append(run, sl)
	}
	if len(run) == 0 {
		return false
	}
	c.expect(p, len(run))
	p.send(wire.NewMsgGetCFilters(wire.GCSFilterRegular, uint32(run[0].height), &run[len(run)-1].hash))
	return true
}

func (c *compactSource) receive(p *peer, msg wire.Message, size int) bool {
	l := c.links[p]
	if l == nil {
		return false
	}
	switch msg := msg.(type) {
	case *wire.MsgCFHeaders:
		if msg.FilterType != wire.GCSFilterRegular || !c.onComparison(p, l, msg) && !c.onHashes(p, l, msg) {
			return false
		}
	case *wire.MsgCFilter:
		if msg.FilterType != wire.GCSFilterRegular || !c.onFilter(p, l, msg) {
			return false
		}
	case *wire.MsgPong:
		// BIP157 has no notfound: a peer passes over what is not on its best chain.
		if l.fence == 0 || msg.Nonce != l.fence {
			return false
		}
		p.abandon(l.owed())
		c.release(p)
		c.missed(p, c.scanned+1)
		return true
	default:
		return false
	}
	l.fence = 0
	c.answered(p, size)
	return true
}

func (c *compactSource) onHashes(p *peer, l *filterLink, msg *wire.MsgCFHeaders) bool {
	if len(l.hashAsks) == 0 {
		return false
	}
	r := l.hashAsks[0]
	if r.stopHash != msg.StopHash || len(msg.FilterHashes) != int(r.stop-r.start+1) {
		return false
	}
	if l.vouchedTo == r.start-1 && l.vouchedTo > 0 && l.lastHeader != msg.PrevFilterHeader {
		c.convict(p, fmt.Sprintf("it gave two different filter headers for block %d", l.vouchedTo))
		return true
	}
	// It may have lacked the mark's block when it came.
	for _, m := range c.state.FilterChain.Marks {
		if m.Height == r.start-1 && l.comparison.done {
			l.weigh(m, msg.PrevFilterHeader)
		}
	}
	p.owed--
	l.hashAsks, l.vouchedTo, l.lastHeader = l.hashAsks[1:], r.stop, msg.PrevFilterHeader
	for i, hash := range msg.FilterHashes {
		l.lastHeader = filterHeader(*hash, l.lastHeader)
		if height := r.start + int32(i); height > c.scanned {
			c.vouch(p, c.slot(height), *hash, l.lastHeader)
		}
	}
	return true
}

func (c *compactSource) vouch(p *peer, sl *slot, hash, header chainhash.Hash) {
	cs := &sl.compact
	if old := cs.vouchedBy(p); old != nil { // on an earlier connection
		if old.hash != hash {
			c.convict(p, fmt.Sprintf("it gave two different filter hashes for block %d", sl.height))
		}
		return
	}
	if i := slices.IndexFunc(cs.versions, func(v *version) bool { return v.hash == hash }); i >= 0 {
		cs.versions[i].vouchers = append(cs.versions[i].vouchers, p)
		return
	}
	if c.mayHoldRival(sl.height) {
		c.callWhole(sl)
	}
	v := &version{hash: hash, header: header, vouchers: []*peer{p}}
	if cs.versions = append(cs.versions, v); len(cs.versions) > 1 {
		c.openDispute(sl)
	} else if c.cfg.KeptFilter != nil && sl.height <= c.state.FilterChain.Highest {
		if filter := c.cfg.KeptFilter(sl.height); filter != nil && chainhash.DoubleHashH(filter) == hash {
			v.checked = c.match(sl, filter) == nil
		}
	}
}

func (c *compactSource) onFilter(p *peer, l *filterLink, msg *wire.MsgCFilter) bool {
	sl := l.filterAsks[msg.BlockHash]
	if sl == nil {
		return false
	}
	delete(l.filterAsks, msg.BlockHash)
	p.owed--
	v := sl.compact.vouchedBy(p)
	v.askedOf = nil
	if chainhash.DoubleHashH(msg.Data) != v.hash {
		c.convict(p, fmt.Sprintf("its filter for block %d (%s) does not match its own filter header", sl.height, sl.hash))
		return true
	}
	if err := c.match(sl, msg.Data); err != nil {
		c.convict(p, fmt.Sprintf("its filter for block %d (%s) is malformed: %v", sl.height, sl.hash, err))
		return true
	}
	v.checked = true
	c.stats.CompactFilters++
	c.progressAt = c.now
	if len(sl.compact.versions) > 1 {
		v.filter = msg.Data
	} else if c.cfg.KeptFilter != nil {
		if c.out.Filters == nil {
			c.out.Filters = make(map[int32][]byte)
		}
		c.out.Filters[sl.height] = msg.Data
		c.state.FilterChain.Highest = max(c.state.FilterChain.Highest, sl.height)
	}
	return true
}

func (c *compactSource) match(sl *slot, filter []byte) error {
	if c.matcher == nil {
		scripts := slices.Collect(c.allScripts)
		c.matcher, c.scripts = bloom.NewMatcher(scripts), len(scripts)
	}
	matched, err := c.matcher.MatchAny([16]byte(sl.hash[:16]), filter)
	if matched {
		sl.compact.matched = true
		c.callWhole(sl)
	}
	return err
}

func (c *compactSource) hearing(sl *slot, voters []*peer) (hearing, []*peer) {
	cs := &sl.compact
	if len(cs.versions) == 0 || slices.ContainsFunc(cs.versions, func(v *version) bool { return !v.checked }) ||
		c.anyPeer(func(p *peer) bool { return c.serves(p) && c.has(p, sl.height) && cs.vouchedBy(p) == nil }) {
		return open, voters
	}
	if c.mayHoldRival(sl.height) { // of a payment newer than the block's filter hash
		c.callWhole(sl)
	}
	before := len(voters)
	for _, v := range cs.versions {
		voters = append(voters, v.vouchers...)
	}
	if len(voters)-before < c.quorum() {
		return shortHanded, voters
	}
	return complete, voters
}

func (c *compactSource) mayHoldRival(height int32) bool {
	if c.source(Bloom) != nil { // it watches those inputs
		return false
	}
	if !c.rivalsKnown {
		c.rivalsSince, c.rivalsKnown = nil, true
		for _, r := range c.wallet.Pending() {
			for op := range c.wallet.OutpointsOf(r) {
				if c.wallet.CoinScript(op) == nil {
					c.rivalsSince = append(c.rivalsSince, r.SeenHeight)
					break
				}
			}
		}
	}
	return slices.ContainsFunc(c.rivalsSince, func(since int32) bool { return since < height && height <= since+rivalBlocks })
}

func (c *compactSource) confirmed(*slot, *wallet.Record) { c.rivalsKnown = false }
func (c *compactSource) awaiting(*wallet.Record, int32)  { c.rivalsKnown = false }

func (c *compactSource) conclude(sl *slot) {
	cs := &sl.compact
	if len(cs.versions) > 1 {
		c.judge(sl)
	} else if !cs.matched {
		c.checkSilence(sl)
	}
	if c.unsettled() {
		return
	}
	c.stats.Exposure += float64(c.scripts) / filterOdds
	if cs.matched && len(sl.found) == 0 {
		c.stats.FalsePositives++
	}
	c.state.FilterChain.note(mark{sl.height, cs.versions[0].header})
}

func (c *compactSource) release(p *peer) {
	if c.links[p] == nil {
		return
	}
	delete(c.links, p)
	for _, sl := range c.window {
		for _, v := range sl.compact.versions {
			if v.askedOf == p {
				v.askedOf = nil
			}
			if !v.checked { // a hash counts only together with its filter
				v.vouchers = slices.DeleteFunc(v.vouchers, func(other *peer) bool { return other.Addr == p.Addr })
			}
		}
		c.dropOrphans(sl)
	}
	for _, l := range c.links {
		l.next = 0
	}
}

func (c *compactSource) reset() {
	c.matcher, c.rivalsKnown = nil, false
	for _, l := range c.links {
		*l = filterLink{comparison: l.comparison, filterAsks: make(map[chainhash.Hash]*slot)}
		if !l.comparison.done {
			l.comparison = comparison{}
		}
	}
}
