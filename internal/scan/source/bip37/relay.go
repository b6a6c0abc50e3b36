package bip37

import (
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/roster"
	"github.com/spvnode/spvnode/internal/scan/source"
)

// A peer applies the loaded filter to unconfirmed transactions too. This file
// lets the mempool use a connection's filter between scans.

// Fits reports whether one filter holds t.
func (s *Source) Fits(t source.Target) bool {
	if s.shelf.most.Parts(t.Size()) > 1 {
		return false
	}
	f := s.filtersFor(t)
	return f != nil && f.parts() == 1
}

// Scanning reports whether p's filter is needed for blocks.
func (s *Source) Scanning(p *roster.Peer) bool {
	return s.links[p] != nil && len(s.links[p].jobs) > 0
}

// Listen has p relay what matches t, which must fit one filter, and reports
// whether it will. With nil it has p relay everything.
func (s *Source) Listen(p *roster.Peer, t source.Target) bool {
	l := s.link(p)
	if t == nil {
		if l.loaded != nil {
			l.unload()
			p.Send(wire.NewMsgFilterClear())
		}
		return true
	}
	f := s.filtersFor(t)
	return f != nil && l.update(f, 0, coverage.Range{From: coverage.Never, To: coverage.Never}) != nil
}

// Changes counts the changes to p's filter, and among them the gaps: those after
// which it held only part of the wallet.
func (s *Source) Changes(p *roster.Peer) (all, gaps int) {
	l := s.link(p)
	return l.loads, l.gaps
}

// anchorProgram is what every pay-to-anchor output pushes. A live network's
// mempool mostly has some, and the element tells nothing about the wallet.
var anchorProgram = filterload.Element(txscript.PayToAnchorScript)

// Decoy makes p's filter match strangers' transactions until it is next used.
func (s *Source) Decoy(p *roster.Peer) {
	if se := s.link(p).loaded; se != nil {
		se.decoyed = true
		p.Send(wire.NewMsgFilterAdd(anchorProgram))
	}
}

// Relayed notes that p has matched an unconfirmed transaction against its filter.
func (s *Source) Relayed(p *roster.Peer, tx *wire.MsgTx, id txID) {
	if se := s.link(p).loaded; se != nil {
		se.mirror.Match(tx, id)
	}
}
