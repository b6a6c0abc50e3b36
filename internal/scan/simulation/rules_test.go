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
	if j.comparison == nil {
		j.comparison = h.compareLedger()
		j.stale = true
	}
	if j.stale {
		j.stale = false
		j.passed = j.passed[:0]
	}
	if slices.ContainsFunc(h.peers, h.confirmsTip) {
		j.tipHeard = true
	}
	allSynced := h.synced()
	for i := range j.comparison.wallets {
		w := &j.comparison.wallets[i]
		synced := h.node.synced(w.name)
		switch {
		case allSynced && !synced:
			h.fail("the node is synced before a wallet", "%q is not", w.name)
		case synced && !slices.Contains(j.passed, w.name):
			h.checkSynced(w)
			j.passed = append(j.passed, w.name)
		}
	}
	h.checkTrustedTip()
	h.checkPaid()
	if h.node.online() {
		h.checkEnding(allSynced)
		h.checkNothingWaitsForEver()
	}
}

// A comparison sets the ledger beside the chain that the node is on.
type comparison struct {
	tip     *simnet.Block
	absent  []minedTx // of that chain, but not confirmed in the ledger
	wallets []comparedWallet

	payments []ledger.Entry // to which the rule for "paid" is applied
}

type comparedWallet struct {
	name    string
	watches []*watch
	model   model
}

// compareLedger requires, synced or not, that every confirmed transaction is where
// the ledger says, and that each wallet's confirmed entries follow from those
// alone: nothing pending may change them. The events must tell the same.
func (h *harness) compareLedger() *comparison {
	c := &comparison{tip: h.tip()}
	var proven []minedTx
	for _, tx := range h.mined {
		if !h.descends(c.tip, tx.block) {
			continue
		}
		if h.isConfirmedInPlace(tx) {
			proven = append(proven, tx)
		} else {
			c.absent = append(c.absent, tx)
		}
	}
	for id, r := range h.node.disk.records {
		if r.Block != nil && !slices.ContainsFunc(proven, func(tx minedTx) bool { return tx.id == id }) {
			h.fail("credit without proof",
				"%.6s is not at place %d of block %d of the node's chain", id, r.Block.Index, r.Block.Height)
		}
	}
	for _, w := range h.watches {
		w.birthday = h.birthdayOf(w)
	}
	for i, name := range h.walletNames() {
		w := comparedWallet{name: name, watches: h.watchesOf(name)}
		if i > 0 && len(w.watches) == len(h.watches) {
			w.model = c.wallets[0].model
		} else {
			w.model = newModel(proven, w.watches, c.tip.Height)
		}
		got := statementOf(h.node.view(name))
		if !got.equal(w.model.statement) {
			h.fail("confirmed entries do not follow from the proven transactions",
				"wallet %q\n got %v\nwant %v", name, got, w.model.statement)
		}
		c.wallets = append(c.wallets, w)
	}
	h.comparePending(c)
	if err := h.node.disk.events.Check(h.node.ledger); err != nil {
		h.fail("the events do not give the history", "%v", err)
	}
	return c
}

// isConfirmedInPlace reports whether the node has stored tx at its true place in its block.
func (h *harness) isConfirmedInPlace(tx minedTx) bool {
	at := h.node.disk.records[tx.id].Block
	return at != nil && at.Hash == tx.block.Hash && at.Height == tx.block.Height && int(at.Index) == tx.index
}

// birthdayOf returns the height that was given for w or, if it has a date, the height
// that the node has resolved it to.
func (h *harness) birthdayOf(w *watch) int32 {
	if w.date.IsZero() {
		return w.height
	}
	disk := &h.node.disk
	stored := disk.watches[disk.find(w.wallet, w.descriptor)]
	if stored.Birthday == wallet.Unresolved {
		return never
	}
	return stored.Birthday
}

// watchesOf returns the watches of the named wallet, or of all if name is empty.
func (h *harness) watchesOf(name string) []*watch {
	var watches []*watch
	for _, w := range h.watches {
		if name == "" || w.wallet == name {
			watches = append(watches, w)
		}
	}
	return watches
}

// confirmsTip reports whether the node may take p's reply as showing that its tip is current.
func (h *harness) confirmsTip(p *peer) bool {
	if p.conn == nil || !p.conn.heard || p.config.Syncing {
		return false
	}
	return p.liar || p.conn.tipThen.Height <= h.node.chain.Height()
}

// checkSynced requires that a wallet that claims to be synced lacks nothing,
// unless the peers that hid it are enough to meet the settings, and that what
// peers have said of each block meets them.
func (h *harness) checkSynced(w *comparedWallet) {
	j := &h.judge
	tip := j.comparison.tip
	if len(w.watches) == 0 {
		return
	}
	if h.node.online() && !j.tipHeard {
		h.fail("synced on a tip that no live peer has confirmed", "wallet %q at height %d of %d",
			w.name, tip.Height, h.tree.Tip().Height)
	}
	if scanned := h.node.scanned(w.name); scanned != tip.Height {
		h.fail("synced before its progress says so", "wallet %q has scanned %d of %d", w.name, scanned, tip.Height)
	}
	for _, tx := range j.comparison.absent {
		if !w.model.wants(tx) {
			continue
		}
		e := j.evidenceFor(tx.block)
		if why := h.whyNotEnough(e.lying, tx.block); why != "" {
			h.fail("synced with a wrong ledger, "+why,
				"wallet %q lacks %.6s of block %d, %s", w.name, tx.id, tx.block.Height, h.describe(e))
		}
		j.fooled = true
	}
	from := int32(never)
	for _, watch := range w.watches {
		h.checkBirthday(watch)
		from = min(from, watch.birthday)
	}
	for b := tip; b.Height >= max(from, 1); b = b.Parent {
		e := j.evidenceFor(b)
		if e.whole {
			continue
		}
		if why := h.whyNotEnough(e.all, b); why != "" {
			h.fail("synced "+why, "wallet %q, block %d, %s", w.name, b.Height, h.describe(e))
		}
	}
}

