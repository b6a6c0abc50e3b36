package testnet

import (
	"crypto/sha256"
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	// readyCoins is how many strangers' coins are ready to spend at any time.
	readyCoins = 500
	// strangersSequence tells strangers' transactions from all others.
	strangersSequence = wire.MaxTxInSequenceNum - 7
	strangersFee      = 200
	dust              = 600
)

// openKey stands in for a public key in a P2WSH script that anyone can spend.
// Such a spend has the size of a real one and costs no signature check.
type openKey [33]byte

func (c *Chain) newOpenKey() (key openKey) {
	c.randomize(key[:])
	return key
}

func (c *Chain) randomize(b []byte) {
	_, _ = c.source.Read(b) // never fails
}

func (k *openKey) witnessScript() []byte {
	return slices.Concat([]byte{txscript.OP_DATA_33}, k[:], []byte{txscript.OP_2DROP, txscript.OP_TRUE})
}

func (k *openKey) script() []byte { return payToWitnessScript(k.witnessScript()) }

func (k *openKey) witness() wire.TxWitness {
	const signatureSize = 71
	return wire.TxWitness{slices.Concat(k[:], k[:], k[:signatureSize-2*len(k)]), k.witnessScript()}
}

func payToWitnessScript(witnessScript []byte) []byte {
	hash := sha256.Sum256(witnessScript)
	return payToWitness(txscript.OP_0, hash[:])
}

func payToWitness(version byte, program []byte) []byte {
	return slices.Concat([]byte{version, byte(len(program))}, program)
}

func payToKeyHash(hash []byte) []byte {
	return slices.Concat([]byte{txscript.OP_DUP, txscript.OP_HASH160, txscript.OP_DATA_20}, hash,
		[]byte{txscript.OP_EQUALVERIFY, txscript.OP_CHECKSIG})
}

func payToScriptHash(hash []byte) []byte {
	return slices.Concat([]byte{txscript.OP_HASH160, txscript.OP_DATA_20}, hash, []byte{txscript.OP_EQUAL})
}

// strangersScript returns a new script that nobody can spend.
func (c *Chain) strangersScript() []byte {
	var hash [32]byte
	c.randomize(hash[:])
	switch c.rand.IntN(8) {
	case 0:
		return payToKeyHash(hash[:20])
	case 1:
		return payToScriptHash(hash[:20])
	case 2, 3:
		return payToWitness(txscript.OP_1, hash[:])
	default:
		return payToWitness(txscript.OP_0, hash[:20])
	}
}

// mineOpenCoins mines a block whose coinbase is split into count open coins.
func (c *Chain) mineOpenCoins(count int) []openCoin {
	coins := make([]openCoin, count)
	rewards := make([]*wire.TxOut, count)
	value := c.tree.Subsidy(c.head.Height+1) / int64(count)
	for i := range coins {
		coins[i] = openCoin{value: value, key: c.newOpenKey()}
		rewards[i] = wire.NewTxOut(value, coins[i].key.script())
	}
	coinbase := c.mine(rewards, nil).Transactions[0].TxHash()
	for i := range coins {
		coins[i].outPoint = wire.OutPoint{Hash: coinbase, Index: uint32(i)}
	}
	return coins
}

type openCoin struct {
	outPoint wire.OutPoint
	value    int64
	key      openKey
}

// traffic is the strangers' money on the branch being mined. Each of their
// transactions spends the oldest coin and adds its change, so the last readyCoins
// coins are the unspent ones and a fork only has to cut the list.
type traffic struct {
	coins   []openCoin
	lengths []int // of coins, after the block at each height from 1
}

func (c *Chain) fundTraffic() { c.traffic.coins = c.mineOpenCoins(readyCoins) }

func (t *traffic) endBlock() { t.lengths = append(t.lengths, len(t.coins)) }

func (t *traffic) rewind(height int32) {
	t.coins = t.coins[:t.lengths[height-1]]
	t.lengths = t.lengths[:height]
}

func (c *Chain) strangersTx() *wire.MsgTx {
	coin := c.traffic.coins[len(c.traffic.coins)-readyCoins]
	paid := dust + c.rand.Int64N(dust)
	change := openCoin{value: coin.value - paid - strangersFee, key: c.newOpenKey()}
	if change.value < dust {
		panic("testnet: the strangers have spent all their money: use under four million transactions")
	}
	tx := &wire.MsgTx{Version: 2}
	tx.TxIn = []*wire.TxIn{{PreviousOutPoint: coin.outPoint, Witness: coin.key.witness(), Sequence: strangersSequence}}
	tx.TxOut = []*wire.TxOut{wire.NewTxOut(paid, c.strangersScript()), wire.NewTxOut(change.value, change.key.script())}
	change.outPoint = wire.OutPoint{Hash: tx.TxHash(), Index: 1}
	c.traffic.coins = append(c.traffic.coins, change)
	return tx
}

func isStrangersTx(tx *wire.MsgTx) bool {
	return len(tx.TxIn) == 1 && tx.TxIn[0].Sequence == strangersSequence
}
