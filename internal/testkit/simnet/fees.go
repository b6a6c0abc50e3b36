package simnet

import (
	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// What Bitcoin Core sends by feefilter, in satoshis for 1,000 virtual bytes.
const (
	coreMinRelayFee = 100
	coreSyncingFee  = 9_936_506 // the highest that its rounding gives
)

func (s *Session) sendFeeFilter() {
	switch {
	case s.config.Manners != Core || s.config.BlocksOnly:
	case s.config.Syncing:
		s.send(wire.NewMsgFeeFilter(coreSyncingFee))
	default:
		s.send(wire.NewMsgFeeFilter(max(s.config.MinFeeRate, coreMinRelayFee)))
	}
}

// paysEnough reports whether tx meets the peer's fee rate. One with made-up
// funding always does.
func (s *Session) paysEnough(tx *wire.MsgTx) bool {
	if s.config.MinFeeRate == 0 {
		return true
	}
	s.tree.indexAllBlocks()
	var fee int64
	for _, in := range tx.TxIn {
		coin := in.PreviousOutPoint
		parent := s.tree.index.seen[coin.Hash]
		if parent == nil || coin.Index >= uint32(len(parent.TxOut)) {
			return true
		}
		fee += parent.TxOut[coin.Index].Value
	}
	for _, out := range tx.TxOut {
		fee -= out.Value
	}
	const scale = blockchain.WitnessScaleFactor
	size := (blockchain.GetTransactionWeight(btcutil.NewTx(tx)) + scale - 1) / scale
	return fee*1000 >= s.config.MinFeeRate*size
}
