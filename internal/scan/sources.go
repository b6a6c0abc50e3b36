package scan

import (
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
)

// chooseSources picks the sources that the mode asks for and the peers can serve.
func (s *Scanner) chooseSources() {
	modes := s.wantedModes()
	if s.uses(modes) {
		return
	}
	s.emptyWindow()
	sources := make([]source, len(modes))
	for i, m := range modes {
		if sources[i] = s.source(m); sources[i] == nil {
			sources[i] = s.newSource(m)
		}
	}
	s.sources, s.state.Mode = sources, modes[0]
}

func (s *Scanner) uses(modes []Mode) bool {
	return modes == nil || slices.EqualFunc(modes, s.sources, func(m Mode, src source) bool { return m == src.mode() })
}

func (s *Scanner) newSource(m Mode) source {
	switch m {
	case Bloom:
		return newBloomSource(s)
	case Compact:
		return newCompactSource(s)
	}
	return &fullSource{Scanner: s}
}

// source returns the one in use for a mode, or nil.
func (s *Scanner) source(m Mode) source {
	for _, src := range s.sources {
		if src.mode() == m {
			return src
		}
	}
	return nil
}

// wantedModes returns nil if there is no reason to change.
func (s *Scanner) wantedModes() []Mode {
	if len(s.peers) == 0 {
		return nil
	}
	if s.cfg.Mode == Full || s.cfg.Mode == Compact {
		return []Mode{s.cfg.Mode}
	}
	var bloom, bloomBehind, compact, compactOnly int
	for _, p := range s.peers {
		if !s.servesNext(p) {
			continue
		}
		if p.offers(wire.SFNodeCF) {
			compact++
		}
		if s.servesBloom(p) {
			bloom++
			if s.isBehind(p) {
				bloomBehind++
			}
		} else if p.offers(wire.SFNodeCF) {
			compactOnly++
		}
	}
	switch {
	case s.cfg.Audit && bloom == 0:
		return []Mode{Compact} // the auditor is exact on its own
	case s.cfg.Audit:
		return []Mode{Bloom, Compact}
	case s.cfg.Mode == Bloom:
		return []Mode{Bloom}
	case bloom == 0 && compact > 0:
		return []Mode{Compact}
	case bloom-bloomBehind < s.quorum() && (compactOnly > 0 || s.outpaced && compact > 0):
		// The second opinion comes by filter. A peer that has outrun the one meant
		// to check it must then lie in both protocols to go unnoticed.
		return []Mode{Bloom, Compact}
	}
	return []Mode{Bloom}
}

// isBehind reports whether p lacks the next block, and has had time to hear of it.
func (s *Scanner) isBehind(p *peer) bool {
	return isReady(p) && s.scanned < s.chain.Height() && s.chain.Shared(&p.branch) <= s.scanned && s.now.Sub(s.tipAt) > tipGrace
}

// servesNext reports whether p keeps blocks as old as the next to be scanned.
func (s *Scanner) servesNext(p *peer) bool {
	return p.offers(wire.SFNodeNetwork) || p.offers(wire.SFNodeNetworkLimited) && s.scanned >= p.Height-prunedDepth
}

func (s *Scanner) servesBloom(p *peer) bool {
	return p.offers(wire.SFNodeBloom) && !s.address(p.Addr).distrusted && s.unmatchableScript() == nil
}

// fit reports whether a source in use can ask p.
func (s *Scanner) fit(p *peer) bool {
	return slices.ContainsFunc(s.sources, func(src source) bool { return src.serves(p) })
}

// unmatchableScript returns a watched script that BIP37 cannot match, or nil.
func (s *Scanner) unmatchableScript() []byte {
	if !s.inspected {
		s.inspected, s.unmatchable = true, nil
		for script := range s.allScripts {
			if filterload.Element(script) == nil {
				s.unmatchable = script
			}
		}
	}
	return s.unmatchable
}
