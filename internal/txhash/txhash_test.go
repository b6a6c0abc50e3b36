package txhash

import (
	"testing"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func TestHashesAreThoseOfBtcd(t *testing.T) {
	var hasher Hasher
	var txs []*btcutil.Tx
	var ids []chainhash.Hash
	for _, size := range []int{0, 1, 2, 0xfc, 0xfd, 0xffff, 0x10000} {
		for _, hasWitness := range []bool{false, true} {
			filler := make([]byte, size)
			tx := &wire.MsgTx{Version: -int32(size), LockTime: uint32(size) + 7}
			for i := range 1 + size%300 {
				tx.AddTxIn(wire.NewTxIn(&wire.OutPoint{Hash: chainhash.Hash{1, byte(i)}, Index: 3}, filler[:min(size, i)], nil))
			}
			tx.AddTxOut(wire.NewTxOut(int64(size)<<24, filler))
			if hasWitness {
				tx.TxIn[0].Witness = wire.TxWitness{filler, {9}}
			}
			require.Equal(t, tx.TxHash(), hasher.TxID(tx))
			require.Equal(t, tx.WitnessHash(), hasher.WTxID(tx))

			txs = append(txs, btcutil.NewTx(tx))
			ids = append(ids, tx.TxHash())
			require.Equal(t, blockchain.CalcMerkleRoot(txs, false), Root(append([]chainhash.Hash(nil), ids...)))
		}
	}
}
