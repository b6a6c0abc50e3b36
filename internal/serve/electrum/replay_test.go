package electrum

// Sparrow and BDK are not run here. These tests make the calls that their source
// makes, in its order and its form, and check what it would conclude.

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// usedWorld has a wallet with payments, a reused address, a spend with change
// and a pending payment. It returns a coin that is unspent.
func usedWorld(t lab) (*world, testnet.Coin) {
	w := newWorld(t)
	spent, kept := w.pay(0), w.pay(17)
	w.chain.MineAmong(6, spent, w.pay(3), w.pay(3))
	w.chain.MineAmong(2, kept, w.pay(30))
	w.chain.MineAmong(11, w.chain.Spend([]testnet.Coin{testnet.CoinOf(spent, 0)}, wire.NewTxOut(400_000, w.wallet.Script(1, 0))))
	w.chain.MineBlocks(8, 0)
	pending := w.pay(31)
	require.NoError(t, w.chain.Broadcast(pending))
	w.run(spvnode.Bloom)
	return w, testnet.CoinOf(kept, 0)
}

// discover walks both branches, 20 scripts at a time, until as many are unused.
// It returns the height of each transaction.
func (w *world) discover(histories func(scripthashes []string) [][]entry) map[string]int32 {
	const gap = 20
	heights := make(map[string]int32)
	for branch := range uint32(2) {
		for first, used := uint32(0), true; used; first += gap {
			var scripthashes []string
			for index := range uint32(gap) {
				scripthashes = append(scripthashes, w.scripthash(branch, first+index))
			}
			found := slices.Concat(histories(scripthashes)...)
			for _, e := range found {
				heights[e.TxID] = e.Height
			}
			used = len(found) > 0
		}
	}
	return heights
}

func (w *world) trueHeights() map[string]int32 {
	truth := w.chain.Truth(w.wallet.Scripts()...)
	heights := make(map[string]int32)
	for _, e := range slices.Concat(truth.History, truth.Pending) {
		heights[e.TxID.String()] = e.Height
	}
	return heights
}

func parseTx(t testing.TB, result json.RawMessage) *wire.MsgTx {
	var tx wire.MsgTx
	require.NoError(t, tx.Deserialize(bytes.NewReader(decode[hexBytes](t, result))))
	return &tx
}

func parseHeader(t testing.TB, result json.RawMessage) (h wire.BlockHeader) {
	require.NoError(t, h.Deserialize(bytes.NewReader(decode[hexBytes](t, result))))
	return h
}

