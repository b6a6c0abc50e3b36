package headers

import (
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/scan/peers"
)

// A peer may send this many full messages of headers that we have, which allows for
// the gap in a locator below a deep fork. One that has no stand-in may send more.
const (
	maxRepeats     = 8
	maxLoneRepeats = 500
)

// An Effect is what a message did.
type Effect struct {
	Used     bool // we had a use for it
	Progress bool // the download got further
	Reorg    bool // the blocks above Fork have left the best chain
	Fork     int32

	// PeerProgress is set if the peer has shown more of its own chain, which may be nothing
	// new to us. It starts over with each connection.
	PeerProgress bool
}

// Receive takes a message from a peer.
func (d *Download) Receive(p *peers.Peer, msg wire.Message) Effect {
	switch msg := msg.(type) {
	case *wire.MsgHeaders:
		if effect := d.older.receive(p, msg.Headers); effect.Used {
			return effect
		}
		return d.onHeaders(p, msg.Headers)
	case *wire.MsgInv:
		for _, item := range msg.InvList {
			if item.Type == wire.InvTypeBlock || item.Type == wire.InvTypeWitnessBlock {
				d.scheduleSoon(p)
			}
		}
	}
	return Effect{}
}

// HandlePong ends p's round if that was waiting for the pong, and reports whether the
// download got further.
func (d *Download) HandlePong(p *peers.Peer) (progress bool) {
	return d.with(p).round != nil && d.endRoundIfOver(p)
}

func (d *Download) onHeaders(p *peers.Peer, headers []*wire.BlockHeader) Effect {
	x := d.with(p)
	expected := x.round != nil && !x.round.replied
	heightBefore := d.chain.Height()
	result, err := d.chain.Connect(&p.Branch, headers, d.peers.Now())
	effect := Effect{
		Used:     expected || result.Advanced,
		Progress: result.Added > 0,
		Reorg:    result.Fork < heightBefore,
		Fork:     result.Fork,
	}
	if result.Added > 0 {
		d.Tips.NoteNewTip()
		x.emptyRounds = 0
	}
	if result.Advanced {
		x.sentHeader = true
	}
	if err != nil {
		d.onError(p, err)
	} else if effect.Used {
		x.inFuture = false
	}

	switch {
	case p.Gone():
	case err == nil && len(headers) == wire.MaxBlockHeadersPerMsg:
		if d.isRepeat(p, headers, result) {
			x.repeats++
		}
		effect.Used = true
		effect.PeerProgress = result.Advanced
		d.askForMore(p)
	case x.round != nil && x.round.askedAhead:
		x.round.askedAhead = false // this message is the reply to the round before
	case x.round != nil:
		x.round.replied = true
		if d.endRoundIfOver(p) {
			effect.Progress = true
		}
	}
	return effect
}

func (d *Download) onError(p *peers.Peer, err error) {
	switch {
	case errors.Is(err, chain.ErrUnconnected):
		d.scheduleSoon(p)
	case errors.Is(err, chain.ErrInvalid):
		p.Ban("it sent an " + err.Error())
	case errors.Is(err, chain.ErrFuture):
		x := d.with(p)
		x.inFuture = true
		x.scheduleAt(d.peers.Now().Add(futurePause))
	default:
		p.DropStalled(err.Error())
	}
}

// isRepeat reports whether a full message has only what the peer knew us to have. A
// slow peer is not at fault for headers that another brought after it was asked.
func (d *Download) isRepeat(p *peers.Peer, headers []*wire.BlockHeader, result chain.Result) bool {
	if !result.Advanced {
		return true
	}
	top := p.CommonHeight()
	onOurChain := result.Added == 0 && d.chain.Hash(top) == headers[len(headers)-1].BlockHash()
	round := d.with(p).round
	return onOurChain && (round == nil || top <= round.ourTip)
}

// askForMore asks for what follows a full message, or yields the turn.
func (d *Download) askForMore(p *peers.Peer) {
	x := d.with(p)
	hasStandIn := d.peers.Any(func(other *peers.Peer) bool { return other != p && other.ShowedTip() })
	if x.repeats > maxLoneRepeats || (x.repeats > maxRepeats && hasStandIn) {
		p.DropStalled("it keeps sending headers that we have")
		return
	}
	x.hasMore = true
	if p.Stage == peers.TipUnknown && d.peers.Lone() {
		p.Stage = peers.OnlySource
	}
	p.NoteProgress()
	if x.round != nil && x.round.askedAhead {
		x.round.askedAhead = false
		return
	}
	x.endRound()
	if d.turnIsUp(x) {
		x.nextAt = d.peers.Now()
	} else {
		d.startRound(p)
	}
}

// endRoundIfOver reports whether the round brought the first tip of the run. Later
// ones are no progress, or a peer that reconnects and stalls would never time out.
func (d *Download) endRoundIfOver(p *peers.Peer) (firstTip bool) {
	const maxTries = 4
	x := d.with(p)
	if !x.round.replied || !x.round.request.Passed() {
		return false
	}
	x.hasMore = false
	x.tipAge = x.round.age
	x.emptyRounds++
	x.endRound()

	switch {
	case p.Stage == peers.TipShown:
	case x.sentHeader || p.CommonHeight() > 0 || p.Height <= 0:
		p.Stage = peers.TipShown
		firstTip = !d.anyTipShown
		d.anyTipShown = true
		d.warnOfTip(p)
	case x.emptyRounds < maxTries: // its tip may have been in the locator; the next differs
		x.scheduleAt(d.peers.Now())
	default:
		p.DropStalled(fmt.Sprintf(
			"it claims height %d but sends no headers, as Bitcoin Core does while it is still syncing", p.Height))
	}
	return firstTip
}

func (d *Download) warnOfTip(p *peers.Peer) {
	const farBehind = 6
	height := d.chain.Height()
	switch {
	case d.with(p).inFuture:
		d.peers.Notices.Addf("peer %s has blocks dated over two hours ahead: check this machine's clock", p.Addr)
	case p.Height > height:
		d.peers.Notices.Addf("peer %s claims height %d, but the best chain shown ends at %d", p.Addr, p.Height, height)
	case p.CommonHeight() < height-farBehind:
		d.peers.Notices.Addf(
			"peer %s follows the best chain only to height %d of %d: it is behind, or on a branch with less work",
			p.Addr, p.CommonHeight(), height)
	}
}
