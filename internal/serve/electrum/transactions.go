package electrum

import (
	"encoding/json"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spvnode/spvnode/internal/ledger"
)

// transaction returns one of the ledger's, with the height of the tip.
func (s *session) transaction(id hash) (tx Tx, tip int32, err error) {
	tx, err = read(s, func(at Snapshot) (Tx, error) {
		tx, ok := at.Tx(chainhash.Hash(id))
		if !ok {
			return tx, noSuchTransaction(at.Outcome(chainhash.Hash(id)).State)
		}
		tip = at.Height()
		return tx, nil
	})
	return tx, tip, err
}

// noSuchTransaction starts with Bitcoin Core's words, which clients look for.
func noSuchTransaction(state ledger.State) *rpcError {
	const words = "No such mempool or blockchain transaction."
	if state != "" {
		return failf(codeNotFound, "%s It is %s.", words, state)
	}
	return failf(codeNotFound, "%s spvnode has only those of the wallets that it watches.", words)
}

func getTransaction(s *session, params json.RawMessage) (any, error) {
	var id hash
	var verbose flag
	if err := bind(params, hashParam("tx_hash", &id), flagParam("verbose", &verbose)); err != nil {
		return nil, err
	}
	tx, tip, err := s.transaction(id)
	if err != nil {
		return nil, err
	}
	if verbose {
		return describeTx(tx, tip, s.server.node.Params()), nil
	}
	return serialize(tx.Msg), nil
}

type merkleProof struct {
	Height int32  `json:"block_height"`
	Index  uint32 `json:"pos"`
	Branch []hash `json:"merkle"`
}

// getMerkle answers with the block that the transaction is in now. The client's
// height is only a hint for finding it, and may date from before a reorg.
func getMerkle(s *session, params json.RawMessage) (merkleProof, error) {
	var id hash
	if err := bind(params, hashParam("tx_hash", &id)); err != nil {
		return merkleProof{}, err
	}
	tx, _, err := s.transaction(id)
	if err != nil {
		return merkleProof{}, err
	}
	if tx.Block == nil {
		return merkleProof{}, failf(codeBadRequest, "transaction %s is not in a block", tx.ID)
	}
	branch, err := branchOf(tx)
	if err != nil {
		s.server.log.Error("cannot prove a transaction to an Electrum client", "txid", tx.ID, "err", err)
		return merkleProof{}, failf(codeNotFound, "%v", err)
	}
	return merkleProof{Height: tx.Block.Height, Index: tx.Block.Index, Branch: branch}, nil
}

func idFromPosition(*session, json.RawMessage) (hash, error) {
	return hash{}, failf(codeNotFound, "spvnode keeps no blocks, so it cannot find a transaction by its position")
}