// Sparrow sends one call at a time, padded with spaces, and subscribes to every script.
func TestSparrowsCalls(t *testing.T) {
	inLab(t, func(t lab) {
		w, coin := usedWorld(t)
		c := w.dial()
		call := func(method string, params ...any) json.RawMessage {
			t.Helper()
			c.write(c.request(method, params...) + strings.Repeat(" ", 400))
			m := c.answer()
			require.Nil(t, m.Error, method)
			return m.Result
		}
		require.JSONEq(t, `["spvnode 9.9","1.4.2"]`, string(call("server.version", "Sparrow", []string{"1.3", "1.4.2"})))
		require.Contains(t, string(call("server.features")), w.chain.Params().GenesisHash.String())
		_, height := w.chain.Tip()
		require.Equal(t, height, decode[header](t, call(headersMethod)).Height)
		decode[string](t, call("server.banner"))
		for _, blocks := range []int{1, 2, 3, 4, 5, 10, 25, 50} {
			require.NotZero(t, decode[float64](t, call("blockchain.estimatefee", blocks)))
		}
		require.NotNil(t, decode[[][2]float64](t, call("mempool.get_fee_histogram")))
		require.Positive(t, decode[float64](t, call("blockchain.relayfee")))

		heights := w.discover(func(scripthashes []string) (histories [][]entry) {
			for _, scripthash := range scripthashes {
				status := decode[*string](t, call(scriptMethod, scripthash))
				if status == nil {
					continue
				}
				history := decode[[]entry](t, call("blockchain.scripthash.get_history", scripthash))
				text := ""
				for _, e := range history {
					text += fmt.Sprintf("%s:%d:", e.TxID, e.Height)
				}
				require.Equal(t, *status, fmt.Sprintf("%x", chainhash.HashB([]byte(text))))
				histories = append(histories, history)
			}
			return histories
		})
		require.Equal(t, w.trueHeights(), heights)
		for txid, height := range heights {
			if height > 0 {
				require.Equal(t, w.chain.Block(height).Header, parseHeader(t, call("blockchain.block.header", height)))
			}
			require.Equal(t, txid, parseTx(t, call("blockchain.transaction.get", txid)).TxID())
		}

		// After a broadcast it waits to see the transaction in a script's history.
		spend := w.chain.Spend([]testnet.Coin{coin}, wire.NewTxOut(300_000, w.wallet.Script(1, 1)))
		change := w.scripthash(1, 1)
		require.Equal(t, spend.TxID(), decode[string](t, call("blockchain.transaction.broadcast", serialize(spend))))
		c.awaitStatus(change, statusOf(spend, 0))
		fee := coin.Value - spend.TxOut[0].Value - spend.TxOut[1].Value
		c.expect(fmt.Sprintf(`[{"tx_hash":%q,"height":0,"fee":%d}]`, spend.TxID(), fee), "blockchain.scripthash.get_history",
			change)
		require.Equal(t, spend.WitnessHash(), parseTx(t, call("blockchain.transaction.get", spend.TxID())).WitnessHash())
		require.Len(t, w.chain.Mempool(), 2)
		w.chain.MineMempool()
		c.awaitStatus(change, statusOf(spend, int(height)+1))
		require.Equal(t, `null`, string(call("server.ping")))
		require.Equal(t, `true`, string(call("blockchain.scripthash.unsubscribe", change)))
	})
}

// BDK polls. Its batches are many lines in one write, and older releases send no version.
func TestBDKsCalls(t *testing.T) {
	inLab(t, func(t lab) {
		w, _ := usedWorld(t)
		for _, sendsVersion := range []bool{true, false} {
			c := w.dial()
			if sendsVersion {
				c.expect(`["spvnode 9.9","1.4.2"]`, "server.version", "", []string{"1.4", "1.6"})
			}
			tip := decode[header](t, c.call(headersMethod)).Height
			recent := decode[struct{ Hex hexBytes }](t, c.call("blockchain.block.headers", tip-7, 8)).Hex
			require.Len(t, recent, 8*wire.MaxBlockHeaderPayload)
			require.Equal(t, w.chain.Block(tip).BlockHash(), chainhash.DoubleHashH(recent[7*wire.MaxBlockHeaderPayload:]))
			genesis := parseHeader(t, c.call("blockchain.block.header", 0))
			require.Equal(t, *w.chain.Params().GenesisHash, genesis.BlockHash())

			heights := w.discover(func(scripthashes []string) (histories [][]entry) {
				var lines []string
				for _, scripthash := range scripthashes {
					lines = append(lines, c.request("blockchain.scripthash.get_history", scripthash))
				}
				c.write(lines...)
				for range lines {
					line := c.line()
					require.NotContains(t, line, `"error"`)
					history := decode[struct{ Result []entry }](t, []byte(line)).Result
					require.NotNil(t, history)
					histories = append(histories, history)
				}
				return histories
			})
			require.Equal(t, w.trueHeights(), heights)
			for txid, height := range heights {
				tx := parseTx(t, c.call("blockchain.transaction.get", txid))
				require.Equal(t, txid, tx.TxID())
				if height <= 0 {
					continue
				}
				proof := decode[struct {
					Height int32 `json:"block_height"`
					Pos    int
					Merkle []hash
				}](t, c.call("blockchain.transaction.get_merkle", txid, height))
				require.Equal(t, height, proof.Height)
				require.Equal(t, parseHeader(t, c.call("blockchain.block.header", height)).MerkleRoot,
					rootFrom(tx.TxHash(), proof.Pos, proof.Merkle))
			}
		}
	})
}
