package blocks

import (
	"testing"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/stretchr/testify/assert"

	"github.com/spvnode/spvnode/testnet"
)

// genesisOnly is a chain of which only the first hash is asked for.
type genesisOnly struct{ *chaincfg.Params }

func (c genesisOnly) Hash(int32) chainhash.Hash { return *c.GenesisHash }

func TestIsStripped(t *testing.T) {
	regtest := genesisOnly{Params: &chaincfg.RegressionNetParams}
	mainnet := genesisOnly{Params: &chaincfg.MainNetParams}
	block := testnet.NewChain(testnet.ChainOptions{Seed: 1}).MineAmong(3).Copy()
	assert.False(t, IsStripped(regtest, 111, block))

	for _, tx := range block.Transactions {
		for _, in := range tx.TxIn {
			in.Witness = nil
		}
	}
	_, err := verify(block)
	assert.NoError(t, err, "its header cannot tell")
	assert.True(t, IsStripped(regtest, 111, block))
	assert.True(t, IsStripped(mainnet, 481_824, block))
	assert.False(t, IsStripped(mainnet, 481_823, block), "a commitment meant nothing yet")
	assert.False(t, IsStripped(regtest, 0, regtest.GenesisBlock))
}
