package mempool

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/wallet"
)

// evictionInterval is how often a check is made while no block comes.
const evictionInterval = 10 * time.Minute

// An evictionCheck finds the pending transactions that no peer holds any more. Peers
// are asked one after another, each for those that the others lacked.
type evictionCheck struct {
	ledger  Ledger
	peers   *peers.Set
	holders *holders
	pass    evictionPass
}

// An evictionPass is one check, made anew after each block.
type evictionPass struct {
	round     int
	tip       int32
	startedAt time.Time

	included map[chainhash.Hash]bool
	notFound []chainhash.Hash // those that no peer has given so far

	asked    []*peers.Peer
	answered int // of those
	timedOut bool

	current *peers.Peer // whose answer is outstanding
	barrier peers.Barrier
	askedAt time.Time
}

func (c *evictionCheck) done(round int, tip int32) bool {
	return c.pass.round == round && c.pass.tip == tip && c.pass.current == nil
}

// restart has a new pass begin once no answer is outstanding.
func (c *evictionCheck) restart() { c.pass.round = 0 }

func (c *evictionCheck) awaits(p *peers.Peer) bool {
	return c.pass.current == p && c.pass.barrier.Pending()
}

// request asks the next peer, or tells the ledger the result. To ask for a transaction
// shows an interest in it, so mayBeAsked picks the peers that know of that already.
func (c *evictionCheck) request(round int, tip int32, mayBeAsked func(*peers.Peer) bool) {
	now := c.peers.Now()
	if !c.endQuestion() {
		return
	}
	if c.pass.round != round || c.pass.tip != tip || now.Sub(c.pass.startedAt) > evictionInterval {
		c.pass = evictionPass{round: round, tip: tip, startedAt: now, included: make(map[chainhash.Hash]bool)}
		c.includePending()
	}
	for len(c.pass.notFound) > 0 {
		if p := c.nextPeer(mayBeAsked); p != nil {
			c.ask(p)
			return
		}
		if !c.markDropped() || !c.includePending() {
			return
		}
		// Transactions that had lost to the dropped ones count again, and are checked in turn.
		c.pass.asked = nil
		c.pass.answered = 0
	}
}

// endQuestion reports false while an answer is still waited for.
func (c *evictionCheck) endQuestion() bool {
	pass := &c.pass
	switch {
	case pass.current == nil:
	case !pass.barrier.Pending():
		pass.answered++
	case pass.current.Gone() || c.peers.Now().Sub(pass.askedAt) >= c.peers.Timeout():
		pass.timedOut = true
	default:
		return false
	}
	pass.current = nil
	return true
}

func (c *evictionCheck) nextPeer(mayBeAsked func(*peers.Peer) bool) *peers.Peer {
	for _, p := range c.peers.All() {
		if p.ShowedTip() && p.HasTip() && p.Relay && mayBeAsked(p) && !slices.Contains(c.pass.asked, p) {
			return p
		}
	}
	return nil
}

// markDropped reports whether it changed anything. A peer that did not answer may hold them.
func (c *evictionCheck) markDropped() bool {
	counts := func(id chainhash.Hash) bool { return c.ledger.Status(id) == wallet.Pending }
	if c.pass.answered == 0 || c.pass.timedOut || !slices.ContainsFunc(c.pass.notFound, counts) {
		return false
	}
	for _, id := range c.pass.notFound {
		c.ledger.MarkDropped(id)
	}
	c.pass.notFound = nil
	return true
}

// includePending adds the transactions that count or might, and reports whether any is
// new. Our own are left to the [Broadcaster] until a peer has held them.
func (c *evictionCheck) includePending() (added bool) {
	for _, r := range c.ledger.Pending() {
		if c.pass.included[r.ID] || c.ledger.Status(r.ID) == wallet.Conflicted {
			continue
		}
		if r.Local && !c.ledger.Outcome(r.ID).EverHeld {
			continue
		}
		c.pass.included[r.ID] = true
		c.pass.notFound = append(c.pass.notFound, r.ID)
		added = true
	}
	return added
}

func (c *evictionCheck) ask(p *peers.Peer) {
	pass := &c.pass
	items := make([]*wire.InvVect, len(pass.notFound))
	for i, id := range pass.notFound {
		items[i] = txItem(id)
	}
	p.GetData(items...)
	pass.asked = append(slices.DeleteFunc(pass.asked, (*peers.Peer).Gone), p)
	pass.current = p
	pass.barrier = p.Ping()
	pass.askedAt = c.peers.Now()
}

// onTx reports whether a transaction answered the check.
func (c *evictionCheck) onTx(p *peers.Peer, id chainhash.Hash) bool {
	i := slices.Index(c.pass.notFound, id)
	if i < 0 || !c.awaits(p) {
		return false
	}
	c.pass.notFound = slices.Delete(c.pass.notFound, i, i+1)
	p.NoteMempoolProgress()
	if p.HasTip() && c.ledger.Status(id) != wallet.Conflicted {
		c.holders.markHeld(p, id)
	}
	return true
}
