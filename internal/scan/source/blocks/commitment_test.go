package blocks

import (
	"testing"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/testnet"
)

func TestWitnessesAreJudgedAsBtcdJudgesThem(t *testing.T) {
	changes := map[string]func(coinbase, payment *wire.MsgTx){
		"sound":           func(_, _ *wire.MsgTx) {},
		"another witness": func(_, payment *wire.MsgTx) { payment.TxIn[0].Witness = wire.TxWitness{{1}} },
		"a witness gone":  func(_, payment *wire.MsgTx) { payment.TxIn[0].Witness = nil },
		"another nonce":   func(coinbase, _ *wire.MsgTx) { coinbase.TxIn[0].Witness[0][0]++ },
		"a short nonce":   func(coinbase, _ *wire.MsgTx) { coinbase.TxIn[0].Witness = wire.TxWitness{{0}} },
		"no nonce":        func(coinbase, _ *wire.MsgTx) { coinbase.TxIn[0].Witness = nil },
		"a second nonce":  func(coinbase, _ *wire.MsgTx) { coinbase.TxIn[0].Witness = append(coinbase.TxIn[0].Witness, nil) },
		"no commitment":   func(coinbase, _ *wire.MsgTx) { coinbase.TxOut = coinbase.TxOut[:1] },
	}
	chain := testnet.NewChain(testnet.ChainOptions{})
	mined := chain.MineAmong(4, chain.Pay(chain.NewWallet(testnet.P2WPKH).Script(0, 0), 10_000))
	for name, change := range changes {
		t.Run(name, func(t *testing.T) {
			block := mined.Copy()
			for _, tx := range block.Transactions[1:] {
				if tx.HasWitness() {
					change(block.Transactions[0], tx)
					break
				}
			}
			sound := name == "sound"
			require.Equal(t, sound, blockchain.ValidateWitnessCommitment(btcutil.NewBlock(block)) == nil)
			require.Equal(t, sound, checkWitnesses(block) == nil)
		})
	}
}
