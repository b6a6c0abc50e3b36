package simulation

import (
	"slices"
	"sort"
	"strings"
	"time"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/wallet"
)

// checkStep holds the node to the rules that must hold after every step.
func (h *harness) checkStep() {
	j := &h.judge
	if j.audit == nil {
		j.audit, j.stale = h.auditLedger(), true
	}
	if j.stale {
		j.stale, j.passed = false, j.passed[:0]
	}
	j.tipHeard = j.tipHeard || slices.ContainsFunc(h.peers, h.confirmsTip)
	all := h.node.synced("")
	for i := range j.audit.wallets {
		w := &j.audit.wallets[i]
		switch synced := h.node.synced(w.name); {
		case all && !synced:
			h.fail("the node is synced before a wallet", "%q is not", w.name)
		case synced && !slices.Contains(j.passed, w.name):
			h.checkSynced(w)
			j.passed = append(j.passed, w.name)
		}
	}
	h.checkTrustedTip()
	h.checkPaid()
	if h.node.online() {
		h.checkEnding(all)
		h.checkNothingWaitsForEver()
	}
}

// An audit compares the ledger with the chain that the node is on.
type audit struct {
	tip     *simnet.Block
	absent  []minedTx // of that chain, but not confirmed in the ledger
	wallets []auditedWallet

	payments []ledger.Entry // to which the rule for "paid" is applied
}

type auditedWallet struct {
	name    string
	watches []*watch
	model   model
}

// auditLedger requires, synced or not, that every confirmed transaction is where
// the ledger says, and that each wallet's confirmed entries follow from those
// alone: nothing pending may change them. The events must tell the same.
func (h *harness) auditLedger() *audit {
	a, records := &audit{tip: h.tip()}, h.node.disk.records
	var proven []minedTx
	for _, tx := range h.mined {
		if !h.descends(a.tip, tx.block) {
			continue
		}
		if at := records[tx.id].Block; at != nil && at.Hash == tx.block.Hash && at.Height == tx.block.Height && int(at.Index) == tx.index {
			proven = append(proven, tx)
		} else {
			a.absent = append(a.absent, tx)
		}
	}
	for id, r := range records {
		if r.Block != nil && !slices.ContainsFunc(proven, func(tx minedTx) bool { return tx.id == id }) {
			h.fail("credit without proof", "%.6s is not at place %d of block %d of the node's chain", id, r.Block.Index, r.Block.Height)
		}
	}
	for _, w := range h.watches {
		if w.birthday = w.height; !w.date.IsZero() {
			if w.birthday = h.node.disk.watches[h.node.disk.find(w.wallet, w.descriptor)].Birthday; w.birthday == wallet.Unresolved {
				w.birthday = never
			}
		}
	}
	for i, name := range h.walletNames() {
		w := auditedWallet{name: name, watches: slices.DeleteFunc(slices.Clone(h.watches), func(w *watch) bool { return name != "" && w.wallet != name })}
		if i > 0 && len(w.watches) == len(h.watches) {
			w.model = a.wallets[0].model
		} else {
			w.model = newModel(proven, w.watches, a.tip.Height)
		}
		if got := statementOf(h.node.view(name)); !got.equal(w.model.statement) {
			h.fail("confirmed entries do not follow from the proven transactions", "wallet %q\n got %v\nwant %v", name, got, w.model.statement)
		}
		a.wallets = append(a.wallets, w)
	}
	h.auditPending(a)
	if err := h.node.disk.events.Check(h.node.ledger); err != nil {
		h.fail("the events do not give the history", "%v", err)
	}
	return a
}

func (h *harness) confirmsTip(p *peer) bool {
	return p.conn != nil && p.conn.heard && !p.config.Syncing && (p.liar || p.conn.tipThen.Height <= h.node.chain.Height())
}

