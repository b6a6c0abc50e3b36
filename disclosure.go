package spvnode

import (
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/commit"
	"github.com/spvnode/spvnode/internal/privacy"
	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/store"
)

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
