package electrum

import (
	"bytes"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/wallet"
)

// How long a broadcast waits for peers to take or refuse the transaction. Electrum
// gives up on an answer after 10 seconds, and Sparrow after 3.
const (
	verdictWait        = 7 * time.Second
	sparrowVerdictWait = 2500 * time.Millisecond
)

func broadcast(s *session, params json.RawMessage) (string, error) {
	var raw hexBytes
	if err := bind(params, param{name: "raw_tx", form: "a signed transaction in hex", into: &raw}); err != nil {
		return "", err
	}
	var tx wire.MsgTx
	if err := tx.Deserialize(bytes.NewReader(raw)); err != nil {
		return "", refusal(wordsUndecodable, "this is not a transaction, or not a whole one")
	}
	id := tx.TxHash()
	var rivals []chainhash.Hash
	if err := s.server.node.Read(func(at Snapshot) { rivals = heldRivals(at, &tx) }); err != nil {
		return "", err
	}
	if err := s.server.outbox.send(id, raw); err != nil {
		return "", err
	}
	refused, err := s.awaitVerdict(&tx, rivals)
	if err != nil {
		return "", err
	}
	if refused == nil {
		return id.String(), nil
	}
	// The user may now pay again with other coins, so this one must not be sent behind
	// their back.
	if err := s.server.node.Withdraw(id); err != nil {
		return "", err
	}
	return "", refused
}

// awaitVerdict returns the error for a transaction that peers will not take. Bitcoin
// Core refuses in silence, but is also slow to show that it has accepted. So silence
// counts as success, unless the transaction cannot replace the rivals that peers hold:
// a payment that is called refused and then mined would be made twice.
func (s *session) awaitVerdict(tx *wire.MsgTx, rivals []chainhash.Hash) (refused *rpcError, err error) {
	id := tx.TxHash()
	ctx, cancel := context.WithTimeout(s.ctx, s.verdictWait)
	defer cancel()
	if err := s.out.flush(); err != nil {
		return nil, err
	}
	var outcome ledger.Outcome
	var underpays bool
	err = s.server.node.Wait(ctx, func(at Snapshot) bool {
		outcome = at.Outcome(id)
		underpays = underpaysRivals(at, tx, rivals)
		return isVerdict(outcome)
	})
	if s.ctx.Err() != nil {
		return nil, context.Cause(s.ctx)
	}
	if err != nil && ctx.Err() == nil {
		return nil, err
	}
	switch {
	case isVerdict(outcome) || outcome.Ancestor != nil:
		return refusalOf(outcome), nil
	case underpays:
		return refusal(wordsLowReplacement, "it adds too little to the fee of what it replaces, and no peer took it"), nil
	}
	return nil, nil
}

// heldRivals returns the other transactions that spend tx's coins, and that a peer holds.
// Call it before tx is stored, which may make them count as replaced.
func heldRivals(at Snapshot, tx *wire.MsgTx) (rivals []chainhash.Hash) {
	id := tx.TxHash()
	for _, in := range tx.TxIn {
		for _, spender := range at.Spenders(in.PreviousOutPoint) {
			if spender != id && at.Outcome(spender).Held {
				rivals = append(rivals, spender)
			}
		}
	}
	return rivals
}

// underpaysRivals reports whether tx is known to add less to a rival's fee than any node
// asks. A peer's fee filter does not tell how much that peer asks.
func underpaysRivals(at Snapshot, tx *wire.MsgTx, rivals []chainhash.Hash) bool {
	if len(rivals) == 0 {
		return false
	}
	paid, known := at.Fee(tx.TxHash())
	if !known {
		return false
	}
	vsize := float64(blockchain.GetTransactionWeight(btcutil.NewTx(tx))) / blockchain.WitnessScaleFactor
	return slices.ContainsFunc(rivals, func(rival chainhash.Hash) bool {
		rivalPaid, _ := at.Fee(rival) // zero if unknown
		return float64(paid-rivalPaid) < fee.LowestRate.Float()*vsize
	})
}

// isVerdict reports whether waiting longer would tell no more.
func isVerdict(outcome ledger.Outcome) bool {
	switch outcome.State {
	case ledger.StateSending, ledger.StateUnverified:
		return false
	case ledger.StateReplaced: // it is offered all the same, in case peers have lost its rival
		return outcome.Reason != ""
	}
	return true
}

// An outbox bounds what clients have the node store. A transaction costs its
// sender nothing until it is mined, so it counts until then, even if replaced.
type outbox struct {
	node   Node
	limits *limits

	mu    sync.Mutex
	sizes map[chainhash.Hash]int
}

func (o *outbox) send(id chainhash.Hash, raw []byte) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.fits(id, len(raw)) {
		o.forgetSettled()
	}
	if !o.fits(id, len(raw)) {
		return refusal(wordsMempoolFull, "spvnode holds at most %d unconfirmed transactions from Electrum clients, "+
			"of %d bytes in all; `spvnode abandon` makes room", o.limits.broadcasts, o.limits.broadcastBytes)
	}
	if err := o.node.Broadcast(raw); err != nil {
		return refusalFor(err.Error())
	}
	o.sizes[id] = len(raw)
	return nil
}

// fits leaves out an earlier copy, which the new one replaces in the store.
func (o *outbox) fits(id chainhash.Hash, size int) bool {
	count := 1
	for other, otherSize := range o.sizes {
		if other != id {
			count++
			size += otherSize
		}
	}
	return count <= o.limits.broadcasts && size <= o.limits.broadcastBytes
}

// forgetSettled drops those that are mined, or that the node no longer holds.
func (o *outbox) forgetSettled() {
	_ = o.node.Read(func(at Snapshot) { // a failed node takes no broadcast
		maps.DeleteFunc(o.sizes, func(id chainhash.Hash, _ int) bool {
			status := at.Outcome(id).State.Status()
			return status == "" || status == wallet.Confirmed
		})
	})
}
