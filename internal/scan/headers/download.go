// Package headers downloads block headers from peers into the chain, and judges
// whether its tip is the best that live peers have.
package headers

import (
	"errors"
	"fmt"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/scan/roster"
)

const (
	// turn is how long one peer sends headers while others wait.
	turn = 5 * time.Second

	// poll makes up for announcements that were lost.
	poll = time.Minute

	// fruitlessPause spaces out getheaders that keep bringing nothing new.
	fruitlessPause = 250 * time.Millisecond

	// futurePause is how long after headers from the future a peer is asked again.
	futurePause = 5 * time.Second

	// maxReplays allows for the gap in a locator below a deep fork.
	maxReplays     = 8
	maxLoneReplays = 500
)

// Silent is the likely reason for a peer that does not send its headers.
const Silent = "btcd does not while it is syncing or its tip is over 24 hours old (on regtest, mine a block)"

// A Download is the exchange of headers with all peers.
type Download struct {
	Tip
	older backfill
	met   bool // a peer has shown its tip
}

// New returns a download into c.
func New(c *chain.Chain, peers *roster.Roster) *Download {
	return &Download{
		Tip:   Tip{chain: c, peers: peers, with: make(map[*roster.Peer]*conversation)},
		older: backfill{chain: c, peers: peers, feeder: make(map[*chain.Stretch]*roster.Peer)},
	}
}

// Connect starts the exchange with a peer.
func (d *Download) Connect(p *roster.Peer) {
	first := d.peers.Now()
	// The first headers decide where the chain begins, so a stranger that is still
	// syncing lets others go first.
	if d.chain.Height() == 0 && !p.Named && d.chain.BelowCheckpoint(p.Height) {
		first = first.Add(d.peers.Patience())
	}
	d.with[p] = &conversation{wantedAt: first}
	p.Send(wire.NewMsgSendHeaders())
}

// Release forgets a peer that has gone.
func (d *Download) Release(p *roster.Peer) {
	delete(d.with, p)
	d.older.release(p)
}

// Request starts the rounds that are due, and asks for the older headers that need
// calls for. Peers with many new headers take turns, so that each is downloaded once.
func (d *Download) Request(need chain.Need) {
	d.older.request(need)
	now, hauling := d.peers.Now(), false
	var next *roster.Peer
	for _, p := range d.peers.Peers() {
		c := d.with[p]
		if p.Stage == roster.Ready && (now.Sub(c.lastRound) > poll || c.round == nil && c.settled < d.doubts) {
			c.want(now)
		} else if p.Missing() && c.round == nil {
			d.askSoon(p)
		}
		switch {
		case c.round != nil:
			hauling = hauling || d.longHaul(p) && now.Sub(c.turnStart) < turn+d.peers.Patience()
			d.checkDeadline(p)
		case c.wantedAt.IsZero() || c.wantedAt.After(now):
		case !d.longHaul(p):
			d.ask(p)
		case next == nil || c.wantedAt.Before(d.with[next].wantedAt):
			next = p
		}
	}
	if next != nil && !hauling {
		d.with[next].turnStart = now
		d.ask(next)
	}
}

func (d *Download) checkDeadline(p *roster.Peer) {
	switch c := d.with[p]; {
	case c.round.fenced && p.Owed() == 0 && p.Overdue() && p.Stage == roster.Ready:
		p.Stalled("it stalled: it has stopped answering, but for pings")
	case c.round.fenced && p.Owed() == 0 && p.Overdue():
		p.Stalled("it stalled: it does not answer getheaders; " + Silent)
	case p.Stage == roster.Ready && c.settled < d.sleptAt && p.Silence() > d.peers.Patience()/3:
		p.Redial() // most likely its connection died while the machine slept
	}
}

// AskAhead may be given a message just before [Download.Receive]. For a full
// batch of headers it asks for the next at once, and reports that it did: the
// peer then works while we check and store.
func (d *Download) AskAhead(p *roster.Peer, batch *wire.MsgHeaders) bool {
	c := d.with[p]
	if len(batch.Headers) < wire.MaxBlockHeadersPerMsg || !c.more || c.round == nil || c.round.replied || d.turnIsUp(c) ||
		!d.chain.Continues(&p.Branch, batch.Headers[0]) { // or placing the batch needs the old locator
		return false
	}
	d.endRound(p)
	d.ask(p, new(batch.Headers[len(batch.Headers)-1].BlockHash()))
	c.round.ahead = true
	return true
}

func (d *Download) turnIsUp(c *conversation) bool { return d.peers.Now().Sub(c.turnStart) >= turn }

// ask starts a round. Headers that have yet to be checked may head the locator.
func (d *Download) ask(p *roster.Peer, unchecked ...*chainhash.Hash) {
	p.Inquire(1)
	p.Send(&wire.MsgGetHeaders{ProtocolVersion: wire.ProtocolVersion, BlockLocatorHashes: append(unchecked, d.chain.Shortcut(&p.Branch)...)})
	c := d.with[p]
	c.round, c.wantedAt, c.lastRound = &round{nonce: p.Fence(), doubts: d.doubts}, time.Time{}, d.peers.Now()
}

