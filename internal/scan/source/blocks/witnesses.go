package blocks

import (
	"bytes"
	"errors"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/source"
	"github.com/spvnode/spvnode/internal/txhash"
)

// segwitFrom has the first segwit block of the networks that are older than segwit, by
// their genesis blocks. Miners put commitments in earlier blocks too, without a witness.
var segwitFrom = map[chainhash.Hash]int32{
	*chaincfg.MainNetParams.GenesisHash:  481_824,
	*chaincfg.TestNet3Params.GenesisHash: 834_624,
}

// IsStripped reports whether a checked block came without the witnesses that it was mined with.
func IsStripped(c source.Chain, height int32, block *wire.MsgBlock) bool {
	coinbase := block.Transactions[0]
	if coinbase.HasWitness() || height < segwitFrom[c.Hash(0)] {
		return false
	}
	_, committed := blockchain.ExtractWitnessCommitment(btcutil.NewTx(coinbase))
	return committed
}

// checkWitnesses checks a block's witnesses against the commitment in its coinbase
// (BIP141). btcd's own check is slower, and took a third of a full sync.
func checkWitnesses(block *wire.MsgBlock) error {
	coinbase := block.Transactions[0]
	commitment, committed := blockchain.ExtractWitnessCommitment(btcutil.NewTx(coinbase))
	if !committed {
		return errors.New("it has witnesses but no witness commitment")
	}
	nonces := coinbase.TxIn[0].Witness
	if len(nonces) != 1 || len(nonces[0]) != chainhash.HashSize {
		return errors.New("its coinbase's witness is not one nonce of 32 bytes")
	}

	var hasher txhash.Hasher
	ids := make([]chainhash.Hash, len(block.Transactions)) // the coinbase's is zero
	for i := 1; i < len(ids); i++ {
		ids[i] = hasher.WTxID(block.Transactions[i])
	}
	root := txhash.Root(ids)
	if expected := txhash.Pair(&root, (*chainhash.Hash)(nonces[0])); !bytes.Equal(expected[:], commitment) {
		return errors.New("its witnesses do not match its witness commitment")
	}
	return nil
}
