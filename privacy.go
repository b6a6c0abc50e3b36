package spvnode

import (
	"errors"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/commit"
	"github.com/spvnode/spvnode/internal/privacy"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/store"
)

// Privacy says what the BIP37 filters given out so far reveal.
type Privacy struct {
	Filters   int `json:"filters"`   // different ones given out
	Shapes    int `json:"shapes"`    // different tweaks or sizes among them
	Outpoints int `json:"outpoints"` // sent in clear to named peers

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
	return locked(n, func() (Privacy, error) {
		e := n.privacy.Exposure()
		return Privacy{
			Filters: e.Filters, Shapes: e.Shapes, Outpoints: e.Outpoints, Addresses: addresses,
			Rate: e.Rate, Decoys: e.Rate * float64(addresses),
			IntersectionRate: e.CommonRate, IntersectionDecoys: e.CommonRate * float64(addresses),
		}, nil
	})
}

const outpointSize = chainhash.HashSize + 4

// A disclosure is what a step is about to show peers of the wallet.
type disclosure struct {
	filters   []scan.Given
	outpoints int
}

func disclosureOf(out *scan.Output) disclosure {
	d := disclosure{filters: out.Given}
	for _, send := range out.Sends {
		for _, msg := range send.Msgs {
			if add, ok := msg.(*wire.MsgFilterAdd); ok && len(add.Data) == outpointSize {
				d.outpoints++
			}
		}
	}
	return d
}

// record enters d in log, and returns b, or a new batch, with what is to be stored.
func (d disclosure) record(log *privacy.Log, b *store.Batch) (*store.Batch, error) {
	for _, given := range d.filters {
		log.Gave(given.Filter, given.Of, given.Load)
	}
	for range d.outpoints {
		log.GaveOutpoint()
	}
	b = commit.WithNotes(b)
	return b, log.Flush(b.Notes)
}

// addDisclosure records d for storing with b. A scratch node has its parent store it.
func (n *Node) addDisclosure(b *store.Batch, d disclosure) (*store.Batch, error) {
	switch {
	case len(d.filters)+d.outpoints == 0:
		return b, nil
	case n.parent == nil:
		return d.record(n.privacy, b)
	}
	return b, n.parent.do(func() error {
		parents, err := d.record(n.parent.privacy, nil)
		if err != nil {
			return err
		}
		return n.parent.step(parents)
	})
}
