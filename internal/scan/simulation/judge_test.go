package simulation

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// A word is who has spoken of a block, by each protocol.
type word struct{ merkle, filter peerSet }

func (w word) peers() peerSet { return w.merkle | w.filter }

func (w word) without(other word) word {
	return word{w.merkle &^ other.merkle, w.filter &^ other.filter}
}

// A testimony is what has reached the scanner about a block, in any run. It is
// the most that the scanner could rely on.
type testimony struct {
	whole     bool
	all, lies word // the second is of peers that were hiding transactions then
}

// A judge is what the rules need to know besides the world. Nothing in it comes
// from the scanner's own records.
type judge struct {
	testimonies map[*simnet.Block]*testimony
	audit       *audit // nil once the ledger, the watches or the chain have changed

	stale  bool     // what was accepted as synced must be looked at again
	passed []string // the wallets that were accepted as synced

	started     time.Time // this run
	tipHeard    bool      // from a live peer, since the run began and the machine woke
	ended       bool      // a sync would have ended in this run
	servedSince time.Time // enough honest peers have been here since then; zero if they are not

	tipTrusted     bool      // by the node, since the run began, the machine woke or all peers were lost
	blockTrafficAt time.Time // a block or filter was last asked for or sent, or none was missing

	run       int                    // counts those with peers
	txShownIn map[chainhash.Hash]int // the last run in which a peer showed each transaction

	convictions int // in this run

	fooled bool // a wallet has been synced and wrong, with an excuse
}

func newJudge() judge {
	return judge{testimonies: map[*simnet.Block]*testimony{}, txShownIn: map[chainhash.Hash]int{}}
}

func (j *judge) beginRun(now time.Time) {
	j.started, j.ended, j.convictions = now, false, 0
	j.wake()
}

func (j *judge) wake() {
	j.tipHeard = false
	j.tipTrusted = false
	j.servedSince = time.Time{}
	j.stale = true
}

func (j *judge) of(b *simnet.Block) *testimony {
	t := j.testimonies[b]
	if t == nil {
		t = new(testimony)
		j.testimonies[b] = t
	}
	return t
}

// strike takes back the word of convicted peers.
func (j *judge) strike(w word) {
	for _, t := range j.testimonies {
		t.all, t.lies = t.all.without(w), t.lies.without(w)
	}
	j.stale = true
}

// forget voids what was said of the blocks from height on, for a rescan. A filter
// hash says nothing of the wallet, so it may be used again.
func (j *judge) forget(height int32) {
	for b, t := range j.testimonies {
		if b.Height >= height {
			*t = testimony{all: word{filter: t.all.filter}, lies: word{filter: t.lies.filter}}
		}
	}
	j.stale = true
}

// hear notes a message that is about to reach the scanner.
func (h *harness) hear(p *peer, in packet) {
	c, faults := p.conn, in.faults
	if faults == nil {
		faults = &p.config.Faults
	}
	switch in.msg.(type) {
	case *wire.MsgBlock, *wire.MsgMerkleBlock, *wire.MsgCFilter, *wire.MsgCFHeaders:
		h.judge.blockTrafficAt = h.now
	}
	switch msg := in.msg.(type) {
	case *wire.MsgHeaders:
		h.noteHeaders(c, msg.Headers)
		if in.tip != nil {
			c.shown, h.judge.stale = in.tip, true
		}
		c.greeted, c.heard = true, c.heard || !in.sent.Before(c.since)
	case *wire.MsgPong:
		c.heard = c.heard || c.greeted && !in.sent.Before(c.since)
	case *wire.MsgBlock:
		if !faults.ForgeBlocks {
			h.judge.of(h.tree.Block(msg.BlockHash())).whole = true
		}
	case *wire.MsgMerkleBlock:
		if t := h.judge.of(h.tree.Block(msg.Header.BlockHash())); !faults.ForgeProofs {
			t.all.merkle |= p.bit
			// A repeated answer may pass for one to a later filter.
			if faults.OmitAll || faults.OmitSome || faults.OmitSpends || p.garbles > 0 {
				t.lies.merkle |= p.bit
			}
		}
	case *wire.MsgCFilter:
		h.hearFilters(p, h.tree.Block(msg.BlockHash), faults.FalseFilterAt)
	case *wire.MsgCFHeaders:
		h.hearFilters(p, h.tree.Block(msg.StopHash), faults.FalseFilterAt)
	case *wire.MsgCFCheckpt:
		h.hearFilters(p, h.tree.Block(msg.StopHash), faults.FalseFilterAt)
	}
}

func (h *harness) noteHeaders(c *conn, headers []*wire.BlockHeader) {
	// A liar may have spoilt the last ones.
	for _, header := range slices.Backward(headers) {
		last := h.tree.Block(header.BlockHash())
		if last == nil {
			continue
		}
		if !slices.Contains(c.sentUpTo, last) {
			c.sentUpTo = append(c.sentUpTo, last)
		}
		nodeTime := h.now.Add(h.node.skew)
		connects := h.descends(h.tip(), last.Parent)
		c.tooNew = connects && !h.descends(h.tip(), last) && header.Timestamp.After(nodeTime.Add(2*time.Hour+time.Minute))
		return
	}
}

// hearFilters counts p's word for all blocks up to last, since a filter header
// commits to every filter before it.
func (h *harness) hearFilters(p *peer, last *simnet.Block, falseAt int32) {
	for b := last; b != nil && h.judge.of(b).all.filter&p.bit == 0; b = b.Parent {
		h.judge.of(b).all.filter |= p.bit
	}
	if 0 < falseAt && falseAt <= last.Height {
		h.judge.of(h.tree.Ancestor(last, falseAt)).lies.filter |= p.bit
	}
}

const (
	// A pruned peer promises 288 blocks. A client may keep some margin.
	prunedReach = 250

	// Peers that have yet to be heard of must be waited for at least this long.
	shortestGrace = 5 * time.Second
)

// canAdd reports whether the scanner has reason to expect p's word on b.
func (h *harness) canAdd(p *peer, b *simnet.Block) bool {
	c := p.conn
	if c == nil {
		return p.listed && !p.reported && !p.banned && h.now.Sub(h.judge.started) < shortestGrace
	}
	return c.live() && p.sound() && p.hangUps < 3 && p.speaks(&h.node.cfg) && p.tree.InBest(b) && h.descends(c.shown, b) &&
		(!p.config.Pruned || p.tree.Tip().Height-b.Height < prunedReach)
}

// shortfall says why the word of some peers on b does not meet the settings, or
// returns "" if it does.
func (h *harness) shortfall(w word, b *simnet.Block) string {
	cfg, peers := &h.node.cfg, w.peers()
	switch {
	case peers == 0:
		return "on nobody's word"
	case cfg.Mode == scan.Full:
		return "on peers' word in full mode"
	case cfg.Audit && w.filter == 0:
		return "without the audit"
	case peers.size() < cfg.CrossCheck:
		return "on fewer peers' word than --cross-check asks"
	case peers.size() > 1 || cfg.CrossCheck == 1:
		return ""
	}
	for _, p := range h.peers {
		switch {
		case peers&p.bit != 0 || !h.canAdd(p, b):
		case p.conn == nil:
			return "on one peer's word, while another is awaited"
		case p.config.Pruned:
			return "on one peer's word, beside a pruned peer that has the block"
		default:
			return "on one peer's word, beside a peer that has the block"
		}
	}
	return ""
}
