package simulation

import (
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/wallet"
)

// A harness runs a node against simulated peers, on a clock of its own, and has
// each step judged.
type harness struct {
	*world
	node    node
	watches []*watch
	peers   []*peer
	owners  []*peer // of each connection, from PeerID 1 on
	judge   judge
	log     journal

	// fatal reports that a rule is broken, and does not return.
	fatal func(violation)

	tick, jitter time.Duration // the longest wait for a step, and how much may be added to any
	// tamper, if set, may change or drop (by returning nil) a message to the node.
	tamper func(*peer, wire.Message) wire.Message

	wanted      scan.Strangers // by the node
	notices     []string
	lowestAsked int32 // of the blocks and filters that peers were asked for
}

// A violation is a broken rule.
type violation struct{ rule, detail string }

func (v violation) Error() string { return v.rule + ": " + v.detail }

func (h *harness) fail(rule, format string, args ...any) {
	h.fatal(violation{rule: rule, detail: fmt.Sprintf(format, args...)})
}

func newHarness(w *world, fatal func(violation)) *harness {
	return &harness{
		world:       w,
		node:        node{params: *params, disk: newDisk()},
		judge:       newJudge(),
		fatal:       fatal,
		tick:        100 * time.Millisecond,
		jitter:      20 * time.Millisecond,
		lowestAsked: never,
	}
}

func (h *harness) addPeer(config simnet.Config, liar bool) *peer {
	config.SkipHandshake = true
	config.ClientRelay = true
	config.Record = new(simnet.Record)
	p := &peer{
		addr:    fmt.Sprintf("peer%d", len(h.peers)),
		bit:     1 << len(h.peers),
		config:  config,
		liar:    liar,
		latency: time.Millisecond + h.upTo(100*time.Millisecond),
		tree:    h.tree,
		offered: map[chainhash.Hash]bool{},
	}
	p.identity = p.addr
	h.peers = append(h.peers, p)
	return p
}

// holdBack gives p, which must not be connected, a chain of its own that has
// only the world's first blocks until the given time.
func (h *harness) holdBack(p *peer, blocks int, until time.Time) {
	p.tree = h.tree.Follower()
	p.lags = true
	p.adopted = 1
	p.frozenUntil = until
	p.catchUp(h.tree.Blocks()[:blocks+1])
}

// relay offers tx to every mempool. Each refuses what does not fit its chain.
func (h *harness) relay(tx *wire.MsgTx) {
	_ = h.tree.Accept(tx)
	for _, p := range h.peers {
		if p.lags {
			_ = p.tree.Accept(tx)
		}
	}
}

// start begins a run with some of the peers, which are dialled within a moment.
// With zero settings and no peers, the node is open but does not sync.
func (h *harness) start(cfg scan.Config, peers ...*peer) {
	for _, p := range h.peers {
		p.listed = slices.Contains(peers, p)
		p.reported = false
		p.banned = false
		p.hangUps = 0
		p.dropped = false
		h.close(p, h.upTo(1500*time.Millisecond))
	}
	h.node.start(cfg, h.now)
	h.judge.beginRun(h.now)
	h.wanted = cfg.Strangers()
	if h.node.online() {
		h.judge.run++
	}
}

// kill loses what is not on the disk. The node must then be started.
func (h *harness) kill() {
	h.node.load()
	h.judge.comparison = nil
}

// stop ends a run in good order.
func (h *harness) stop() {
	h.node.hangUp()
	for _, p := range h.peers {
		h.close(p, 0)
	}
	out := h.node.step(h.now, true)
	h.carryOut(&out)
	h.start(scan.Config{})
}

// sleep stops the machine while the world goes on. The connections that die
// meanwhile are noticed only after it wakes.
func (h *harness) sleep(d time.Duration, dies func(*peer) bool, meanwhile func()) {
	h.now = h.now.Add(d / 2)
	meanwhile()
	h.now = h.now.Add(d / 2)
	for _, p := range h.peers {
		if c := p.conn; c != nil && dies(p) {
			c.inbound = nil
			c.outbound = nil
			c.noticedAt = h.now.Add(time.Second + h.upTo(16*time.Second))
		}
	}
	h.forgetPeersWereHeard()
	h.step(false)
}

// forgetPeersWereHeard is for a jump of the node's clock.
func (h *harness) forgetPeersWereHeard() {
	for _, p := range h.peers {
		if c := p.conn; c != nil {
			c.since = h.now
			c.tipThen = p.tree.Tip()
			c.heard = false
			c.tooNew = false
		}
	}
	h.judge.wake()
}

func (h *harness) step(durable bool) {
	out := h.node.step(h.now, durable)
	h.carryOut(&out)
	h.checkStep()
}

