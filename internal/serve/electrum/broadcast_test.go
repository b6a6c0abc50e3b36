package electrum

import (
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
)

const broadcastMethod = "blockchain.transaction.broadcast"

// invented returns a transaction that no peer takes, and that a node cannot check.
func invented(number int64, witnessBytes int) *wire.MsgTx {
	script, _ := testScript(1)
	tx := pay(nil, script, 1000+number)
	tx.TxIn[0].Witness = wire.TxWitness{make([]byte, witnessBytes)}
	return tx
}

func (w *world) expectNoRoom(tx *wire.MsgTx) {
	w.t.Helper()
	require.Contains(w.t, w.dial().expectError(codeBadRequest, broadcastMethod, serialize(tx)), "holds at most")
}

func TestUnconfirmedBroadcastsAreCapped(t *testing.T) {
	w := newWorld(t)
	w.run(spvnode.Bloom, func(l *limits) { l.broadcasts = 3 })
	c, payment := w.dial(), w.pay(0)
	first, rival := invented(1, 1), invented(1, 1)
	rival.TxOut[0].Value--
	c.expectError(codeBadRequest, broadcastMethod, serialize(wire.NewMsgTx(2))) // takes no room
	for _, tx := range []*wire.MsgTx{first, rival, payment, first} {
		c.call(broadcastMethod, serialize(tx))
	}
	w.expectNoRoom(invented(2, 1))
	c.expectError(codeNotFound, "blockchain.transaction.get", invented(2, 1).TxID())

	require.NoError(t, w.node.Abandon(rival.TxID()))
	c.call(broadcastMethod, serialize(invented(2, 1)))
	w.expectNoRoom(invented(3, 1))

	w.chain.Mine(payment)
	eventually(t, "the block", func() bool {
		balance, err := w.node.Balance("")
		return err == nil && balance.Confirmed > 0
	})
	c.call(broadcastMethod, serialize(invented(3, 1)))
	w.expectNoRoom(invented(4, 1))
}

func TestBytesOfBroadcastsAreCapped(t *testing.T) {
	w := newWorld(t)
	w.run(spvnode.Bloom, func(l *limits) { l.broadcastBytes = 10_000 })
	c := w.dial()
	c.call(broadcastMethod, serialize(invented(1, 6000)))
	w.expectNoRoom(invented(2, 6000))
	c.call(broadcastMethod, serialize(invented(2, 1)))
	w.expectNoRoom(invented(2, 6000)) // the same ID, with a larger witness
}
