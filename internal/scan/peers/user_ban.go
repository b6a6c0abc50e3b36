package peers

import "github.com/spvnode/spvnode/internal/scan/coverage"

// Ban is [Peer.Ban] by an address or an identity, whether or not that peer is connected.
func (s *Set) Ban(name, reason string) {
	identity := s.IdentityOf(name)
	s.ban(s.addrOf(identity), identity, coverage.AnyMethod, reason)
}
