package peers

import (
	"slices"

	"github.com/spvnode/spvnode/internal/scan/coverage"
)

// maxStrangersShown is how many strangers one run shows the wallet's BIP37 filter to,
// as long as enough of them keep serving. Each can tell which addresses are ours.
const maxStrangersShown = 8

// MaySeeFilter reports whether showing the wallet's BIP37 filter to the peer tells it
// nothing new, or is what the user chose. Any other peer is shown it only out of the
// [Set.FilterAllowance].
func (p *Peer) MaySeeFilter() bool { return p.Named || p.set.sawFilter[p.Identity] }

// NoteSawFilter records that the peer is being sent the wallet's BIP37 filter.
func (p *Peer) NoteSawFilter() {
	if !p.Named {
		p.set.sawFilter[p.Identity] = true
	}
}

// FilterHolders returns the addresses of the strangers, connected or not, that have had
// the wallet's filter and were not sent away. To have them back costs no privacy.
func (s *Set) FilterHolders() []string {
	var addrs []string
	for addr := range s.sawFilter { // a stranger's identity is its address
		if !s.record(addr).sentAway {
			addrs = append(addrs, addr)
		}
	}
	slices.Sort(addrs)
	return addrs
}

// FilterAllowance returns how many more strangers may be shown the wallet's filter
// now, where want peers should answer for each block.
func (s *Set) FilterAllowance(want int) int {
	allowance := max(maxStrangersShown-len(s.sawFilter), 0)
	if s.JustBack() { // those that have it may yet return
		return allowance
	}
	serving := 0
	for _, p := range s.peers {
		hasAllBlocks := p.State() == Ready && p.KeptHeights().From <= 1
		takesFilter := p.Methods().Has(coverage.Merkle) && !p.RefusesBIP37()
		if p.MaySeeFilter() && takesFilter && (hasAllBlocks || p.JustBehind()) {
			serving++
		}
	}
	return max(allowance, want-serving)
}
