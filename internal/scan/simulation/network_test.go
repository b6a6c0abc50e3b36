package simulation

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// wait moves the clock to when something is next due, and a little beyond, so
// that messages come in batches of every size.
func (h *harness) wait() {
	next := h.now.Add(h.tick)
	sooner := func(t time.Time) {
		if t.Before(next) {
			next = t
		}
	}
	for _, p := range h.peers {
		c := p.conn
		if c == nil && p.listed {
			sooner(p.dialAt)
		}
		if c != nil && len(c.inbound) > 0 {
			sooner(c.inbound[0].due)
		}
		if c != nil && len(c.outbound) > 0 {
			sooner(c.outbound[0].due)
		}
	}
	if next.After(h.now) {
		h.now = next
	}
	h.now = h.now.Add(time.Millisecond + h.upTo(h.jitter))
}

// exchange lets each peer speak, and passes on some of the messages that are due.
func (h *harness) exchange() {
	first := h.rng.IntN(max(len(h.peers), 1))
	for i := range h.peers {
		p := h.peers[(first+i)%len(h.peers)]
		if p.lags && h.now.After(p.frozenUntil) {
			p.catchUp(h.tree.Blocks())
		}
		switch {
		case p.conn.live():
			h.serve(p)
			h.deliver(p)
		case p.conn != nil && h.now.After(p.conn.noticedAt):
			h.disconnect(p)
		case p.conn == nil && p.listed && h.now.After(p.dialAt):
			h.dial(p)
		}
	}
}

func (h *harness) dial(p *peer) {
	cfg := &h.node.cfg
	switch {
	case h.now.Before(p.awayUntil):
		p.reported = true
		backOff := time.Second + min(p.awayUntil.Sub(h.now)/2, time.Minute)
		p.dialAt = h.now.Add(backOff)
		h.trace(p, "refuses the connection")
		h.node.refused(h.now, p.addr)
		h.judge.stale = true
	case !p.mayBeDialled(cfg):
		p.listed = false // discovery passes over it
	case len(cfg.Named) == 0 && h.connections() >= h.wanted.Count:
		p.dialAt = h.now.Add(h.upTo(2 * time.Second))
		p.reported = true // nothing is expected of it
	default:
		h.connect(p)
	}
}

func (h *harness) connections() int {
	count := 0
	for _, p := range h.peers {
		if p.conn != nil {
			count++
		}
	}
	return count
}

// announce has p tell the scanner of a block at once.
func (h *harness) announce(p *peer, b *simnet.Block) {
	msg := &wire.MsgHeaders{Headers: []*wire.BlockHeader{&b.Msg.Header}}
	h.noteMessage(p, packet{msg: msg, sent: h.now})
	h.inject(p, msg, sizeOf(msg))
}

func (h *harness) connect(p *peer) {
	h.owners = append(h.owners, p)
	config := p.config
	tip := p.tree.Tip()
	c := &conn{
		id:        scan.PeerID(len(h.owners)),
		session:   simnet.NewSession(p.tree, config),
		since:     h.now,
		handledAt: h.now,
		tipThen:   tip,
		shown:     tip,
	}
	p.conn = c
	p.reported = true
	h.judge.stale = true
	info := scan.PeerInfo{
		ID:        c.id,
		Addr:      p.addr,
		Identity:  p.identity,
		Named:     len(h.node.cfg.Named) > 0,
		Relay:     !config.BlocksOnly,
		Services:  config.Offered(),
		Height:    max(tip.Height+p.heightOffset, 0),
		RoundTrip: 2 * p.latency,
		UserAgent: "/btcwire:0.5.0/btcd:0.26.2/",
	}
	if config.Imitates == simnet.Core {
		info.UserAgent = "/Satoshi:29.0.0/"
	}
	h.trace(p, "connects")
	h.node.connected(h.now, info)
	h.queue(p, c.session.Greet())
}

func (h *harness) disconnect(p *peer) {
	if p.conn != nil {
		h.trace(p, "is disconnected")
		h.node.disconnected(h.now, p.conn.id)
		p.hangUps++
		h.close(p, 500*time.Millisecond)
	}
}

func (h *harness) close(p *peer, redial time.Duration) {
	p.conn = nil
	p.dialAt = h.now.Add(redial)
	h.judge.stale = true
}

// leave takes a peer off the network for a while.
func (h *harness) leave(p *peer, d time.Duration) {
	h.disconnect(p)
	p.awayUntil = h.now.Add(d)
}

func (h *harness) send(p *peer, msgs []wire.Message) {
	if !p.conn.live() {
		return
	}
	for _, msg := range msgs {
		h.traceMessage(p, "<-", msg)
		h.lowestAsked = min(h.lowestAsked, h.lowestAskedBy(msg))
		p.conn.outbound = append(p.conn.outbound, packet{msg: msg, due: h.now.Add(p.latency)})
	}
}

