package spvnode

import (
	"time"

	"github.com/spvnode/spvnode/internal/scan"
	"github.com/spvnode/spvnode/internal/store"
)

// step runs the scanner and carries out its output: store, then send, then
// announce. If extra is not nil, it is stored in the same write, and at once.
// After an error the node does nothing more.
func (n *Node) step(extra *store.Batch) error {
	now := time.Now()
	out, err := n.scanner.Step(now)
	if err == nil {
		err = n.commit(&out, extra, now)
	}
	if err != nil {
		return n.fail(err)
	}
	for _, notice := range out.Notices {
		n.log.Warn(notice)
	}
	if n.session != nil {
		n.session.Send(&out)
	}
	return nil
}

// commit stores out, after all else that follows the scan has added its part to b.
func (n *Node) commit(out *scan.Output, b *store.Batch, now time.Time) (err error) {
	if b, err = n.addDisclosure(b, disclosureOf(out)); err != nil {
		return err
	}
	if b, err = n.fees.addSamples(b, out.Sampled); err != nil {
		return err
	}
	if n.lookup != nil {
		n.lookup.Note(n.ledger, &out.Wallet)
	}
	return n.writer.Write(n.scanner, n.chain.Base(), out, b, now)
}
