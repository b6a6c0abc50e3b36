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

// madeUpFee is the rate of a transaction whose funding the tree has never seen.
const madeUpFee = 1_000_000

func (s *Session) sendFeeFilter() {
	switch {
	case s.config.Imitates != Core || s.config.BlocksOnly:
	case s.config.Syncing:
		s.send(wire.NewMsgFeeFilter(coreSyncingFee))
	default:
		s.send(wire.NewMsgFeeFilter(max(s.config.MinFeeRate, coreMinRelayFee)))
	}
}

func (s *Session) onFeeFilter(msg *wire.MsgFeeFilter) {
	if msg.MinFee < 0 || msg.MinFee > btcutil.MaxSatoshi {
		s.offend(Btcd, "a feefilter of %d", msg.MinFee)
		return
	}
	s.feeFilter = msg.MinFee
}

// pays reports whether tx meets a fee rate.
func (t *Tree) pays(tx *wire.MsgTx, rate int64) bool {
	if rate == 0 {
		return true
	}
	t.indexAllBlocks()
	var fee int64
	for _, in := range tx.TxIn {
		coin := in.PreviousOutPoint
		parent := t.index.seen[coin.Hash]
		if parent == nil || coin.Index >= uint32(len(parent.TxOut)) {
			return rate <= madeUpFee
		}
		fee += parent.TxOut[coin.Index].Value
	}
	for _, out := range tx.TxOut {
		fee -= out.Value
	}
	const scale = blockchain.WitnessScaleFactor
	size := (blockchain.GetTransactionWeight(btcutil.NewTx(tx)) + scale - 1) / scale
	return fee*1000/size >= rate
}
