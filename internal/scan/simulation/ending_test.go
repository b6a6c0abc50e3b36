package simulation

import (
	"bytes"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/wallet"
)

// conclude brings back the honest peers that the run needs, and requires it to
// end. The liars go on as they were.
func (s *story) conclude() {
	if !s.run.canEnd() {
		// A liar may give a block or two just before each timeout.
		limit := s.timeLimit() + 3*timeout(&s.run.cfg)*time.Duration(s.tree.Tip().Height)
		if s.chance(0.5) && !s.await(limit, s.syncIsOver) {
			s.fail("a sync without honest peers does not end", "%s", s.node.stallReason())
		}
		s.end()
		for !s.run.canEnd() {
			s.run = s.newRun()
		}
		s.begin(s.run)
	}
	for _, p := range s.run.peers {
		if p.canServeAll(&s.run.cfg) {
			s.bringBack(p)
		}
	}
	s.mine(s.tree.Tip(), 1, 0) // settles a tie between branches
	s.tell("the last block is %d", s.tree.Tip().Height)
	s.finish()
	s.checkBroadcasts()
	s.checkProofs()
	s.checkPending()
	s.checkDates()
	if s.allPeersServeEverything() {
		s.checkNothingIsFetchedAgain()
	}
}

// syncIsOver reports whether a sync would have returned by now, with or without an error.
func (s *story) syncIsOver() bool {
	return s.judge.ended || s.node.outcome() != scan.Working
}

// timeLimit is far more than the slowest peer needs to serve the chain many times
// over, and than a peer is left alone after it was dropped.
func (s *story) timeLimit() time.Duration {
	var slowest time.Duration
	for _, p := range s.peers {
		slowest = max(slowest, p.slowness())
	}
	return 15*time.Minute + 20*slowest*time.Duration(s.tree.Tip().Height)
}

func (s *story) finish() {
	if !s.await(s.timeLimit(), s.finished) {
		s.fail("a run does not end", "it has scanned %d of %d, and the tip is %d: %s",
			s.node.scanned(""), s.node.chain.Height(), s.tree.Tip().Height, s.node.stallReason())
	}
}

// checkBroadcasts requires that every honest peer hears of each broadcast that
// the next block could hold.
func (s *story) checkBroadcasts() {
	for _, tx := range s.ours {
		if !s.fits(s.branchTo(s.tree.Tip()), tx) {
			continue
		}
		for _, p := range s.run.peers {
			if !p.conn.live() || !p.canServeAll(&s.run.cfg) || p.config.BlocksOnly {
				continue
			}
			wasOffered := func() bool { return p.offered[tx.id] }
			if !s.await(s.timeLimit(), wasOffered) {
				s.fail("a broadcast is held back", "%s never heard of %.6s", p.addr, tx.id)
			}
		}
	}
}

func (h *harness) checkProofs() {
	for id, r := range h.node.disk.records {
		if r.Block == nil {
			continue
		}
		var want bytes.Buffer
		proof := h.tree.Block(r.Block.Hash).Proof(int(r.Block.Index))
		check(proof.BtcEncode(&want, wire.ProtocolVersion, wire.BaseEncoding))
		if !bytes.Equal(r.Block.Proof, want.Bytes()) {
			h.fail("a stored proof is wrong", "that of %.6s", id)
		}
	}
}

// checkPending requires that, where every peer is honest and up to date, nothing
// is pending whose inputs a block has spent.
func (s *story) checkPending() {
	mayMislead := func(p *peer) bool { return p.liar || p.lags || p.reformed }
	if slices.ContainsFunc(s.peers, mayMislead) || !s.synced() {
		return
	}
	br := s.branchTo(s.tree.Tip())
	for _, e := range s.node.view("").History() {
		r := s.node.disk.records[e.ID]
		for _, in := range r.Tx.TxIn {
			rival, spent := br.spent[in.PreviousOutPoint]
			if spent && e.Status == wallet.Pending && !r.Local {
				s.fail("a block's loser is pending", "%.6s, though %.6s is mined", e.ID, rival)
			}
		}
	}
}

// checkDates requires that no date was resolved to a needlessly early height,
// however far behind a peer was.
func (s *story) checkDates() {
	if slices.ContainsFunc(s.peers, func(p *peer) bool { return !p.healthy() }) {
		return
	}
	const margin = 30 // blocks, for dates out of order, for time zones and for a tip up to a day old
	for _, w := range s.watches {
		if w.date.IsZero() {
			continue
		}
		byDate := s.heightAt(w.date.Add(-2 * time.Hour)) // a miner's clock may be two hours off
		earliest := min(w.height, s.lowest, byDate-margin)
		if w.birthday < earliest {
			s.fail("a birthday is too early", "%s of %q is born at %d, not from %d on", w.name, w.wallet, w.birthday, earliest)
		}
	}
}

// allPeersServeEverything reports whether every peer is here, and serves every block in every mode.
func (s *story) allPeersServeEverything() bool {
	for _, p := range s.peers {
		servesEveryMode := p.canServeAll(&scan.Config{Mode: scan.Bloom}) && p.offers(wire.SFNodeCF)
		absent := p.listed && !p.conn.live()
		if !servesEveryMode || absent || p.hangUps > 0 || p.reformed {
			return false
		}
	}
	return true
}

// checkNothingIsFetchedAgain goes through modes that ask no more than the last
// run did, and then replaces the tip.
func (s *story) checkNothingIsFetchedAgain() {
	// A peer that was late for the last blocks is rightly asked about them in the next run.
	late := func() bool { return len(s.run.peers) > 1 && s.node.status().SingleSource > 0 }
	if s.steadyPayment != nil || !s.finished() || late() {
		return
	}
	finishWithoutFetchingUpTo := func(covered int32) {
		s.lowestAsked = never
		// A pending payment that only this mode can see may make a look-ahead grow.
		watches := slices.Clone(s.node.disk.watches)
		s.finish()
		if s.lowestAsked <= covered && slices.Equal(watches, s.node.disk.watches) {
			s.fail("a block is fetched again", "block %d, though all up to %d were covered", s.lowestAsked, covered)
		}
	}
	for range 1 + s.rng.IntN(3) {
		s.tell("STOP")
		s.stop()
		s.run.cfg.Mode = pick(s.world, scan.Auto, scan.Bloom, scan.Compact)
		s.run.cfg.Audit = false
		covered := s.tree.Tip().Height
		s.mineEmpty(s.tree.Tip(), 1+s.rng.IntN(3), 0)
		s.begin(s.run)
		finishWithoutFetchingUpTo(covered)
		if late() {
			return
		}
	}
	replaced := s.tree.Tip().Height
	s.mineEmpty(s.tree.Tip().Parent, 2, 0)
	s.tell("block %d is replaced", replaced)
	finishWithoutFetchingUpTo(replaced - 1)
}