// checkSynced requires that a wallet that claims to be synced lacks nothing,
// unless the peers that hid it are enough to meet the settings, and that what
// peers have said of each block meets them.
func (h *harness) checkSynced(w *auditedWallet) {
	j, tip := &h.judge, h.judge.audit.tip
	if len(w.watches) == 0 {
		return
	}
	if h.node.online() && !j.tipHeard {
		h.fail("synced on a tip that no live peer has confirmed", "wallet %q at height %d of %d", w.name, tip.Height, h.tree.Tip().Height)
	}
	if scanned := h.node.scanned(w.name); scanned != tip.Height {
		h.fail("synced before its progress says so", "wallet %q has scanned %d of %d", w.name, scanned, tip.Height)
	}
	for _, tx := range j.audit.absent {
		if !w.model.wants(tx) {
			continue
		}
		t := j.of(tx.block)
		if why := h.shortfall(t.lies, tx.block); why != "" {
			h.fail("synced with a wrong ledger, "+why, "wallet %q lacks %.6s of block %d, %s", w.name, tx.id, tx.block.Height, h.describe(t))
		}
		j.fooled = true
	}
	from := int32(never)
	for _, watch := range w.watches {
		h.checkBirthday(watch)
		from = min(from, watch.birthday)
	}
	for b := tip; b.Height >= max(from, 1); b = b.Parent {
		if t := j.of(b); !t.whole {
			if why := h.shortfall(t.all, b); why != "" {
				h.fail("synced "+why, "wallet %q, block %d, %s", w.name, b.Height, h.describe(t))
			}
		}
	}
}

// checkBirthday requires that a date was placed early enough.
func (h *harness) checkBirthday(w *watch) {
	if w.date.IsZero() {
		return
	}
	latest := min(w.height, never-1)
	for b := h.judge.audit.tip; b.Height > 0 && !b.Msg.Header.Timestamp.Before(w.date); b = b.Parent {
		latest = min(latest, b.Height)
	}
	if w.birthday > latest && latest < never-1 { // a date after the tip may wait for its height
		h.fail("a birthday is too late", "%s of %q is born at %d, not by %d", w.name, w.wallet, w.birthday, latest)
	}
}

// heightAt returns the first block of the best chain that is dated t or later.
func (w *world) heightAt(t time.Time) int32 {
	best := w.tree.Best()
	return int32(sort.Search(len(best), func(i int) bool { return !best[i].Msg.Header.Timestamp.Before(t) }))
}

// timeout is how long a sync goes on without progress by default.
func timeout(cfg *scan.Config) time.Duration {
	if len(cfg.Named) > 0 {
		return 30 * time.Second
	}
	return 2 * time.Minute
}

// checkEnding requires that a sync neither ends too soon nor, with enough honest
// peers, gives up.
func (h *harness) checkEnding(synced bool) {
	j, cfg, serving := &h.judge, &h.node.cfg, 0
	for _, p := range h.peers {
		if p.conn.live() && p.suffices(cfg) && h.node.skew >= 0 && !h.lostTie(p) {
			serving++
		}
	}
	outcome := h.node.outcome()
	j.ended = j.ended || outcome == scan.FinishedLate
	switch {
	case serving < max(cfg.CrossCheck, 1):
		j.servedSince = time.Time{}
	case j.servedSince.IsZero():
		j.servedSince = h.now
	case outcome == scan.Unserved || outcome == scan.Impossible:
		h.fail("a sync gives up beside an honest peer", "as hopeless: %s", h.node.obstacle())
	case !j.ended && outcome == scan.TimedOut && h.now.Sub(j.servedSince) > timeout(cfg):
		h.fail("a sync gives up beside an honest peer", "no progress for %v: %s", timeout(cfg), h.node.obstacle())
	}
	if outcome != scan.Finished {
		return
	}
	// Below the last checkpoint a sync ends with a warning.
	if j.ended = true; !synced && h.node.chain.Height() >= h.lastCheckpoint {
		h.fail("a sync ends unsynced", "at %d of %d", h.node.scanned(""), h.node.chain.Height())
	}
	for _, p := range h.peers {
		awaited := p.conn.live() && p.suffices(cfg) && (p.conn.heard || p.hangUps < 3)
		if awaited && p.conn.tipThen.Height > h.node.chain.Height() && h.node.skew >= 0 {
			h.fail("a sync ends below an honest peer's tip", "at %d, though %s had %d", h.node.chain.Height(), p.addr, p.conn.tipThen.Height)
		}
	}
}

