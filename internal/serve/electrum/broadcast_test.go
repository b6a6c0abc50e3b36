package electrum

import (
	"testing"
	"time"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

const broadcastMethod = "blockchain.transaction.broadcast"

// invented returns a transaction that neither the node nor its peer can check.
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
	inLab(t, func(t lab) {
		w := newWorld(t)
		w.run(spvnode.Bloom, func(l *setup) { l.broadcasts = 3 })
		c := w.dial()
		payment := w.pay(0)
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
		settle()
		c.call(broadcastMethod, serialize(invented(3, 1)))
		w.expectNoRoom(invented(4, 1))
	})
}

func TestBytesOfBroadcastsAreCapped(t *testing.T) {
	inLab(t, func(t lab) {
		w := newWorld(t)
		w.run(spvnode.Bloom, func(l *setup) { l.broadcastBytes = 10_000 })
		c := w.dial()
		c.call(broadcastMethod, serialize(invented(1, 6000)))
		w.expectNoRoom(invented(2, 6000))
		c.call(broadcastMethod, serialize(invented(2, 1)))
		w.expectNoRoom(invented(2, 6000)) // the same ID, with a larger witness
	})
}

// funded returns a running world whose wallet has one coin.
func funded(t lab, peer testnet.PeerOptions) (*world, testnet.Coin) {
	w := newWorld(t)
	w.peerOptions = peer
	payment := w.pay(0)
	w.chain.Mine(payment)
	w.run(spvnode.Bloom)
	return w, testnet.CoinOf(payment, 0)
}

func (w *world) spend(coin testnet.Coin, change int64) *wire.MsgTx {
	return w.chain.Spend([]testnet.Coin{coin}, wire.NewTxOut(change, w.wallet.Script(1, 0)))
}

func (c *testClient) expectRefusal(tx *wire.MsgTx, words string) {
	c.t.Helper()
	require.Regexp(c.t, "^"+words, c.expectError(codeBadRequest, broadcastMethod, serialize(tx)))
}

// expectNotServed checks each call that could show a transaction with change.
func (w *world) expectNotServed(c *testClient, tx *wire.MsgTx) {
	c.t.Helper()
	for _, method := range []string{"get_history", "get_mempool", "listunspent"} {
		for branch := range uint32(2) {
			require.NotContains(c.t, string(c.call("blockchain.scripthash."+method, w.scripthash(branch, 0))), tx.TxID())
		}
	}
	for _, verbose := range []bool{false, true} {
		require.Regexp(c.t, "^No such mempool", c.expectError(codeNotFound, "blockchain.transaction.get", tx.TxID(), verbose))
	}
}

func TestBroadcastThatPeersRefuse(t *testing.T) {
	for name, test := range map[string]struct {
		peer  testnet.PeerOptions
		words string
	}{
		"a fee below btcd's least":  {peer: testnet.PeerOptions{MinFeeRate: 50_000}, words: wordsLowFee},
		"a fee below Core's filter": {peer: testnet.PeerOptions{Core: true, MinFeeRate: 50_000}, words: wordsLowFee},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t lab) {
				w, coin := funded(t, test.peer)
				c := w.dial()
				tx := w.spend(coin, 400_000)
				began := time.Now()
				c.expectRefusal(tx, test.words)
				require.Less(t, time.Since(began), sparrowVerdictWait)
				w.expectNotServed(c, tx)
				c.expect(`{"confirmed":1000000,"unconfirmed":0}`, "blockchain.scripthash.get_balance", w.scripthash(0, 0))
				require.Contains(t, string(c.call("blockchain.scripthash.listunspent", w.scripthash(0, 0))),
					coin.OutPoint.Hash.String())

				delivery, err := w.node.Delivery(tx.TxID())
				require.NoError(t, err)
				require.False(t, delivery.Sending)
				require.NotEmpty(t, delivery.Rejected)
				announced := w.peer.Received().Messages[wire.CmdInv]
				w.chain.Mine()
				pass(time.Minute)
				require.Equal(t, announced, w.peer.Received().Messages[wire.CmdInv], "it is still announced")
			})
		})
	}
}

// Bitcoin Core says nothing when it refuses, and takes its time when it accepts.
func TestBroadcastWithoutAVerdict(t *testing.T) {
	for client, wait := range map[string]time.Duration{"electrum/4.8.1": verdictWait, "Sparrow": sparrowVerdictWait} {
		t.Run(client, func(t *testing.T) {
			inLab(t, func(t lab) {
				w, coin := funded(t, testnet.PeerOptions{Core: true, RejectTxs: true})
				c := w.dial()
				c.call("server.version", client, "1.4")
				c.call(scriptMethod, w.scripthash(1, 0))
				tx := w.spend(coin, 400_000)
				began := time.Now()
				c.expect(`"`+tx.TxID()+`"`, broadcastMethod, serialize(tx))
				require.Equal(t, wait, time.Since(began))
				c.expectStatus(w.scripthash(1, 0), statusOf(tx, 0))

				c.expectStatus(w.scripthash(1, 0), `null`)
				w.expectNotServed(c, tx)
			})
		})
	}
}

