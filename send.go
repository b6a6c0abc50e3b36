package spvnode

import (
	"context"

	"github.com/spvnode/spvnode/internal/node"
)

// A SendRequest is what signers returned: a transaction, copies of one PSBT, or both.
type SendRequest struct {
	// Tx is a finished, serialised transaction. Alone, it need only pass the rules of a
	// block, and those for the inputs whose coins the ledger has.
	Tx []byte

	// PSBTs are binary, of version 0 or 2. The script engine must accept every input by the
	// rules for relay, and signatures for watched coins must cover every output.
	PSBTs [][]byte

	// AllowHighFee accepts a fee above 10,000 sat/vB or 0.1 BTC.
	AllowHighFee bool

	// Strict refuses a transaction for which there are Alerts: see [PSBT].
	Strict bool
}

// A SignedTx is a transaction that is ready to be sent.
type SignedTx struct {
	TxID string `json:"txid"`
	Hex  string `json:"hex"`
	PSBT
}

// Sent is a transaction that is stored, and is being announced.
type Sent struct {
	TxID     string   `json:"txid"`
	Warnings []string `json:"warnings,omitempty"` // as in PSBT
	Alerts   []string `json:"alerts,omitempty"`
}

// Finalize merges and checks what signers returned as [Node.Send] does, and returns the
// transaction. It stores and sends nothing.
func (n *Node) Finalize(ctx context.Context, r SendRequest) (SignedTx, error) {
	signed, err := n.engine.Finalize(ctx, node.SendRequest(r))
	if err != nil {
		return SignedTx{}, err
	}
	return SignedTx{TxID: signed.Tx.TxID(), Hex: hexOf(signed.Tx), PSBT: describePSBT(signed.Summary)}, nil
}

// Send checks what signers returned, and stores the transaction as pending, with the labels
// of its draft and of what it replaces. Whenever the node has peers it is announced, until
// it is mined, loses to another or expires. [Node.Delivery] tells how that goes.
func (n *Node) Send(ctx context.Context, r SendRequest) (Sent, error) {
	signed, err := n.engine.Send(ctx, node.SendRequest(r))
	if err != nil {
		return Sent{}, err
	}
	sent := Sent{TxID: signed.Tx.TxID(), Alerts: signed.Alerts}
	if len(signed.Warnings) > 0 {
		sent.Warnings = signed.Warnings
	}
	return sent, nil
}

// Broadcast is [Node.Send] for one serialised transaction or binary PSBT.
func (n *Node) Broadcast(raw []byte) (txid string, err error) { return n.engine.Broadcast(raw) }

// BroadcastPSBT is [Node.Send] for signed copies of one binary PSBT. A copy may also be
// the finished transaction.
func (n *Node) BroadcastPSBT(psbts ...[]byte) (txid string, err error) {
	neverNil := append([][]byte{}, psbts...)
	sent, err := n.Send(context.Background(), SendRequest{PSBTs: neverNil})
	return sent.TxID, err
}