// lostTie reports whether p has only as much work as the node's tip, which the node may
// have searched. That tip then stays until a block decides.
func (h *harness) lostTie(p *peer) bool {
	tip := h.judge.audit.tip
	if p.tree.Tip().Height > tip.Height || p.tree.Tip() == tip {
		return false
	}
	t := h.judge.of(tip)
	needed := slices.ContainsFunc(h.watches, func(w *watch) bool { return w.birthday <= tip.Height })
	return t.whole || t.all.peers() != 0 || !needed
}

// checkConvictions requires that only liars are convicted, and voids their word.
// One that is not dropped may still be trusted for compact filters.
func (h *harness) checkConvictions(notices []string) {
	faults := h.node.status().Faults
	for _, fault := range faults[h.judge.convictions:] {
		identity := strings.TrimSuffix(fault.Peer, aliasSuffix)
		p := h.peers[slices.IndexFunc(h.peers, func(p *peer) bool { return p.addr == fault.Peer || p.identity == identity })]
		// Bodies that were held back are lost with the connection.
		if !p.liar && !p.reformed && (!p.config.Faults.LateBodies || p.conn.live()) {
			h.fail("an honest peer is blamed", "%s: %s", p.addr, fault.Evidence)
		}
		void := word{merkle: p.bit}
		if !slices.Contains(notices, "peer "+p.addr+" is trusted for compact filters only: "+fault.Evidence) {
			void.filter, p.banned = p.bit, true
		}
		h.judge.strike(void)
	}
	h.judge.convictions = len(faults)
}

// checkDrop requires a reason, in the world, for dropping an honest peer.
func (h *harness) checkDrop(p *peer, d scan.Drop) {
	cfg, others := &h.node.cfg, 0
	for _, other := range h.peers {
		if other != p && other.conn != nil && other.speaks(cfg) {
			others++
		}
	}
	wanted := cfg.CrossCheck
	if cfg.Mode == scan.Full {
		wanted = 1
	} else if wanted == 0 {
		wanted = 2
	}
	notice := strings.Join(h.notices[max(len(h.notices)-2, 0):], "; ")
	switch {
	case p.liar, p.banned, h.node.skew < 0:
	case d.Pause == 0 && !d.Ban: // it only gets a new connection
	case d.Ban:
		h.fail("an honest peer is blamed", "%s: %s", p.addr, notice)
	case !p.sound(), p.hangUps >= 3, p.conn != nil && !p.conn.live():
	case len(cfg.Named) == 0 && (!p.suffices(cfg) || !h.descends(p.tree.Tip(), h.tip())): // it makes room for a better one
	case len(cfg.Named) == 0 && others >= h.wanted.Count-1 && others >= wanted: // another is tried in its place
	case p.conn != nil && p.conn.tipThen.Height < h.node.chain.Base(): // it had no header that could be placed
	case p.slowness() == 0:
		h.fail("an honest peer is dropped", "%s: %s", p.addr, notice)
	case others < wanted:
		h.fail("a slow peer is dropped though it is needed", "%s: %s", p.addr, notice)
	}
}

// checkNoOffence requires that an honest peer has had no cause to take offence.
func (h *harness) checkNoOffence(p *peer) {
	breaches := p.config.Record.Breaches[p.breaches:]
	p.breaches += len(breaches)
	// Blocks found while a request is under way can put it beyond a pruned peer's reach.
	overtaken := p.config.Pruned && p.tree.Tip().Height > p.conn.shown.Height+2
	if overtaken && len(breaches) > 0 {
		p.hangUps += 3
	}
	if len(breaches) > 0 && !p.liar && !overtaken {
		h.fail("a breach of the protocol", "towards %s: %s", p.addr, breaches[0])
	}
}
