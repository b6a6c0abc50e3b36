package simulation

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// sources are the peers that have answered for a block, by each protocol.
type sources struct{ merkle, filter peerSet }

func (s sources) peers() peerSet { return s.merkle | s.filter }

func (s sources) without(other sources) sources {
	return sources{merkle: s.merkle &^ other.merkle, filter: s.filter &^ other.filter}
}

// evidence is what has reached the scanner about a block, in any run. It is
// the most that the scanner could rely on.
type evidence struct {
	whole bool // the block itself
	all   sources
	lying sources // those of all that were hiding transactions when they answered
}

// A judge is what the rules need to know besides the world. Nothing in it comes
// from the scanner's own records.
type judge struct {
	evidence   map[*simnet.Block]*evidence
	comparison *comparison // nil once the ledger, the watches or the chain have changed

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

	faultsChecked int // how many of the faults that the node has found in this run

	fooled bool // a wallet has been synced and wrong, with an excuse
}

func newJudge() judge {
	return judge{evidence: map[*simnet.Block]*evidence{}, txShownIn: map[chainhash.Hash]int{}}
}

func (j *judge) beginRun(now time.Time) {
	j.started = now
	j.ended = false
	j.faultsChecked = 0
	j.wake()
}

func (j *judge) wake() {
	j.tipHeard = false
	j.tipTrusted = false
	j.servedSince = time.Time{}
	j.stale = true
}

func (j *judge) evidenceFor(b *simnet.Block) *evidence {
	e := j.evidence[b]
	if e == nil {
		e = new(evidence)
		j.evidence[b] = e
	}
	return e
}

// discard takes back the answers of peers that the node has caught lying.
func (j *judge) discard(caught sources) {
	for _, e := range j.evidence {
		e.all = e.all.without(caught)
		e.lying = e.lying.without(caught)
	}
	j.stale = true
}

// forget voids what was said of the blocks from height on, for a rescan. A filter
// hash says nothing of the wallet, so it may be used again.
func (j *judge) forget(height int32) {
	for b, e := range j.evidence {
		if b.Height >= height {
			e.whole = false
			e.all.merkle = 0
			e.lying.merkle = 0
		}
	}
	j.stale = true
}

// noteMessage records a message that is about to reach the scanner.
func (h *harness) noteMessage(p *peer, in packet) {
	c := p.conn
	faults := in.faults
	if faults == nil {
		faults = &p.config.Faults
	}
	switch in.msg.(type) {
	case *wire.MsgBlock, *wire.MsgMerkleBlock, *wire.MsgCFilter, *wire.MsgCFHeaders:
		h.judge.blockTrafficAt = h.now
	}
	isFresh := !in.sent.Before(c.since)
	switch msg := in.msg.(type) {
	case *wire.MsgHeaders:
		h.noteHeaders(c, msg.Headers)
		if in.tip != nil {
			c.shown = in.tip
			h.judge.stale = true
		}
		c.sentHeaders = true
		if isFresh {
			c.heard = true
		}
	case *wire.MsgPong:
		if c.sentHeaders && isFresh {
			c.heard = true
		}
	case *wire.MsgBlock:
		if !faults.ForgeBlocks {
			h.judge.evidenceFor(h.tree.Block(msg.BlockHash())).whole = true
		}
	case *wire.MsgMerkleBlock:
		e := h.judge.evidenceFor(h.tree.Block(msg.Header.BlockHash()))
		if !faults.ForgeProofs {
			e.all.merkle |= p.bit
			// A repeated answer may pass for one to a later filter.
			if faults.OmitAll || faults.OmitSome || faults.OmitSpends || p.garbles > 0 {
				e.lying.merkle |= p.bit
			}
		}
	case *wire.MsgCFilter:
		h.noteFilters(p, h.tree.Block(msg.BlockHash), faults.FalseFilterAt)
	case *wire.MsgCFHeaders:
		h.noteFilters(p, h.tree.Block(msg.StopHash), faults.FalseFilterAt)
	case *wire.MsgCFCheckpt:
		h.noteFilters(p, h.tree.Block(msg.StopHash), faults.FalseFilterAt)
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
		isNew := !h.descends(h.tip(), last)
		inFuture := header.Timestamp.After(nodeTime.Add(2*time.Hour + time.Minute))
		c.tooNew = connects && isNew && inFuture
		return
	}
}

// noteFilters counts p as a source for all blocks up to last, since a filter header
// commits to every filter before it.
func (h *harness) noteFilters(p *peer, last *simnet.Block, falseAt int32) {
	for b := last; b != nil && h.judge.evidenceFor(b).all.filter&p.bit == 0; b = b.Parent {
		h.judge.evidenceFor(b).all.filter |= p.bit
	}
	if 0 < falseAt && falseAt <= last.Height {
		h.judge.evidenceFor(h.tree.Ancestor(last, falseAt)).lying.filter |= p.bit
	}
}

const (
	// A pruned peer promises 288 blocks. A client may keep some margin.
	prunedReach = 250

	// Peers that have yet to be heard of must be waited for at least this long.
	minPeerWait = 5 * time.Second
)

// isExpectedToAnswer reports whether the scanner has reason to expect an answer for b from p.
func (h *harness) isExpectedToAnswer(p *peer, b *simnet.Block) bool {
	c := p.conn
	if c == nil {
		untried := p.listed && !p.reported && !p.banned
		return untried && h.now.Sub(h.judge.started) < minPeerWait
	}
	serves := c.live() && p.healthy() && !p.keepsHangingUp() && p.offersProtocol(&h.node.cfg)
	if !serves {
		return false
	}
	pruned := p.config.Pruned && p.tree.Tip().Height-b.Height >= prunedReach
	return p.tree.InBest(b) && h.descends(c.shown, b) && !pruned
}

// whyNotEnough says why the answers of some peers for b do not meet the settings, or
// returns "" if they do.
func (h *harness) whyNotEnough(from sources, b *simnet.Block) string {
	cfg := &h.node.cfg
	peers := from.peers()
	switch {
	case peers == 0:
		return "on nobody's word"
	case cfg.Mode == scan.Full:
		return "on peers' word in full mode"
	case cfg.Audit && from.filter == 0:
		return "without the audit"
	case peers.size() < cfg.CrossCheck:
		return "on fewer peers' word than --cross-check asks"
	case peers.size() > 1 || cfg.CrossCheck == 1:
		return ""
	}
	for _, p := range h.peers {
		if peers&p.bit != 0 || !h.isExpectedToAnswer(p, b) {
			continue
		}
		switch {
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
