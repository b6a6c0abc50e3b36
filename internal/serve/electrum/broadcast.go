package electrum

import (
	"bytes"
	"encoding/json"
	"maps"
	"sync"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

func broadcast(s *session, params json.RawMessage) (any, error) {
	var raw hexBytes
	if err := bind(params, param{"raw_tx", "a signed transaction in hex", &raw, false}); err != nil {
		return nil, err
	}
	return s.server.outbox.send(raw)
}

// An outbox bounds what clients have the node store. A transaction costs its
// sender nothing until it is mined, so it counts until then, even if replaced.
type outbox struct {
	node   Node
	limits *limits

	mu    sync.Mutex
	sizes map[chainhash.Hash]int
}

func (o *outbox) send(raw []byte) (txid string, err error) {
	var tx wire.MsgTx
	if tx.Deserialize(bytes.NewReader(raw)) != nil {
		return "", failf(codeBadRequest, "the transaction was rejected: this is not a transaction, or not a whole one")
	}
	id := tx.TxHash()

	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.fits(id, len(raw)) {
		o.forgetSettled()
	}
	if !o.fits(id, len(raw)) {
		return "", failf(codeBadRequest, "the transaction was rejected: spvnode holds at most %d unconfirmed transactions from Electrum clients, of %d bytes in all; `spvnode abandon` makes room",
			o.limits.broadcasts, o.limits.broadcastBytes)
	}
	if txid, err = o.node.Broadcast(raw); err != nil {
		return "", failf(codeBadRequest, "the transaction was rejected: %v", err)
	}
	o.sizes[id] = len(raw)
	return txid, nil
}

// fits leaves out an earlier copy, which the new one replaces in the store.
func (o *outbox) fits(id chainhash.Hash, size int) bool {
	count := 1
	for other, otherSize := range o.sizes {
		if other != id {
			count, size = count+1, size+otherSize
		}
	}
	return count <= o.limits.broadcasts && size <= o.limits.broadcastBytes
}

// forgetSettled drops those that are mined, or that the node no longer holds.
func (o *outbox) forgetSettled() {
	_ = o.node.Read(func(at Snapshot) { // a failed node takes no broadcast
		maps.DeleteFunc(o.sizes, func(id chainhash.Hash, _ int) bool {
			tx, held := at.Tx(id)
			return !held || tx.Block != nil
		})
	})
}
