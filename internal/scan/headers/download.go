// Package headers downloads block headers from peers into the chain, and judges
// whether its tip is the best that live peers have.
package headers

import (
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/scan/peers"
)

const (
	// turnLength is how long one peer sends headers while others wait.
	turnLength = 5 * time.Second

	// Every peer is asked for its tip this often, since an announcement can be lost,
	// and more often while none has ours.
	pollInterval       = time.Minute
	urgentPollInterval = 5 * time.Second

	// emptyRoundPause spaces out getheaders that keep bringing nothing new.
	emptyRoundPause = 250 * time.Millisecond

	// futurePause is how long after headers from the future a peer is asked again.
	futurePause = 5 * time.Second
)

// WhySilent is the likely reason for a peer that does not send its headers.
const WhySilent = "btcd does not while it is syncing or its tip is over 24 hours old (on regtest, mine a block)"

// A Download is the exchange of headers with all peers. This file has what we ask,
// and receive.go what we make of the replies.
type Download struct {
	Tips *Tips

	chain       *chain.Chain
	peers       *peers.Set
	older       backfill
	anyTipShown bool
}

// New returns a download into c. want is how many peers should answer for each block.
func New(c *chain.Chain, set *peers.Set, want int) *Download {
	return &Download{
		Tips: &Tips{
			chain:             c,
			peers:             set,
			exchanges:         make(map[*peers.Peer]*exchange),
			want:              max(want, 2),
			waitsForStrangers: want > 1,
			grewAt:            set.Now().Add(-newBlockGrace - 1),
		},
		chain: c,
		peers: set,
		older: backfill{chain: c, peers: set, lastSender: make(map[*chain.Stretch]*peers.Peer)},
	}
}

func (d *Download) with(p *peers.Peer) *exchange { return d.Tips.exchanges[p] }

// Connect starts the exchange with a peer.
func (d *Download) Connect(p *peers.Peer) {
	firstRound := d.peers.Now()
	// The first headers decide where the chain begins, so a stranger that is still
	// syncing lets others go first.
	if d.chain.Height() == 0 && !p.Named && d.chain.BelowCheckpoint(p.Height) {
		firstRound = firstRound.Add(d.peers.Timeout())
	}
	d.Tips.exchanges[p] = &exchange{nextAt: firstRound}
	p.Send(wire.NewMsgSendHeaders())
}

// Release forgets a peer that has gone.
func (d *Download) Release(p *peers.Peer) {
	delete(d.Tips.exchanges, p)
	d.older.release(p)
	if !d.peers.Any(d.Tips.isLive) { // now, since another may connect before the next step
		d.Tips.enoughHeard = false
	}
}

// Request starts the rounds that are due, and asks for the older headers that need
// calls for. Peers with many new headers take turns, so that each is downloaded once.
func (d *Download) Request(need chain.Need) {
	d.older.request(need)
	now := d.peers.Now()
	turnTaken := false
	var nextInTurn *peers.Peer
	for _, p := range d.peers.All() {
		x := d.with(p)
		d.schedule(p)
		switch {
		case x.round != nil:
			if d.Tips.farAhead(p) && now.Sub(x.turnFrom) < turnLength+d.peers.Timeout() {
				turnTaken = true
			}
			d.checkDeadline(p)
		case !x.due(now):
		case !d.Tips.farAhead(p):
			d.startRound(p)
		case nextInTurn == nil || x.nextAt.Before(d.with(nextInTurn).nextAt):
			nextInTurn = p
		}
	}
	if nextInTurn != nil && !turnTaken {
		d.with(nextInTurn).turnFrom = now
		d.startRound(nextInTurn)
	}
}

// schedule has a peer asked for its tip again, if there is a reason.
func (d *Download) schedule(p *peers.Peer) {
	x := d.with(p)
	if x.round != nil {
		return
	}
	now := d.peers.Now()
	sinceAsked := now.Sub(x.lastAt)
	pollDue := sinceAsked > pollInterval || (sinceAsked > urgentPollInterval && !d.peers.Any((*peers.Peer).HasTip))
	if p.Stage == peers.TipShown && (pollDue || x.tipAge != current) {
		x.scheduleAt(now)
	} else if p.JustSkipped() {
		d.scheduleSoon(p)
	}
}

// scheduleSoon follows up a sign that p has a block that we cannot place.
func (d *Download) scheduleSoon(p *peers.Peer) {
	x := d.with(p)
	fruitless := x.emptyRounds > 2 && d.Tips.SinceNewBlock() > emptyRoundPause
	if fruitless || p.JustSkipped() {
		x.scheduleAt(x.lastAt.Add(emptyRoundPause))
	} else {
		x.scheduleAt(d.peers.Now())
	}
}

func (d *Download) checkDeadline(p *peers.Peer) {
	x := d.with(p)
	skipped := x.round.request.Passed() && p.InFlight() == 0 && p.Silence() > d.peers.Timeout()
	switch {
	case skipped && p.Stage == peers.TipShown:
		p.DropStalled("it stalled: it has stopped answering, but for pings")
	case skipped:
		p.DropStalled("it stalled: it does not answer getheaders; " + WhySilent)
	case p.Stage == peers.TipShown && x.tipAge == slept && p.Silence() > d.peers.Timeout()/3:
		p.Close() // most likely its connection died while the machine slept
	}
}

// AskAhead may be given a message just before [Download.Receive]. For a full
// batch of headers it asks for the next at once, and reports that it did: the
// peer then works while we check and store.
func (d *Download) AskAhead(p *peers.Peer, batch *wire.MsgHeaders) bool {
	x := d.with(p)
	inLongDownload := len(batch.Headers) >= wire.MaxBlockHeadersPerMsg && x.hasMore
	if !inLongDownload || x.round == nil || x.round.replied || d.turnIsUp(x) {
		return false
	}
	if !d.chain.Continues(&p.Branch, batch.Headers[0]) {
		return false // placing the batch needs the old locator
	}
	last := batch.Headers[len(batch.Headers)-1].BlockHash()
	x.endRound()
	d.startRound(p, &last)
	x.round.askedAhead = true
	return true
}

func (d *Download) turnIsUp(x *exchange) bool { return d.peers.Now().Sub(x.turnFrom) >= turnLength }

// startRound sends a getheaders. Headers that have yet to be checked may head the locator.
func (d *Download) startRound(p *peers.Peer, unchecked ...*chainhash.Hash) {
	x := d.with(p)
	x.round = &round{request: p.Track(peers.ForHeaders), ourTip: d.chain.Height()}
	x.nextAt = time.Time{}
	x.lastAt = d.peers.Now()
	locator := append(unchecked, d.chain.Shortcut(&p.Branch)...)
	p.Send(&wire.MsgGetHeaders{ProtocolVersion: wire.ProtocolVersion, BlockLocatorHashes: locator})
	p.Ping()
}
