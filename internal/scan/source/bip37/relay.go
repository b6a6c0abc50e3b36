package bip37

import (
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/peers"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// Relay lends each connection's filter to the mempool between scans, since a peer
// applies the loaded filter to unconfirmed transactions too.
type Relay struct{ source *Source }

// Relay returns the mempool's way to the filters.
func (s *Source) Relay() Relay { return Relay{source: s} }

// A FilterVersion counts what has happened to a peer's filter.
type FilterVersion struct {
	Changes int
	Gaps    int // the changes after which it held only part of the wallet
}

// Version describes p's filter.
func (r Relay) Version(p *peers.Peer) FilterVersion { return r.source.connTo(p).version }

// Fits reports whether one filter holds t.
func (r Relay) Fits(t source.Target) bool {
	if r.source.cache.capacity.Parts(t.Size()) > 1 {
		return false
	}
	f := r.source.filtersFor(t)
	return f != nil && f.parts() == 1
}

// Scanning reports whether p's filter is needed for blocks.
func (r Relay) Scanning(p *peers.Peer) bool { return len(r.source.connTo(p).jobs) > 0 }

// Listen has p relay what matches t, which must fit one filter, and reports whether it will.
func (r Relay) Listen(p *peers.Peer, t source.Target) bool {
	f := r.source.filtersFor(t)
	if f == nil {
		return false
	}
	aboveEveryBlock := coverage.Between(coverage.Never, coverage.Never)
	return r.source.connTo(p).updateFilter(f, 0, aboveEveryBlock) != nil
}

// anchorProgram is what every pay-to-anchor output pushes. A live network's
// mempool mostly has some, and the element tells nothing about the wallet.
var anchorProgram = filterload.Element(txscript.PayToAnchorScript)

// ListenWithDecoy is [Relay.Listen] with a filter that also matches some strangers'
// transactions, until it is next used. The peer is told not to add to this filter, or
// each of those matches would bring more, until it matched the whole mempool.
func (r Relay) ListenWithDecoy(p *peers.Peer, t source.Target) bool {
	f := r.source.filtersFor(t)
	if f == nil {
		return false
	}
	loaded := r.source.connTo(p).load(f, 0, wire.BloomUpdateNone)
	if loaded == nil {
		return false
	}
	loaded.decoy = true
	p.Send(wire.NewMsgFilterAdd(anchorProgram))
	return true
}

// ListenToAll has p relay every transaction.
func (r Relay) ListenToAll(p *peers.Peer) {
	c := r.source.connTo(p)
	if c.loaded != nil || c.blank {
		c.unload()
		p.Send(wire.NewMsgFilterClear())
	}
}

// NoteRelayed notes that p has matched an unconfirmed transaction against its filter.
func (r Relay) NoteRelayed(p *peers.Peer, tx *wire.MsgTx, id txID) {
	if loaded := r.source.connTo(p).loaded; loaded != nil {
		loaded.mirror.Match(tx, id)
	}
}
