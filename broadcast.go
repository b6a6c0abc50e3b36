package spvnode

import (
	"fmt"
	"slices"

	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

// Delivery is what peers have been seen to do with a broadcast transaction since
// Sync or Run began. Only Taken is evidence that one accepted it.
type Delivery struct {
	TxID   string        `json:"txid"`
	Status wallet.Status `json:"status"`

	// Sending is set while it is still announced. Only a block, or another
	// broadcast that spends the same coins, ends that.
	Sending bool `json:"sending"`

	Announced []string `json:"announced"` // peers told of it
	Served    []string `json:"served"`    // asked for it, and were sent it
	Taken     []string `json:"taken"`     // offered it back, so have it in their mempool
	Rejected  []Fault  `json:"rejected"`  // with the peer's own words, quoted
}

// Broadcast stores a signed, serialised transaction as pending and returns its id.
// Whenever the node has peers it is announced, until it is mined, loses to another
// or is two weeks old. [Node.Delivery] tells how that goes.
//
// It refuses a wrong signature for a coin that the ledger has, but takes any fee.
// A PSBT is passed to [Node.BroadcastPSBT].
func (n *Node) Broadcast(raw []byte) (txid string, err error) { return n.engine.Broadcast(raw) }

// BroadcastPSBT merges signed copies of one binary PSBT, finalises it, and goes on
// as [Node.Broadcast] does. Nothing is stored or sent unless the script engine
// accepts every input, and the fee is within 10,000 sat/vB and 0.1 BTC. A copy may
// also be the finished transaction.
func (n *Node) BroadcastPSBT(psbts ...[]byte) (txid string, err error) {
	return n.engine.BroadcastPSBT(psbts...)
}

// Abandon stops announcing an unconfirmed transaction and takes it out of the
// ledger. That recalls nothing: if a peer has it, it may still be mined.
func (n *Node) Abandon(txid string) error {
	id, err := parseTxID(txid)
	if err != nil {
		return err
	}
	return n.engine.Update(func(s *node.State, b *store.Batch) error {
		if r := s.Ledger.Record(id); r == nil || r.Block != nil {
			return notFound(fmt.Errorf("the ledger has no unconfirmed transaction %s", id))
		}
		s.Scanner.Abandon(id)
		b.Durable = true
		return nil
	})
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
		return Delivery{
			TxID: id.String(), Status: s.Ledger.Status(id),
			Sending:   slices.ContainsFunc(s.Ledger.Outgoing(), func(r *wallet.Record) bool { return r.ID == id }),
			Announced: append([]string{}, d.Announced...), Served: append([]string{}, d.Served...),
			Taken: append([]string{}, d.Taken...), Rejected: faults(d.Rejected),
		}, nil
	})
}
