package simulation

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/paid"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/wallet"
)

// These rules hold at every step: what "synced" and "paid" may rest on, that nothing
// waits without a deadline, and that money does not come from nowhere.

// checkTrustedTip requires that the peers bear out a tip that the node trusts.
func (h *harness) checkTrustedTip() {
	j := &h.judge
	if h.connections() == 0 {
		j.tipTrusted = false
	}
	if !h.node.online() || !h.node.tipTrusted() {
		return
	}
	if why := h.whyTipIsDoubtful(); why != "" {
		h.fail("the tip is trusted "+why, "at height %d of %d", h.node.chain.Height(), h.tree.Tip().Height)
	}
	j.tipTrusted = true
}

// whyTipIsDoubtful returns "" if the node may trust its tip.
func (h *harness) whyTipIsDoubtful() string {
	tip := h.tip()
	holders := 0
	for _, p := range h.peers {
		if p.conn != nil && p.conn.heard && h.hasShown(p, tip) {
			holders++
		}
	}
	if holders == 0 {
		return "though no live peer holds it"
	}
	for _, p := range h.peers {
		c := p.conn
		if !c.live() || !p.healthy() || p.keepsHangingUp() || p.dropped {
			continue
		}
		// It connected with better headers, and is not yet late with them.
		unheard := !c.heard && c.tipThen.Height > tip.Height && h.now.Sub(c.since) < minPeerWait
		if unheard && !h.judge.tipTrusted {
			return "before a connected peer is heard"
		}
		if c.tooNew && holders < 2 {
			return "below blocks that the clock puts in the future"
		}
	}
	return ""
}

// hasShown reports whether p has sent the header of b, or a later one, on this connection.
func (h *harness) hasShown(p *peer, b *simnet.Block) bool {
	return b.Height == 0 || slices.ContainsFunc(p.conn.sentUpTo, func(last *simnet.Block) bool { return h.descends(last, b) })
}

// checkPaid applies the rule for "paid" to the newest confirmed transaction, and to
// every unconfirmed one.
func (h *harness) checkPaid() {
	comparison := h.judge.comparison
	view := h.node.view("")
	for _, entry := range comparison.payments {
		if !paid.Judge(paid.Terms{}, paid.OfTransaction(h.node.forPaid(), view, entry)).Paid {
			continue
		}
		if comparison.tip.Height < h.lastCheckpoint {
			h.fail("paid on a chain with too little work", "%.6s", entry.ID)
		}
		if h.node.online() {
			if why := h.whyTipIsDoubtful(); why != "" {
				h.fail("paid "+why, "%.6s", entry.ID)
			}
		}
		if entry.Status == wallet.Confirmed {
			continue
		}
		run, shown := h.lastShownIn(entry.ID)
		if !shown || (h.node.online() && run != h.judge.run) {
			h.fail("paid by a pending payment that no peer has shown in this run", "%.6s", entry.ID)
		}
	}
}

func (h *harness) noteTxsShown(msg wire.Message) {
	switch msg := msg.(type) {
	case *wire.MsgTx:
		h.noteTxShown(msg.TxHash(), msg)
	case *wire.MsgInv:
		for _, item := range msg.InvList {
			h.noteTxShown(item.Hash, h.node.disk.records[item.Hash].Tx)
		}
	}
}

// noteTxShown records that a peer holds a transaction, and so its ancestors. tx is nil if
// only its id is known.
func (h *harness) noteTxShown(id chainhash.Hash, tx *wire.MsgTx) {
	h.judge.txShownIn[id] = h.judge.run
	if tx == nil {
		return
	}
	for _, in := range tx.TxIn {
		parent, known := h.node.disk.records[in.PreviousOutPoint.Hash]
		if known && parent.Block == nil {
			h.noteTxShown(parent.ID, parent.Tx)
		}
	}
}

// comparePending requires that an unconfirmed transaction counts only while its parents do,
// and adds to the balance only if a peer has shown it. It fills in c.payments.
func (h *harness) comparePending(c *comparison) {
	view := h.node.view("")
	var mayAdd int64
	newestConfirmed := -1
	history := view.History()
	for i, entry := range history {
		switch {
		case len(entry.Paid) == 0:
			// It is no payment to us.
		case entry.Status == wallet.Confirmed:
			newestConfirmed = i
		case len(c.payments) < 4:
			c.payments = append(c.payments, entry)
		}
		if entry.Status != wallet.Pending {
			continue
		}
		for _, in := range h.node.disk.records[entry.ID].Tx.TxIn {
			parent := in.PreviousOutPoint.Hash
			status := h.node.ledger.Status(parent)
			if status == wallet.Conflicted || (status == wallet.Dropped && !h.hasConfirmedDescendant(parent)) {
				h.fail("a transaction counts without its parent", "%.6s is pending, and %.6s is %s", entry.ID, parent, status)
			}
		}
		if _, shown := h.lastShownIn(entry.ID); shown {
			mayAdd += max(entry.Net, 0)
		}
	}
	if newestConfirmed >= 0 {
		c.payments = append(c.payments, history[newestConfirmed])
	}
	if _, unconfirmed, _ := view.Balance(); unconfirmed > mayAdd {
		h.fail("money that no peer has shown is in the balance", "%d sat, of which peers showed %d", unconfirmed, mayAdd)
	}
}

// lastShownIn returns the last run in which a peer showed a transaction or a descendant.
// It looks at those again, since one may have been shown before the ledger had it.
func (h *harness) lastShownIn(id chainhash.Hash) (run int, shown bool) {
	for _, child := range h.node.ledger.Descendants(id) {
		if childRun, ok := h.judge.txShownIn[child]; ok {
			h.judge.txShownIn[id] = max(h.judge.txShownIn[id], childRun)
		}
	}
	run, shown = h.judge.txShownIn[id]
	return run, shown
}

// hasConfirmedDescendant reports whether a transaction must be in a block, though the node
// has yet to find it there.
func (h *harness) hasConfirmedDescendant(id chainhash.Hash) bool {
	spendsIt := func(in *wire.TxIn) bool { return in.PreviousOutPoint.Hash == id }
	for _, r := range h.node.disk.records {
		if slices.ContainsFunc(r.Tx.TxIn, spendsIt) && (r.Block != nil || h.hasConfirmedDescendant(r.ID)) {
			return true
		}
	}
	return false
}

// longestWait is more than the longest deadline, and than peers are waited for.
const longestWait = 45 * time.Second

// checkNothingWaitsForEver requires that blocks which are missing are being asked for,
// as long as enough honest peers are here.
func (h *harness) checkNothingWaitsForEver() {
	j := &h.judge
	if j.servedSince.IsZero() || h.node.reason() != scan.Scanning {
		j.blockTrafficAt = h.now
		return
	}
	if waited := h.now.Sub(j.blockTrafficAt); waited > longestWait {
		h.fail("a wait has no deadline", "no block was asked for or sent for %v: %s",
			waited.Round(time.Second), h.node.stallReason())
	}
}