func (h *harness) carryOut(out *scan.Output) {
	if !out.Wallet.Empty() || len(out.Pages) > 0 || out.Reorg != nil {
		h.judge.comparison = nil
	}
	h.traceOutput(out)
	h.wanted = out.Strangers
	if len(out.SentFilters) > 0 && hidesFilter(&h.node.cfg) {
		h.fail("a stranger is shown the filter", "in spite of --mempool all")
	}
	h.notices = append(h.notices, out.Notices...)
	if len(out.Notices) > 0 {
		h.checkFaults(out.Notices)
	}
	for _, d := range out.Drops {
		p := h.owners[d.Peer-1]
		h.checkDrop(p, d)
		p.dropped = true
		h.judge.blockTrafficAt = h.now // a deadline has passed
		if p.conn == nil || p.conn.id == d.Peer {
			h.close(p, max(d.Pause, 500*time.Millisecond))
		}
	}
	for _, send := range out.Sends {
		if p := h.owners[send.Peer-1]; p.conn != nil && p.conn.id == send.Peer {
			h.send(p, send.Msgs)
		}
	}
}

// runUntil reports whether done came true within that much simulated time.
func (h *harness) runUntil(limit time.Duration, done func() bool) bool {
	end := h.now.Add(limit)
	for h.now.Before(end) {
		h.wait()
		h.exchange()
		durable := h.chance(0.1)
		h.step(durable)
		if done() {
			return true
		}
	}
	return false
}

// tip returns the block that the node takes for the best.
func (h *harness) tip() *simnet.Block { return h.tree.Block(h.node.chain.Hash(h.node.chain.Height())) }

// synced reports whether the node says that every wallet is synced.
func (h *harness) synced() bool { return h.node.synced("") }

// finished reports whether a sync would end now, at the world's tip.
func (h *harness) finished() bool { return h.node.done() && h.tip() == h.tree.Tip() }

func (w *watch) request() wallet.Watch {
	request := wallet.Watch{
		Wallet:     w.wallet,
		Descriptor: w.descriptor,
		Birthday:   w.height,
		Gap:        uint32(w.gap),
		Exclusive:  w.exclusive,
	}
	if !w.date.IsZero() {
		request.Birthday = wallet.Unresolved
		request.BirthTime = w.date.Unix()
	}
	return request
}

// preload puts a watch on the disk of a node that has yet to be loaded. Its
// look-ahead can be far shorter than the node would choose, so that it is outgrown.
func (h *harness) preload(w *watch, lookAhead int) {
	stored := w.request()
	stored.Derived = 1
	if w.ranged() {
		stored.Derived = uint32(w.gap + lookAhead)
	}
	h.watches = append(h.watches, w)
	h.node.disk.watches = append(h.node.disk.watches, stored)
}

// watch adds w, or widens the watch that its wallet has of its account.
func (h *harness) watch(w *watch) {
	h.step(false)
	var othersSynced []string
	for _, name := range h.walletNames() {
		if name != "" && name != w.wallet && h.node.synced(name) {
			othersSynced = append(othersSynced, name)
		}
	}
	tip := h.tip()
	h.node.watch(w.request(), h.now)
	if i := slices.IndexFunc(h.watches, w.sameAs); i < 0 {
		h.watches = append(h.watches, w)
	} else {
		old := h.watches[i]
		old.gap = max(old.gap, w.gap)
		old.height = min(old.height, w.height)
		if old.date.IsZero() || (!w.date.IsZero() && w.date.Before(old.date)) {
			old.date = w.date
		}
	}
	h.judge.comparison = nil
	h.step(true)
	if h.tip() != tip {
		return // no peer would serve it for the new watch, so a tie went the other way
	}
	for _, name := range othersSynced {
		if !h.node.synced(name) {
			h.fail("one wallet holds up another", "%q is no longer synced, for a watch added to %q", name, w.wallet)
		}
	}
}

func (h *harness) unwatch(w *watch) {
	h.node.unwatch(w.wallet, w.descriptor)
	h.watches = slices.DeleteFunc(h.watches, func(other *watch) bool { return other == w })
	h.judge.comparison = nil
	h.step(true)
}

// rescan goes back to height, or to the birthdays if that is negative.
func (h *harness) rescan(height int32) {
	h.node.rescan(height)
	for _, w := range h.watches {
		if height >= 0 {
			w.height = min(w.height, height)
		}
	}
	h.judge.forget(height)
	h.judge.comparison = nil
	h.step(true)
	for _, w := range h.watches {
		if max(w.birthday, height, 1) <= h.node.chain.Height() && h.node.synced(w.wallet) {
			h.fail("synced with a rescan pending", "wallet %q", w.wallet)
		}
	}
}

// walletNames lists the wallets, after "" for all of them together.
func (h *harness) walletNames() []string {
	names := []string{""}
	for _, w := range h.watches {
		if !slices.Contains(names, w.wallet) {
			names = append(names, w.wallet)
		}
	}
	return names
}

// lacksAnything reports whether the ledger falls short of the chain that the node is on.
func (h *harness) lacksAnything() bool {
	return slices.ContainsFunc(h.judge.comparison.absent, h.judge.comparison.wallets[0].model.wants)
}
