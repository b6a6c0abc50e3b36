package spvnode

import (
	"fmt"
	"slices"

	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/wallet"
)

// Delivery is what peers have been seen to do with a broadcast transaction since
// Sync or Run began. Only Taken is evidence that one accepted it.
type Delivery struct {
	TxID   string        `json:"txid"`
	Status wallet.Status `json:"status"`

	// These are as in [Transaction].
	State  TxState `json:"state"`
	Reason string  `json:"reason,omitempty"`
	LostTo string  `json:"lost_to,omitempty"`

	// Sending is set while it is still announced. Only a block, or another
	// broadcast that spends the same coins, ends that.
	Sending bool `json:"sending"`

	Announced []string `json:"announced"` // peers told of it
	Served    []string `json:"served"`    // asked for it, and were sent it
	Taken     []string `json:"taken"`     // offered it back, so have it in their mempool
	Rejected  []Fault  `json:"rejected"`  // with the peer's own words, quoted
}

// Abandon stops announcing an unconfirmed transaction and takes it out of the
// ledger. That recalls nothing: if a peer has it, it may still be mined, so a new
// draft warns if it repeats its payments, and [Node.DraftBump] can still replace it.
func (n *Node) Abandon(txid string) error {
	id, err := parseTxID(txid)
	if err != nil {
		return err
	}
	return n.engine.Abandon(id)
}

// Delivery reports on a transaction given to [Node.Broadcast].
func (n *Node) Delivery(txid string) (Delivery, error) {
	id, err := parseTxID(txid)
	if err != nil {
		return Delivery{}, err
	}
	return node.Read(n.engine, func(s *node.State) (Delivery, error) {
		if r := s.Ledger.Record(id); r == nil || !r.Local {
			return Delivery{}, notFound(fmt.Errorf("transaction %s was not broadcast by this node", id))
		}
		d := s.Scanner.Delivery(id)
		outcome := s.Ledger.Outcome(id)
		return Delivery{
			TxID:      id.String(),
			Status:    outcome.State.Status(),
			State:     TxState(outcome.State),
			Reason:    outcome.Reason,
			LostTo:    txidOrEmpty(outcome.LostTo),
			Sending:   slices.ContainsFunc(s.Ledger.Outgoing(), func(r *wallet.Record) bool { return r.ID == id }),
			Announced: append([]string{}, d.Announced...),
			Served:    append([]string{}, d.Served...),
			Taken:     append([]string{}, d.Taken...),
			Rejected:  faults(d.Rejected),
		}, nil
	})
}