// checkBirthday requires that a date was resolved to a height that is early enough.
func (h *harness) checkBirthday(w *watch) {
	if w.date.IsZero() {
		return
	}
	latest := min(w.height, never-1)
	for b := h.judge.comparison.tip; b.Height > 0 && !b.Msg.Header.Timestamp.Before(w.date); b = b.Parent {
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
	j := &h.judge
	cfg := &h.node.cfg
	serving := 0
	for _, p := range h.peers {
		if p.conn.live() && p.canServeAll(cfg) && h.node.skew >= 0 && !h.lostTie(p) {
			serving++
		}
	}
	outcome := h.node.outcome()
	if outcome == scan.FinishedLate {
		j.ended = true
	}
	switch {
	case serving < max(cfg.CrossCheck, 1):
		j.servedSince = time.Time{}
	case j.servedSince.IsZero():
		j.servedSince = h.now
	case outcome == scan.Unserved || outcome == scan.Impossible:
		h.fail("a sync gives up beside an honest peer", "as hopeless: %s", h.node.stallReason())
	case !j.ended && outcome == scan.TimedOut && h.now.Sub(j.servedSince) > timeout(cfg):
		h.fail("a sync gives up beside an honest peer", "no progress for %v: %s", timeout(cfg), h.node.stallReason())
	}
	if outcome != scan.Finished {
		return
	}
	j.ended = true
	// Below the last checkpoint a sync ends with a warning.
	if !synced && h.node.chain.Height() >= h.lastCheckpoint {
		h.fail("a sync ends unsynced", "at %d of %d", h.node.scanned(""), h.node.chain.Height())
	}
	for _, p := range h.peers {
		awaited := p.conn.live() && p.canServeAll(cfg) && (p.conn.heard || !p.keepsHangingUp())
		if awaited && p.conn.tipThen.Height > h.node.chain.Height() && h.node.skew >= 0 {
			h.fail("a sync ends below an honest peer's tip", "at %d, though %s had %d",
				h.node.chain.Height(), p.addr, p.conn.tipThen.Height)
		}
	}
}

// lostTie reports whether p has only as much work as the node's tip, which the node may
// have searched. That tip then stays until a block decides.
func (h *harness) lostTie(p *peer) bool {
	tip := h.judge.comparison.tip
	if p.tree.Tip().Height > tip.Height || p.tree.Tip() == tip {
		return false
	}
	e := h.judge.evidenceFor(tip)
	needed := slices.ContainsFunc(h.watches, func(w *watch) bool { return w.birthday <= tip.Height })
	return e.whole || e.all.peers() != 0 || !needed
}

// checkFaults requires that the node blames only liars, and discards their answers.
// One that is not dropped may still be trusted for compact filters.
func (h *harness) checkFaults(notices []string) {
	faults := h.node.status().Faults
	for _, fault := range faults[h.judge.faultsChecked:] {
		p := h.peerCalled(fault.Peer)
		// Bodies that were held back are lost with the connection.
		lostBodies := p.config.Faults.LateBodies && !p.conn.live()
		if !p.liar && !p.reformed && !lostBodies {
			h.fail("an honest peer is blamed", "%s: %s", p.addr, fault.Evidence)
		}
		caught := sources{merkle: p.bit}
		keptForFilters := slices.Contains(notices, "peer "+p.addr+" is trusted for compact filters only: "+fault.Evidence)
		if !keptForFilters {
			caught.filter = p.bit
			p.banned = true
		}
		h.judge.discard(caught)
	}
	h.judge.faultsChecked = len(faults)
}

// peerCalled returns the peer that has, or had, this name.
func (h *harness) peerCalled(name string) *peer {
	identity := strings.TrimSuffix(name, aliasSuffix)
	i := slices.IndexFunc(h.peers, func(p *peer) bool { return p.addr == name || p.identity == identity })
	return h.peers[i]
}

// checkDrop requires a reason, in the world, for dropping an honest peer.
func (h *harness) checkDrop(p *peer, d scan.Drop) {
	cfg := &h.node.cfg
	others := 0
	for _, other := range h.peers {
		if other != p && other.conn != nil && other.offersProtocol(cfg) {
			others++
		}
	}
	wanted := cfg.CrossCheck
	if cfg.Mode == scan.Full {
		wanted = 1
	} else if wanted == 0 {
		wanted = 2
	}
	discovered := len(cfg.Named) == 0
	notice := strings.Join(lastOf(h.notices, 2), "; ")
	switch {
	case p.liar, p.banned, h.node.skew < 0:
		// It has lied, or our slow clock makes its headers look invalid.
	case d.Pause == 0 && !d.Ban:
		// It only gets a new connection.
	case d.Ban:
		h.fail("an honest peer is blamed", "%s: %s", p.addr, notice)
	case !p.healthy(), p.keepsHangingUp(), p.conn != nil && !p.conn.live():
		// It does not serve.
	case discovered && (!p.canServeAll(cfg) || !h.descends(p.tree.Tip(), h.tip())):
		// It makes room for a better one.
	case discovered && others >= h.wanted.Count-1 && others >= wanted:
		// Another is tried in its place.
	case p.conn != nil && p.conn.tipThen.Height < h.node.chain.Base():
		// It had no header that connects to the node's.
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
		p.hangUps += unreliableAfter
	}
	if len(breaches) > 0 && !p.liar && !overtaken {
		h.fail("a breach of the protocol", "towards %s: %s", p.addr, breaches[0])
	}
}
