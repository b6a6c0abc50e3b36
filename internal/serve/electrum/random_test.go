package electrum

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
)

// A follower is a client that, like Electrum, asks for a history only when it is
// notified. A notification that is missing leaves it behind for good.
type follower struct {
	*testClient
	histories map[string][]entry
}

func (f *follower) catchUp() {
	f.call("server.ping")
	for len(f.heard) > 0 {
		params := decode[[]*string](f.t, f.notification().Params)
		history := decode[[]entry](f.t, f.call("blockchain.scripthash.get_history", *params[0]))
		text := ""
		for i, e := range history {
			text += fmt.Sprintf("%s:%d:", e.TxID, e.Height)
			history[i].Height = max(e.Height, 0)
		}
		var status *string
		if text != "" {
			status = new(fmt.Sprintf("%x", sha256.Sum256([]byte(text))))
		}
		if reflect.DeepEqual(status, params[1]) {
			f.histories[*params[0]] = history
		}
	}
}

func sorted(history []entry) string {
	var lines []string
	for _, e := range history {
		lines = append(lines, fmt.Sprint(e))
	}
	slices.Sort(lines)
	return fmt.Sprint(lines)
}

func TestNotifiedClientFollowsRandomChains(t *testing.T) {
	const scripts = 3
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			inLab(t, func(t lab) {
				w := newWorld(t)
				random := rand.New(rand.NewPCG(seed, 0))
				w.chain.MineBlocks(2, 0)
				w.run(spvnode.Bloom)
				f := follower{w.dial(), make(map[string][]entry)}
				for index := range uint32(scripts) {
					f.call(scriptMethod, w.scripthash(0, index))
				}
				for step := range 25 {
					did := w.takeRandomStep(random, w.wallet.Script(0, random.Uint32N(scripts)))
					settle()
					f.catchUp()
					for index := range uint32(scripts) {
						want := sorted(w.trueHistory(w.wallet.Script(0, index)))
						got := sorted(f.histories[w.scripthash(0, index)])
						require.Equal(t, want, got, "step %d, %s: script %d", step, did, index)
					}
				}
			})
		})
	}
}

func (w *world) takeRandomStep(random *rand.Rand, script []byte) (did string) {
	pending := w.chain.Mempool()
	coins := slices.DeleteFunc(w.chain.Truth(w.wallet.Scripts()...).Coins, func(c testnet.Coin) bool {
		return c.Value < 100_000 || slices.ContainsFunc(pending, func(tx *wire.MsgTx) bool {
			return tx.TxIn[0].PreviousOutPoint == c.OutPoint
		})
	})
	var tx *wire.MsgTx
	switch choice := random.IntN(6); {
	case choice == 0:
		w.chain.MineMempool()
		return "a block"
	case choice == 1:
		w.chain.Reorg(1 + random.IntN(2))
		return "a reorg"
	case choice == 2 && len(pending) > 0:
		tx = w.chain.DoubleSpend(pending[len(pending)-1], wire.NewTxOut(20_000, script))
		did = "a replacement"
	case choice == 3 && len(coins) > 0:
		coin := coins[random.IntN(len(coins))]
		tx = w.chain.Spend([]testnet.Coin{coin}, wire.NewTxOut(coin.Value/2, script))
		did = "a spend"
	default:
		tx = w.chain.Pay(script, 1_000_000)
		did = "a payment"
	}
	require.NoError(w.t, w.chain.Broadcast(tx))
	return did
}
