package spvnode

import (
	"errors"

	"github.com/spvnode/spvnode/internal/node"
)

// Privacy says what the BIP37 filters given out so far reveal.
type Privacy struct {
	Filters   int `json:"filters"`   // different ones given out
	Shapes    int `json:"shapes"`    // different tweaks or sizes among them
	Outpoints int `json:"outpoints"` // sent in clear to named peers

	// Strangers is how many peers that the user did not name have had a filter. Releases
	// before 0.3.0 did not count them.
	Strangers int `json:"strangers"`

	// Addresses is the assumed number of strangers' addresses on the chain.
	Addresses int64 `json:"addresses"`

	// Rate is the real false-positive rate of the wallet as last given out, and
	// Decoys how many strangers' addresses are expected to match it.
	Rate   float64 `json:"rate"`
	Decoys float64 `json:"decoys"`

	// The same for someone who holds every filter and intersects them.
	IntersectionRate   float64 `json:"intersection_rate"`
	IntersectionDecoys float64 `json:"intersection_decoys"`
}

// Privacy reports on the filters given out, for a chain with that many addresses.
func (n *Node) Privacy(addresses int64) (Privacy, error) {
	if addresses < 1 {
		return Privacy{}, invalid(errors.New("the number of addresses on the chain must be positive"))
	}
	return node.Read(n.engine, func(s *node.State) (Privacy, error) {
		e := s.Privacy.Exposure()
		return Privacy{
			Filters:            e.Filters,
			Shapes:             e.Shapes,
			Outpoints:          e.Outpoints,
			Strangers:          e.Strangers,
			Addresses:          addresses,
			Rate:               e.Rate,
			Decoys:             e.Rate * float64(addresses),
			IntersectionRate:   e.CommonRate,
			IntersectionDecoys: e.CommonRate * float64(addresses),
		}, nil
	})
}
