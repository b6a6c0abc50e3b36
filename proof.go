package spvnode

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
	"github.com/spvnode/spvnode/internal/node"
)

// Proven is what a proof shows.
type Proven struct {
	TxIDs         []string `json:"txids"`
	Block         string   `json:"block"`
	Height        int32    `json:"height"`
	Confirmations int32    `json:"confirmations"`
}

func parseTxID(txid string) (chainhash.Hash, error) {
	id, err := chainhash.NewHashFromStr(txid)
	if err != nil || len(txid) != chainhash.MaxHashStringSize {
		return chainhash.Hash{}, invalid(errors.New("a transaction id is 64 hex digits"))
	}
	return *id, nil
}

// Proof returns the proof that a transaction of the ledger is in its block, in
// the form of Bitcoin Core's gettxoutproof. It names that transaction alone.
func (n *Node) Proof(txid string) ([]byte, error) {
	id, err := parseTxID(txid)
	if err != nil {
		return nil, err
	}
	return node.Read(n.engine, func(s *node.State) ([]byte, error) {
		switch r := s.Ledger.Record(id); {
		case r == nil:
			return nil, notFound(fmt.Errorf("transaction %s is not in the ledger: watch one of its addresses and sync", id))
		case r.Block == nil:
			return nil, notFound(fmt.Errorf("transaction %s is not confirmed, so it has no proof", id))
		default:
			return bytes.Clone(r.Block.Proof), nil
		}
	})
}

// VerifyProof checks a proof against the best chain, as far as it is synced.
// For a block older than the stored headers it waits for those: from the node's
// peers, or else from those of its last Sync or Run since [Open]. With neither it
// fails with [ErrNotFound], and the next sync fetches them.
func (n *Node) VerifyProof(proof []byte) (Proven, error) {
	var msg wire.MsgMerkleBlock
	r := bytes.NewReader(proof)
	if err := msg.BtcDecode(r, wire.ProtocolVersion, wire.BaseEncoding); err != nil || r.Len() > 0 {
		return Proven{}, invalid(errors.New("this is not a proof, or not a whole one: give what `proof get` or gettxoutproof prints"))
	}
	tree, err := filterload.Verify(&msg)
	if err != nil {
		return Proven{}, invalid(fmt.Errorf("the proof is invalid: %w", err))
	}
	if len(tree.Matches) == 0 {
		return Proven{}, invalid(errors.New("the proof names no transaction"))
	}
	hash := msg.Header.BlockHash()
	verify := func(s *node.State) (Proven, error) {
		tip := s.Chain.Height()
		height, ok := s.Chain.Find(hash, tip+1)
		if !ok {
			return Proven{}, notFound(fmt.Errorf("the proof's block %s is not on the best chain, which is synced to height %d", hash, tip))
		}
		proven := Proven{Block: hash.String(), Height: height, Confirmations: tip - height + 1}
		for _, m := range tree.Matches {
			if r := s.Ledger.Record(m.ID); tree.Doubtful && (r == nil || r.Block == nil || r.Block.Hash != hash) {
				return Proven{}, invalid(errors.New("the proof passes through a node that may be a 64-byte transaction (BIP53): only the whole block can settle it"))
			}
			proven.TxIDs = append(proven.TxIDs, m.ID.String())
		}
		return proven, nil
	}
	if proven, err := node.Read(n.engine, verify); !errors.Is(err, ErrNotFound) {
		return proven, err
	}
	if err := n.engine.FetchHeadersSince(context.Background(), msg.Header.Timestamp); err != nil {
		return Proven{}, err
	}
	return node.Read(n.engine, verify)
}
