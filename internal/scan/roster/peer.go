package roster

import (
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/scan/coverage"
)

// MaxGetData is the most items that btcd takes without ban points.
const MaxGetData = 500

// prunedDepth is how far below its tip a pruned peer can safely be asked.
const prunedDepth = 280

// An ID names one connection.
type ID uint64

// Info is what the handshake told of a peer.
type Info struct {
	ID        ID
	Addr      string
	Named     bool
	Encrypted bool
	Relay     bool // it takes unconfirmed transactions
	Services  wire.ServiceFlag
	Height    int32 // its own claim
	UserAgent string
	RoundTrip time.Duration
}

// A Stage is how far a peer has come with showing its headers.
type Stage int

// The stages.
const (
	Meeting  Stage = iota // its tip is not known yet
	Followed              // nor is it, but no other peer could show a better chain
	Ready                 // it has shown its tip
)

// A Peer is one connection.
type Peer struct {
	Info
	Pace
	Branch    chain.Branch
	Stage     Stage
	FeeFilter int64 // the least that it relays for, in sat/kvB; 0 if it has not said

	roster  *Roster
	record  *record
	since   time.Time
	outbox  []wire.Message
	verdict *verdict // set once it is to be dropped
	letDown bool
	miss    miss
	junk    Allowance
}

// A miss is a peer's failure to serve a block that it has shown.
type miss struct {
	height int32
	last   time.Time
}

// missPause is how long after a miss a peer is asked again.
const missPause = 500 * time.Millisecond

// Send queues messages.
func (p *Peer) Send(msgs ...wire.Message) { p.outbox = append(p.outbox, msgs...) }

// TakeOutbox returns the queued messages.
func (p *Peer) TakeOutbox() (msgs []wire.Message) {
	msgs, p.outbox = p.outbox, nil
	return msgs
}

// GetData asks for items.
func (p *Peer) GetData(items ...*wire.InvVect) {
	for chunk := range slices.Chunk(items, MaxGetData) {
		p.Send(&wire.MsgGetData{InvList: chunk})
	}
}

// Fence sends a ping and returns its nonce, which is never 0. Peers work in
// order, so its pong closes what went before.
func (p *Peer) Fence() uint64 {
	p.roster.nonce++
	p.Send(wire.NewMsgPing(p.roster.nonce))
	return p.roster.nonce
}

// IsCore reports whether the peer says that it is Bitcoin Core.
func (p *Peer) IsCore() bool { return strings.Contains(p.UserAgent, "Satoshi") }

// Offers reports whether the peer claims a service.
func (p *Peer) Offers(service wire.ServiceFlag) bool { return p.Services&service != 0 }

// Leaving reports whether the peer has gone or is to be dropped.
func (p *Peer) Leaving() bool { return p.verdict != nil }

// IsReady reports whether the peer has shown its tip, and stays.
func (p *Peer) IsReady() bool { return p.Stage == Ready && !p.Leaving() }

// Shared returns the highest block of the best chain that the peer has shown.
func (p *Peer) Shared() int32 { return p.roster.chain.Shared(&p.Branch) }

// Lags reports whether the peer lacks our tip.
func (p *Peer) Lags() bool { return p.Shared() < p.roster.chain.Height() }

// Methods returns the ways in which the peer will answer and is believed.
func (p *Peer) Methods() coverage.Method {
	methods := coverage.Whole
	if p.Offers(wire.SFNodeBloom) {
		methods |= coverage.Merkle
	}
	if p.Offers(wire.SFNodeCF) {
		methods |= coverage.Filter
	}
	return methods &^ p.record.distrusted
}

// Keeps returns the heights that the peer keeps blocks for, once it has them.
func (p *Peer) Keeps() coverage.Range {
	switch {
	case p.Offers(wire.SFNodeNetwork):
		return coverage.Above(0)
	case p.Offers(wire.SFNodeNetworkLimited):
		return coverage.Above(max(max(p.Shared(), p.Height)-prunedDepth-1, 0))
	}
	return coverage.Above(coverage.Never)
}

// Span returns the heights that the peer can be asked about now.
func (p *Peer) Span() coverage.Range {
	span := p.Keeps().Within(coverage.Range{From: p.roster.chain.Base(), To: p.Shared()})
	if p.Leaving() || p.Stage == Meeting {
		span.To = 0
	} else if p.Missing() {
		span.To = min(span.To, p.miss.height-1)
	}
	return span
}

// Missing reports whether the peer has just failed to serve a block.
func (p *Peer) Missing() bool { return p.roster.now.Sub(p.miss.last) < missPause }

// Missed notes that the peer did not serve what it had shown. Most likely it has
// left that branch or has yet to join it, so it is asked again shortly. Its address
// is charged the time that this costs, and dropped with the complaint if that goes on.
func (p *Peer) Missed(height int32, complaint string) {
	forgiven := 0.1                     // of the time that passes
	if height <= p.record.highestMiss { // whatever it has answered since has got us no further
		forgiven = 0
	}
	now := p.roster.now
	p.record.highestMiss = max(p.record.highestMiss, height)
	lost := min(now.Sub(p.miss.last), max(now.Sub(p.lastAnswer), 0)+missPause)
	if !p.Missing() || height < p.miss.height {
		p.miss.height = height
	}
	p.miss.last, p.record.problem = now, complaint
	if !p.record.misses.Spend(now, lost.Seconds(), 1.5*p.roster.patience.Seconds(), forgiven) {
		p.record.misses = Allowance{}
		p.Stalled(complaint)
	}
}

// Junk charges the peer for a message that we had no use for.
func (p *Peer) Junk(size int) {
	const burst, perSecond = 20_000, 200 // in messages or kilobytes
	p.wasted()
	if !p.junk.Spend(p.roster.now, 1+float64(size)/1000, burst, perSecond) {
		p.Stalled("it floods us with messages that we did not ask for")
	}
}