func TestBroadcastOfARival(t *testing.T) {
	inLab(t, func(t lab) {
		w, coin := funded(t, testnet.PeerOptions{})
		c := w.dial()
		first := w.spend(coin, 400_000)
		began := time.Now()
		c.call(broadcastMethod, serialize(first))
		c.call(broadcastMethod, serialize(first))
		require.Less(t, time.Since(began), time.Second, "the peer's verdict did not end the wait")

		bump := w.chain.DoubleSpend(first, wire.NewTxOut(390_000, w.wallet.Script(1, 0)))
		c.call(broadcastMethod, serialize(bump))
		w.expectNotServed(c, first)

		w.chain.MineMempool()
		settle()
		c.expectRefusal(bump, wordsConfirmed)
		c.expectRefusal(first, wordsSpent)
		w.expectNotServed(c, first)
	})
}

// A payment that is called refused and then mined gets paid twice.
func TestSilenceIsARefusalOnlyIfTheReplacementCannotBeTaken(t *testing.T) {
	// Each further output adds 50 sat to the fee.
	withData := func(size int) []*wire.TxOut {
		script := append([]byte{txscript.OP_RETURN}, make([]byte, size)...)
		return []*wire.TxOut{wire.NewTxOut(0, script)}
	}
	for name, test := range map[string]struct {
		rivalHeld bool
		further   []*wire.TxOut
		feeFilter int64
		refused   bool
	}{
		"it adds nothing":                       {rivalHeld: true, refused: true},
		"it adds less than any node asks":       {rivalHeld: true, further: withData(600), refused: true},
		"it adds enough for Bitcoin Core 30":    {rivalHeld: true, further: withData(1), feeFilter: 1000},
		"it adds nothing to what no peer holds": {},
		"it adds little to what no peer holds":  {further: withData(600)},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t lab) {
				w, coin := funded(t, testnet.PeerOptions{Core: true, RejectTxs: true, MinFeeRate: test.feeFilter})
				rival := w.spend(coin, 400_000)
				c := w.dial()
				if test.rivalHeld {
					require.NoError(t, w.chain.Broadcast(rival))
					settle()
				} else {
					c.call(broadcastMethod, serialize(rival))
				}
				outputs := append([]*wire.TxOut{wire.NewTxOut(300_000, w.wallet.Script(1, 0))}, test.further...)
				tx := w.chain.Spend([]testnet.Coin{coin}, outputs...)
				if test.refused {
					c.expectRefusal(tx, wordsLowReplacement)
					w.expectNotServed(c, tx)
				} else {
					c.expect(`"`+tx.TxID()+`"`, broadcastMethod, serialize(tx))
				}
			})
		})
	}
}

func TestBroadcastOfAChildOfALostTransaction(t *testing.T) {
	inLab(t, func(t lab) {
		w, coin := funded(t, testnet.PeerOptions{})
		c := w.dial()
		parent := w.spend(coin, 400_000)
		c.call(broadcastMethod, serialize(parent))
		w.chain.Mine(w.chain.DoubleSpend(parent))
		settle()
		c.expectRefusal(w.spend(testnet.CoinOf(parent, 0), 100_000), wordsSpent)
	})
}

func TestBroadcastThatTheNodeRefuses(t *testing.T) {
	inLab(t, func(t lab) {
		w, coin := funded(t, testnet.PeerOptions{})
		c := w.dial()
		altered := w.spend(coin, 400_000)
		altered.TxOut[0].Value--
		c.expectRefusal(altered, wordsBadSignature)
		unsigned := w.spend(coin, 400_000)
		unsigned.TxIn[0].Witness = nil
		c.expectRefusal(unsigned, wordsBadSignature)
		withoutOutputs := invented(1, 1)
		withoutOutputs.TxOut = nil
		c.expectRefusal(withoutOutputs, wordsMalformed)
		require.Regexp(t, "^"+wordsUndecodable, c.expectError(codeBadRequest, broadcastMethod, "00"))
	})
}

func TestBroadcastWithAnAbsurdFee(t *testing.T) {
	inLab(t, func(t lab) {
		w := newWorld(t)
		payment := w.chain.Pay(w.wallet.Script(0, 0), 100_000_000)
		w.chain.Mine(payment)
		w.run(spvnode.Bloom)
		tx := w.chain.Sweep(testnet.CoinOf(payment, 0))
		for tx.TxOut[0].Value > 90_000_000 {
			tx = w.chain.DoubleSpend(tx) // doubles the fee
		}
		c := w.dial()
		c.expectRefusal(tx, wordsHighFee)
		w.expectNotServed(c, tx)
	})
}

func TestUnknownReasonIsPassedOn(t *testing.T) {
	require.Regexp(t, "^"+wordsOther+".*takes no unconfirmed", refusalFor("it takes no unconfirmed transactions").Message)
}
