package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/filterload"
)

// A Proof shows that transactions are in the block of its header.
type Proof struct {
	Header wire.BlockHeader
	TxIDs  []chainhash.Hash

	// doubtful is set if an inner node of the merkle tree may be a 64-byte transaction (BIP53).
	doubtful bool
}

// ParseProof reads a proof in the form of gettxoutproof, and checks it against its header.
func ParseProof(data []byte) (Proof, error) {
	var msg wire.MsgMerkleBlock
	reader := bytes.NewReader(data)
	err := msg.BtcDecode(reader, wire.ProtocolVersion, wire.BaseEncoding)
	if err != nil || reader.Len() > 0 {
		return Proof{}, errors.New("this is not a proof, or not a whole one: give what `proof get` or gettxoutproof prints")
	}
	tree, err := filterload.Verify(&msg)
	if err != nil {
		return Proof{}, fmt.Errorf("the proof is invalid: %w", err)
	}
	if len(tree.Matches) == 0 {
		return Proof{}, errors.New("the proof names no transaction")
	}
	proof := Proof{Header: msg.Header, doubtful: tree.Doubtful}
	for _, match := range tree.Matches {
		proof.TxIDs = append(proof.TxIDs, match.ID)
	}
	return proof, nil
}

// LocateProof returns the height of a proof's block on the best chain, and that of the
// tip. If the block is older than the stored headers, it has those fetched.
func (n *Node) LocateProof(ctx context.Context, proof Proof) (height, tip int32, err error) {
	locate := func(s *State) (int32, error) {
		tip = s.Chain.Height()
		return s.locateProof(proof)
	}
	height, err = Read(n, locate)
	if !errors.Is(err, ErrNotFound) {
		return height, tip, err
	}
	if err := n.FetchHeadersSince(ctx, proof.Header.Timestamp); err != nil {
		return 0, 0, err
	}
	height, err = Read(n, locate)
	return height, tip, err
}

func (s *State) locateProof(proof Proof) (int32, error) {
	block := proof.Header.BlockHash()
	tip := s.Chain.Height()
	height, found := s.Chain.Find(block, tip+1)
	if !found {
		err := fmt.Errorf("the proof's block %s is not on the best chain, which is synced to height %d", block, tip)
		return 0, NotFound(err)
	}
	if !proof.doubtful {
		return height, nil
	}
	// The ledger has settled the doubt for its own transactions.
	for _, id := range proof.TxIDs {
		record := s.Ledger.Record(id)
		if record == nil || record.Block == nil || record.Block.Hash != block {
			return 0, Invalid(errors.New("the proof passes through a node that may be a 64-byte transaction (BIP53): " +
				"only the whole block can settle it"))
		}
	}
	return height, nil
}
