package peers

import "github.com/spvnode/spvnode/internal/scan/coverage"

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

// FilterAllowance returns how many more strangers may be shown the wallet's filter
// now, where want peers should answer for each block.
func (s *Set) FilterAllowance(want int) int {
	serving := 0
	for _, p := range s.peers {
		hasAllBlocks := p.State() == Ready && p.Keeps().From <= 1
		takesFilter := p.Methods().Has(coverage.Merkle) && !p.RefusesBIP37()
		if p.MaySeeFilter() && takesFilter && (hasAllBlocks || p.JustBehind()) {
			serving++
		}
	}
	return max(maxStrangersShown-len(s.sawFilter), want-serving, 0)
}
