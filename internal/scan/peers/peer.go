package peers

import (
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/scan/coverage"
)

const (
	// MaxGetData is the most items that btcd takes without ban points.
	MaxGetData = 500

	// prunedDepth is how far below its tip a pruned peer can safely be asked.
	prunedDepth = 280

	// skipPause is how long after skipping a block a peer is asked for it again.
	skipPause = 500 * time.Millisecond
)

// An ID names one connection.
type ID uint64

// Info is what the handshake told of a peer.
type Info struct {
	ID   ID
	Addr string // as it was dialled

	// Identity is the same for every name of one node, as far as that can be known.
	// Evidence is stored under it. If it is empty, Addr stands in.
	Identity string

	Named     bool // by the user; any other peer is a stranger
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
	// TipUnknown has not sent its last header yet.
	TipUnknown Stage = iota

	// OnlySource is still sending headers, but no other peer could show a better
	// chain, so it can be asked for blocks already.
	OnlySource

	// TipShown has sent all its headers at least once.
	TipShown
)

// A Peer is one connection.
type Peer struct {
	Info
	Branch    chain.Branch
	Stage     Stage
	FeeFilter int64 // the least that it relays for, in sat/kvB; 0 if it has not said
	KnownTxs  KnownTxs

	set      *Set
	record   *record
	requests tracker
	outbox   []wire.Message
	drop     *drop // set once it is to be dropped
	junk     TokenBucket

	connectedAt time.Time
	lastHeard   time.Time  // any message
	refusedAt   time.Time  // see [Peer.NoteRefused]
	lastSkip    blockEvent // the lowest block that it skipped lately
	lacking     blockEvent // our tip when the peer was first seen without it
}

// A blockEvent is when something happened about a block. It is zero if nothing has.
type blockEvent struct {
	height int32
	at     time.Time
}

// Send queues messages.
func (p *Peer) Send(msgs ...wire.Message) { p.outbox = append(p.outbox, msgs...) }

// TakeOutbox returns the queued messages.
func (p *Peer) TakeOutbox() []wire.Message {
	msgs := p.outbox
	p.outbox = nil
	return msgs
}

// GetData asks for items.
func (p *Peer) GetData(items ...*wire.InvVect) {
	for chunk := range slices.Chunk(items, MaxGetData) {
		p.Send(&wire.MsgGetData{InvList: chunk})
	}
}

// IsCore reports whether the peer says that it is Bitcoin Core.
func (p *Peer) IsCore() bool { return strings.Contains(p.UserAgent, "Satoshi") }

// Offers reports whether the peer claims a service.
func (p *Peer) Offers(service wire.ServiceFlag) bool { return p.Services&service != 0 }

// Age returns how long the peer has been connected.
func (p *Peer) Age() time.Duration { return p.set.now.Sub(p.connectedAt) }

// Gone reports whether the connection has ended or is about to be dropped.
func (p *Peer) Gone() bool { return p.drop != nil }

// ShowedTip reports whether the peer has sent all its headers, and stays.
func (p *Peer) ShowedTip() bool { return p.Stage == TipShown && p.drop == nil }

// CommonHeight returns the highest block of the best chain that the peer has shown.
func (p *Peer) CommonHeight() int32 { return p.set.chain.Shared(&p.Branch) }

// HasTip reports whether the peer has shown the tip of the best chain.
func (p *Peer) HasTip() bool { return p.CommonHeight() >= p.set.chain.Height() }

// BehindFor returns how long the peer has lacked a block that others have shown.
func (p *Peer) BehindFor() time.Duration {
	if p.lacking.at.IsZero() {
		return 0
	}
	return p.set.now.Sub(p.lacking.at)
}

func (p *Peer) noteTip() {
	if p.Stage != TipShown || p.HasTip() {
		p.lacking = blockEvent{}
	} else if p.lacking.at.IsZero() || p.CommonHeight() >= p.lacking.height {
		p.lacking = blockEvent{height: p.set.chain.Height(), at: p.set.now}
	}
}

// Methods returns the ways in which the peer will answer and is believed.
func (p *Peer) Methods() coverage.Method {
	methods := coverage.Whole
	if p.Offers(wire.SFNodeBloom) {
		methods |= coverage.Merkle
	}
	if p.Offers(wire.SFNodeCF) {
		methods |= coverage.Filter
	}
	return methods &^ p.record.bannedFor
}

// KeptHeights returns the heights that the peer keeps blocks for, once it has them.
func (p *Peer) KeptHeights() coverage.Range {
	switch {
	case p.Offers(wire.SFNodeNetwork):
		return coverage.Above(0)
	case p.Offers(wire.SFNodeNetworkLimited):
		tip := max(p.CommonHeight(), p.Height)
		return coverage.Above(max(tip-prunedDepth-1, 0))
	}
	return coverage.Above(coverage.Never)
}

// HeightsNow returns the heights that the peer can be asked about now.
func (p *Peer) HeightsNow() coverage.Range {
	heights := p.KeptHeights().Intersect(coverage.Between(p.set.chain.Base(), p.CommonHeight()))
	if p.drop != nil || p.Stage == TipUnknown {
		heights.To = 0
	} else if p.JustSkipped() {
		heights.To = min(heights.To, p.lastSkip.height-1)
	}
	return heights
}

// JustSkipped reports whether the peer failed to serve a block a moment ago.
func (p *Peer) JustSkipped() bool { return p.set.isRecent(p.lastSkip.at, skipPause) }

// RefusedWithin reports whether the peer left a request about a block unanswered less
// than d ago.
func (p *Peer) RefusedWithin(d time.Duration) bool { return p.set.isRecent(p.refusedAt, d) }

// NoteRefused notes that the peer left a request about a block unanswered. That is not
// held against it. If the scan was waiting for the answer, use [Peer.NoteSkipped].
func (p *Peer) NoteRefused() { p.refusedAt = p.set.now }

// NoteSkipped notes that the peer did not serve a block that it had shown. Most likely
// it has left that branch or has yet to join it, so it is asked again shortly. Its
// address is charged the time that this costs, and dropped if that goes on.
func (p *Peer) NoteSkipped(height int32, complaint string) {
	now := p.set.now
	rec := p.record

	// Time earns forgiveness only while the peer gets further.
	forgivenPerSecond := 0.0
	if height > rec.highestSkip {
		forgivenPerSecond = 0.1
		rec.highestSkip = height
	}
	waited := max(now.Sub(p.requests.lastAnswer), 0)
	lost := min(now.Sub(p.lastSkip.at), waited+skipPause)

	if !p.JustSkipped() || height < p.lastSkip.height {
		p.lastSkip.height = height
	}
	p.lastSkip.at = now
	p.NoteRefused()
	rec.problem = complaint

	allowed := 1.5 * p.set.timeout.Seconds()
	if !rec.timeLost.Spend(now, lost.Seconds(), allowed, forgivenPerSecond) {
		rec.timeLost = TokenBucket{}
		p.DropStalled(complaint)
	}
}

// NoteMessage notes that the peer has sent a message of size bytes, and charges it for
// one that we had no use for.
func (p *Peer) NoteMessage(size int, used bool) {
	const (
		burst     = 20_000 // in messages or kilobytes
		perSecond = 200
	)
	p.lastHeard = p.set.now
	if used {
		return
	}
	p.requests.discountArriving()
	if !p.junk.Spend(p.set.now, 1+float64(size)/1000, burst, perSecond) {
		p.DropStalled("it floods us with messages that we did not ask for")
	}
}
