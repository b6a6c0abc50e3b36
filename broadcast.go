package spvnode

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

// Delivery is what peers have been seen to do with a broadcast transaction since
// Sync or Run began. Only Taken is evidence that one accepted it.
type Delivery struct {
	TxID   string        `json:"txid"`
	Status wallet.Status `json:"status"`

	Announced []string `json:"announced"` // peers told of it
	Served    []string `json:"served"`    // asked for it, and were sent it
	Taken     []string `json:"taken"`     // offered it back, so have it in their mempool
	Rejected  []Fault  `json:"rejected"`  // with the peer's own words, quoted
}

// Broadcast stores a signed, serialised transaction as pending and returns its id.
// Whenever the node has peers it is announced, until it is mined, loses to another
// or is two weeks old. [Node.Delivery] tells how that goes.
func (n *Node) Broadcast(raw []byte) (txid string, err error) {
	var tx wire.MsgTx
	r := bytes.NewReader(raw)
	if bytes.HasPrefix(raw, []byte("psbt\xff")) {
		return "", invalid(errors.New("this is a PSBT: finalise it and extract the transaction first"))
	}
	if err := tx.Deserialize(r); err != nil || r.Len() > 0 {
		return "", invalid(errors.New("this is not a transaction, or not a whole one"))
	}
	return locked(n, func() (string, error) {
		if err := n.scanner.Broadcast(time.Now(), &tx); err != nil {
			return "", invalid(err)
		}
		return tx.TxID(), n.step(&store.Batch{Durable: true})
	})
}

// Abandon stops announcing an unconfirmed transaction and takes it out of the
// ledger. That recalls nothing: if a peer has it, it may still be mined.
func (n *Node) Abandon(txid string) error {
	id, err := parseTxID(txid)
	if err != nil {
		return err
	}
	return n.do(func() error {
		if r := n.ledger.Record(id); r == nil || r.Block != nil {
			return notFound(fmt.Errorf("the ledger has no unconfirmed transaction %s", id))
		}
		n.scanner.Abandon(id)
		return n.step(&store.Batch{Durable: true})
	})
}

// Delivery reports on a transaction given to [Node.Broadcast].
func (n *Node) Delivery(txid string) (Delivery, error) {
	id, err := parseTxID(txid)
	if err != nil {
		return Delivery{}, err
	}
	return locked(n, func() (Delivery, error) {
		if r := n.ledger.Record(id); r == nil || !r.Local {
			return Delivery{}, notFound(fmt.Errorf("transaction %s was not broadcast by this node", id))
		}
		d := n.scanner.Delivery(id)
		return Delivery{
			TxID: id.String(), Status: n.ledger.Status(id),
			Announced: append([]string{}, d.Announced...), Served: append([]string{}, d.Served...),
			Taken: append([]string{}, d.Taken...), Rejected: faults(d.Rejected),
		}, nil
	})
}