func (d *Download) endRound(p *roster.Peer) {
	if c := d.with[p]; c.round != nil {
		c.round = nil
		p.Inquire(-1)
	}
}

// askSoon follows up a sign that p has a block that we cannot place.
func (d *Download) askSoon(p *roster.Peer) {
	if c, now := d.with[p], d.peers.Now(); p.Missing() || c.emptyRounds > 2 && now.Sub(d.grewAt) > fruitlessPause {
		c.want(c.lastRound.Add(fruitlessPause))
	} else {
		c.want(now)
	}
}

// An Effect is what a message did.
type Effect struct {
	Used     bool // we had a use for it
	Progress bool // the download got further
	Reorg    bool // the blocks above Fork have left the best chain
	Fork     int32
}

// Receive takes a message from a peer.
func (d *Download) Receive(p *roster.Peer, msg wire.Message) (e Effect) {
	switch msg := msg.(type) {
	case *wire.MsgHeaders:
		if e = d.older.receive(p, msg.Headers); !e.Used {
			return d.onHeaders(p, msg.Headers)
		}
	case *wire.MsgPong:
		if r := d.with[p].round; r != nil && r.nonce == msg.Nonce {
			r.fenced = true
			return Effect{Used: true, Progress: d.conclude(p)}
		}
	case *wire.MsgInv:
		for _, item := range msg.InvList {
			if item.Type == wire.InvTypeBlock || item.Type == wire.InvTypeWitnessBlock {
				d.askSoon(p)
			}
		}
	}
	return e
}

func (d *Download) onHeaders(p *roster.Peer, headers []*wire.BlockHeader) Effect {
	c, now, before := d.with[p], d.peers.Now(), d.chain.Height()
	expected := c.round != nil && !c.round.replied
	result, err := d.chain.Connect(&p.Branch, headers, now)
	e := Effect{Used: expected || result.Advanced, Progress: result.Added > 0, Reorg: result.Fork < before, Fork: result.Fork}
	if result.Added > 0 {
		d.grewAt, c.emptyRounds = now, 0
	}
	if result.Advanced {
		c.shown = true
	}
	switch {
	case errors.Is(err, chain.ErrUnconnected):
		d.askSoon(p)
	case errors.Is(err, chain.ErrInvalid):
		p.Convict("it sent an " + err.Error())
	case errors.Is(err, chain.ErrFuture):
		c.future = true
		c.want(now.Add(futurePause))
	case err != nil:
		p.Stalled(err.Error())
	case e.Used:
		c.future = false
	}
	switch {
	case p.Leaving():
	case err == nil && len(headers) == wire.MaxBlockHeadersPerMsg:
		if !result.Advanced || result.Added == 0 && d.chain.Hash(p.Shared()) == headers[len(headers)-1].BlockHash() {
			c.replays++
		}
		e.Used, e.Progress = true, e.Progress || result.Advanced
		d.carryOn(p)
	case c.round != nil:
		c.round.replied, c.round.ahead = !c.round.ahead, false
		e.Progress = d.conclude(p) || e.Progress
	}
	return e
}

// carryOn asks for what follows a full message, or yields the turn.
func (d *Download) carryOn(p *roster.Peer) {
	c := d.with[p]
	if c.replays > maxLoneReplays || c.replays > maxReplays && d.peers.Any(func(other *roster.Peer) bool { return other != p && other.IsReady() }) {
		p.Stalled("it keeps sending headers that we have")
		return
	}
	if c.more = true; p.Stage == roster.Meeting && len(d.peers.Named) == 1 {
		p.Stage = roster.Followed
	}
	p.Progress()
	if c.round != nil && c.round.ahead {
		c.round.ahead = false
		return
	}
	if d.endRound(p); d.turnIsUp(c) {
		c.wantedAt = d.peers.Now()
	} else {
		d.ask(p)
	}
}

// conclude ends a round that is over, and reports whether it brought the first
// tip. Later ones are no progress, or a peer that reconnects and stalls would
// never time out.
func (d *Download) conclude(p *roster.Peer) (first bool) {
	c := d.with[p]
	if !c.round.replied || !c.round.fenced {
		return false
	}
	c.more, c.settled, c.emptyRounds = false, c.round.doubts, c.emptyRounds+1
	d.endRound(p)
	switch {
	case p.Stage == roster.Ready:
	case c.shown || p.Shared() > 0 || p.Height <= 0:
		p.Stage, first, d.met = roster.Ready, !d.met, true
		d.remarkOnTip(p)
	case c.emptyRounds < 4: // its tip may have been in the locator; the next differs
		c.want(d.peers.Now())
	default:
		p.Stalled(fmt.Sprintf("it claims height %d but sends no headers, as Bitcoin Core does while it is still syncing", p.Height))
	}
	return first
}

func (d *Download) remarkOnTip(p *roster.Peer) {
	if height := d.chain.Height(); p.Height > height && !d.with[p].future {
		d.peers.Notices.Add(fmt.Sprintf("peer %s claims height %d, but the best chain shown ends at %d", p.Addr, p.Height, height))
	} else if shared := p.Shared(); shared < height-6 {
		d.peers.Notices.Add(fmt.Sprintf("peer %s follows the best chain only to height %d of %d: it is behind, or on a branch with less work", p.Addr, shared, height))
	}
}