// serve has the peer announce what is new, and answer what has reached it.
func (h *harness) serve(p *peer) {
	c := p.conn
	h.queue(p, c.session.AnnounceBlocks())
	if h.now.After(c.trickleAt) || p.config.Faults.LateBodies {
		c.trickleAt = h.now.Add(time.Duration(h.rng.ExpFloat64() * float64(p.trickle)))
		h.queue(p, c.session.AnnounceTxs())
	}
	for h.hasDue(c.outbound) {
		if elapsed := h.now.Sub(c.handledAt); elapsed > time.Second {
			c.session.Elapse(elapsed)
			c.handledAt = h.now
		}
		h.noteRequest(p, c.outbound[0].msg)
		h.queue(p, c.session.Handle(c.outbound[0].msg))
		h.checkNoOffence(p)
		c.outbound = c.outbound[1:]
	}
}

// hasDue reports whether the first of some packets has arrived.
func (h *harness) hasDue(packets []packet) bool {
	return len(packets) > 0 && !packets[0].due.After(h.now)
}

// noteRequest takes a message that has reached p.
func (h *harness) noteRequest(p *peer, msg wire.Message) {
	switch msg := msg.(type) {
	case *wire.MsgInv:
		for _, item := range msg.InvList {
			p.offered[item.Hash] = true
		}
	case *wire.MsgGetCFHeaders:
		h.judge.blockTrafficAt = h.now
	case *wire.MsgGetData:
		if h.lowestAskedBy(msg) != never {
			h.judge.blockTrafficAt = h.now
		}
	}
}

// lowestAskedBy returns the lowest block that msg asks for or for the filter of, or never.
func (h *harness) lowestAskedBy(msg wire.Message) int32 {
	lowest := int32(never)
	switch msg := msg.(type) {
	case *wire.MsgGetCFilters:
		lowest = int32(msg.StartHeight)
	case *wire.MsgGetData:
		for _, item := range msg.InvList {
			if b := h.tree.Block(item.Hash); b != nil {
				lowest = min(lowest, b.Height)
			}
		}
	}
	return lowest
}

// queue puts a reply of p on its way to the node.
func (h *harness) queue(p *peer, reply simnet.Reply) {
	if len(reply.Messages) == 0 && !reply.Disconnect {
		return
	}
	c := p.conn
	next := packet{sent: h.now, due: h.now.Add(p.latency)}
	if n := len(c.inbound); n > 0 && c.inbound[n-1].due.After(next.due) {
		next.due = c.inbound[n-1].due
	}
	if p.liar {
		next.faults = new(p.config.Faults)
	}
	c.inbound = slices.Grow(c.inbound, len(reply.Messages))
	for _, out := range reply.Messages {
		next.msg = out.Msg
		next.due = next.due.Add(out.Delay)
		next.tip = p.tipShownBy(out.Msg)
		if h.tamper != nil {
			next.msg = h.tamper(p, next.msg)
		}
		if _, isPong := next.msg.(*wire.MsgPong); isPong && p.losesPongs > 0 && h.chance(p.losesPongs) {
			continue
		}
		if next.msg != nil {
			c.inbound = append(c.inbound, next)
		}
		if p.garbles > 0 && h.chance(p.garbles) {
			h.garble(c)
		}
	}
	if reply.Disconnect {
		c.inbound = append(c.inbound, packet{due: next.due})
	}
}

// garble loses the last message under way, repeats it, or has it overtake another.
func (h *harness) garble(c *conn) {
	last := len(c.inbound) - 1
	switch h.rng.IntN(3) {
	case 0:
		c.inbound = c.inbound[:last]
	case 1:
		c.inbound = append(c.inbound, c.inbound[last])
	default:
		a, b := &c.inbound[h.rng.IntN(last+1)], &c.inbound[last]
		*a, *b = *b, *a
		a.due, b.due = b.due, a.due
	}
}

// deliver gives the scanner some of the messages that have arrived from p.
func (h *harness) deliver(p *peer) {
	c := p.conn
	if len(c.inbound) == 0 {
		return
	}
	batch := 1 + h.rng.IntN(60+len(c.inbound)/2)
	for range batch {
		if !h.hasDue(c.inbound) {
			return
		}
		next := c.inbound[0]
		c.inbound = c.inbound[1:]
		if next.msg == nil {
			h.disconnect(p)
			return
		}
		h.noteMessage(p, next)
		h.inject(p, next.msg, sizeOf(next.msg))
	}
}

// inject gives the scanner a message on p's connection.
func (h *harness) inject(p *peer, msg wire.Message, size int) {
	h.traceMessage(p, "->", msg)
	h.noteTxsShown(msg)
	h.send(p, h.node.receive(h.now, p.conn.id, msg, size))
}

// sizeOf comes near a message's size on the wire, without encoding it.
func sizeOf(msg wire.Message) int {
	const frame = wire.MessageHeaderSize
	switch msg := msg.(type) {
	case *wire.MsgTx:
		return frame + msg.SerializeSize()
	case *wire.MsgBlock:
		return frame + msg.SerializeSize()
	case *wire.MsgMerkleBlock:
		return frame + 86 + 32*len(msg.Hashes) + len(msg.Flags)
	case *wire.MsgHeaders:
		return frame + 1 + 81*len(msg.Headers)
	case *wire.MsgCFilter:
		return frame + 34 + len(msg.Data)
	case *wire.MsgCFHeaders:
		return frame + 66 + 32*len(msg.FilterHashes)
	}
	return frame + 37
}
