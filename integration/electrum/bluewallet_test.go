package electrum

import (
	"encoding/json"
	"math"
	"net"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/clients"
	"github.com/spvnode/spvnode/testnet"
)

// learned is what testdata/bluewallet.js prints.
type learned struct {
	Height                          int32
	Confirmed, Unconfirmed, Unspent int64
	Parents                         map[string]int // error codes, or 0
	Transactions                    []struct {
		TxID, BlockHash string
		Confirmations   int32
		BlockTime       int64
		Vin             []struct {
			TxID string
			Vout uint32
		}
		Vout []struct {
			Value        float64
			ScriptPubKey struct{ Address string }
		}
	}
}

func refresh(t *testing.T, addr, protocol string, scripts [][]byte) (l learned) {
	t.Helper()
	_, port, err := net.SplitHostPort(addr)
	require.NoError(t, err)
	args := []string{port, protocol}
	for _, script := range scripts {
		args = append(args, chainhash.HashH(script).String())
	}
	require.NoError(t, json.Unmarshal(output(t, clients.Node(t, "testdata/bluewallet.js", args...)), &l))
	return l
}

// nets works out each transaction's amount from verbose transactions, as BlueWallet does.
func (l learned) nets(ours map[string]bool) map[string]int64 {
	nets, coins := make(map[string]int64), make(map[string][]int64)
	for _, tx := range l.Transactions {
		for _, out := range tx.Vout {
			var value int64
			if ours[out.ScriptPubKey.Address] {
				value = int64(math.Round(out.Value * 1e8))
			}
			nets[tx.TxID] += value
			coins[tx.TxID] = append(coins[tx.TxID], value)
		}
	}
	for _, tx := range l.Transactions {
		for _, in := range tx.Vin {
			if parent := coins[in.TxID]; parent != nil {
				nets[tx.TxID] -= parent[in.Vout]
			}
		}
	}
	return nets
}

func TestBlueWalletsCalls(t *testing.T) {
	clients.Node(t, "") // skips before anything is started
	t.Parallel()
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 2})
	w, forgotten := chain.NewWallet(testnet.P2WPKH), chain.NewWallet(testnet.P2WPKH)
	ours := make(map[string]bool)
	for index := range uint32(100) { // a batch of 200, BlueWallet's largest
		ours[w.Address(0, index)] = true
		ours[w.Address(1, index)] = true
	}
	first := chain.Pay(w.Script(0, 0), 1_234_567)
	second := chain.Pay(w.Script(0, 7), 2_000_001)
	chain.MineAmong(5, first, second, chain.Pay(forgotten.Script(0, 0), 50_000))
	chain.MineAmong(2, chain.Spend([]testnet.Coin{testnet.CoinOf(first, 0)}, wire.NewTxOut(600_000, w.Script(1, 0))))
	require.NoError(t,
		chain.Broadcast(chain.Spend([]testnet.Coin{testnet.CoinOf(second, 0)}, wire.NewTxOut(900_000, w.Script(1, 1)))))
	d := startDaemon(t, startBtcd(t, chain, testnet.BtcdOptions{}).Addr(), w.Descriptor())

	truth := chain.Truth(w.Scripts()...)
	nets, heights := make(map[string]int64), make(map[string]int32)
	for _, e := range append(truth.History, truth.Pending...) {
		nets[e.TxID.String()] = e.Net
		heights[e.TxID.String()] = e.Height
	}
	for protocol, addr := range map[string]string{"tcp": d.Addr, "tls": d.TLSAddr} {
		l := refresh(t, addr, protocol, w.Scripts())
		require.Equal(t, truth.Height, l.Height)
		require.Equal(t, []int64{2_600_001, -1_100_001, 1_500_000}, []int64{l.Confirmed, l.Unconfirmed, l.Unspent})
		require.Equal(t, nets, l.nets(ours))
		for _, tx := range l.Transactions {
			if height := heights[tx.TxID]; height > 0 {
				header := chain.Block(height).Header
				require.Equal(t, []any{header.BlockHash().String(), header.Timestamp.Unix(), truth.Height - height + 1},
					[]any{tx.BlockHash, tx.BlockTime, tx.Confirmations})
			} else {
				require.Equal(t, []any{"", int32(0)}, []any{tx.BlockHash, tx.Confirmations})
			}
		}
		require.Contains(t, l.Parents, first.TxID())
		require.Zero(t, l.Parents[first.TxID()])
		require.NotContains(t, []int{0, -32600}, l.Parents[first.TxIn[0].PreviousOutPoint.Hash.String()],
			"a stranger's transaction")
	}
	require.Empty(t, d.status().Warnings)

	// A wallet that was never imported looks empty, and the daemon says why.
	_, port, _ := net.SplitHostPort(d.Addr)
	require.Equal(t, "127.0.0.1:"+port, d.Addr, "a port alone means loopback")
	both := append(w.Scripts()[:1:1], forgotten.Script(0, 0))
	require.Zero(t, refresh(t, d.Addr, "tcp", both).Confirmed)
	require.Contains(t, string(d.run("status")), "import the wallet")
	require.Contains(t, d.log(), "import the wallet")
	d.run("watch", "add", forgotten.Descriptor(), "--wallet", "forgotten")
	require.EqualValues(t, 50_000, refresh(t, d.Addr, "tcp", both).Confirmed)
	await(t, "the warning to go", 0, func() int { return len(d.status().Warnings) })
}
