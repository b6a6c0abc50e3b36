package spvnode

import (
	"bytes"
	"context"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/node"
)

// Proven is what a proof shows.
type Proven struct {
	TxIDs         []string `json:"txids"`
	Block         string   `json:"block"`
	Height        int32    `json:"height"`
	Confirmations int32    `json:"confirmations"`
}

// Proof returns the proof that a transaction of the ledger is in its block, in
// the form of Bitcoin Core's gettxoutproof. It names that transaction alone.
func (n *Node) Proof(txid string) ([]byte, error) {
	id, err := parseTxID(txid)
	if err != nil {
		return nil, err
	}
	return node.Read(n.engine, func(s *node.State) ([]byte, error) {
		record := s.Ledger.Record(id)
		if record == nil {
			return nil, notFound(fmt.Errorf("transaction %s is not in the ledger: watch one of its addresses and sync", id))
		}
		if record.Block == nil {
			return nil, notFound(fmt.Errorf("transaction %s is not confirmed, so it has no proof", id))
		}
		return bytes.Clone(record.Block.Proof), nil
	})
}

// VerifyProof checks a proof against the best chain, as far as it is synced.
// For a block older than the stored headers it waits for those: from the node's
// peers, or else from those of its last Sync or Run since [Open]. With neither it
// fails with [ErrNotFound], and the next sync fetches them.
func (n *Node) VerifyProof(proof []byte) (Proven, error) {
	parsed, err := node.ParseProof(proof)
	if err != nil {
		return Proven{}, invalid(err)
	}
	height, tip, err := n.engine.LocateProof(context.Background(), parsed)
	if err != nil {
		return Proven{}, err
	}
	return Proven{
		TxIDs:         convertAll(parsed.TxIDs, chainhash.Hash.String),
		Block:         parsed.Header.BlockHash().String(),
		Height:        height,
		Confirmations: tip - height + 1,
	}, nil
}
