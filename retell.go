package spvnode

import (
	"encoding/json"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/wallet"
)

// agreedNote is there if the events have always given the history. Version 0.1.0
// did not write it, and left some with wrong amounts.
const agreedNote = "events-agree"

// retell adds the events that make those stored give the history again, after an
// upgrade, or a repair that lost transactions or events.
func (n *Node) retell() error {
	statuses := map[EventType]wallet.Status{EventSettled: wallet.Confirmed}
	for status, t := range eventTypes {
		statuses[t] = status
	}
	told := make(map[chainhash.Hash]ledger.Told)
	err := n.events.Replay(func(data []byte) {
		var e Event
		if json.Unmarshal(data, &e) != nil || statuses[e.Type] == "" {
			return
		}
		if id, err := parseTxID(e.TxID); err == nil {
			block, _ := parseTxID(e.Hash) // there is none unless it is confirmed
			told[id] = ledger.Told{Status: statuses[e.Type], Block: block, Net: e.Net}
		}
	})
	if err != nil {
		return err
	}
	n.ledger.Retell(told, n.events.Last() <= store.KeptEvents)
	return n.step(&store.Batch{Notes: map[string][]byte{agreedNote: {1}}})
}
