package blocks

import (
	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/source"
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
