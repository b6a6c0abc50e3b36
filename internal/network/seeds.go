package network

import (
	"math/bits"
	"slices"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// A Seed is a DNS name that lists nodes, or the address of one node.
type Seed struct {
	Host string

	// Filters are the sets of service bits for which the seed keeps a list of its
	// own, under the name x<bits in hexadecimal>.Host. It answers for no others.
	Filters []wire.ServiceFlag
}

const segwit = wire.SFNodeNetwork | wire.SFNodeWitness

// The filters that seeds answer, as far as they are of use to a light client.
var (
	UsualFilters     = []wire.ServiceFlag{segwit | wire.SFNodeCF, segwit | wire.SFNodeBloom, segwit}
	noCompactFilters = UsualFilters[1:]
	segwitOnly       = UsualFilters[2:]
)

// Seeds returns the network's seeds. Parameters that list other seeds than
// btcd's own are taken at their word.
func Seeds(params *chaincfg.Params) []Seed {
	if f := factsOf(params); f.stock != nil && slices.Equal(params.DNSSeeds, f.stock.DNSSeeds) {
		return f.seeds
	}
	seeds := make([]Seed, len(params.DNSSeeds))
	for i, s := range params.DNSSeeds {
		seeds[i].Host = s.Host
		if s.HasFiltering {
			seeds[i].Filters = UsualFilters
		}
	}
	return seeds
}

// Filter returns the seed's filter that comes closest to the wanted services
// without asking for more, or false if it has none. Every node worth having
// serves witnesses, and seeds list compact filters only together with them.
func (s Seed) Filter(wanted wire.ServiceFlag) (best wire.ServiceFlag, ok bool) {
	for _, filter := range s.Filters {
		if filter&^(wanted|segwit) == 0 && bits.OnesCount64(uint64(filter)) > bits.OnesCount64(uint64(best)) {
			best = filter
		}
	}
	return best, best != 0
}
