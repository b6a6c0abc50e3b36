package api

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

// A crowd is API clients that each follow the events, hanging up now and then, and
// read the ledger as they go.
type crowd struct {
	heard    [50]atomic.Uint64 // each one's last event
	requests atomic.Int64
}

func (c *crowd) start(d *daemon) (stop func()) {
	ctx, cancel := context.WithCancel(d.t.Context())
	var clients sync.WaitGroup
	for i := range c.heard {
		client, err := Dial(d.dir)
		require.NoError(d.t, err)
		clients.Go(func() {
			defer client.Close()
			for ctx.Err() == nil && !d.t.Failed() {
				c.visit(ctx, d.t, client, i)
			}
		})
	}
	return func() { cancel(); clients.Wait() }
}

func (c *crowd) visit(ctx context.Context, t *testing.T, client *Client, i int) {
	for event, err := range client.Events(ctx, c.heard[i].Load()) {
		if !assert.NoError(t, err) || !assert.Equal(t, c.heard[i].Load()+1, event.ID) {
			return
		}
		turn := event.ID + uint64(i)
		switch turn % 50 {
		case 0:
			_, err = client.Status()
		case 10:
			_, err = client.Balance("")
		case 20:
			_, err = client.UTXOs("")
		case 30:
			_, _, err = client.HistoryPage("", 0, 10)
		default:
			c.requests.Add(-1)
		}
		c.requests.Add(1)
		assert.NoError(t, err)
		c.heard[i].Store(event.ID)
		if turn%200 == 0 {
			return
		}
	}
}

func (c *crowd) await(d *daemon) {
	last := d.status().LastEvent
	for i := range c.heard {
		require.True(d.t, becomes(func() bool { return c.heard[i].Load() >= last }), "client %d is behind", i)
	}
}

// liveHeap estimates the bytes in use from the heap profile. It leaves out the test
// network, whose chain grows in this process too, and counts apart the buffers of
// LevelDB and of btcd's decoder, whose steps of 4 MiB would hide a leak or pass for one.
func liveHeap() (own, buffers float64) {
	runtime.GC()
	runtime.GC() // empties pools, and publishes the profile
	n, _ := runtime.MemProfile(nil, false)
	records := make([]runtime.MemProfileRecord, 2*n)
	n, _ = runtime.MemProfile(records, false)
	for _, r := range records[:n] {
		passes := func(name string) bool {
			return slices.ContainsFunc(r.Stack(), func(pc uintptr) bool {
				return strings.Contains(runtime.FuncForPC(pc).Name(), name)
			})
		}
		size := float64(r.InUseBytes()) / float64(r.InUseObjects())
		bytes := float64(r.InUseBytes()) / -math.Expm1(-size/float64(runtime.MemProfileRate))
		switch {
		case passes("/goleveldb/") || (r.InUseBytes() >= 4<<20 && passes("/btcd/wire")):
			buffers += bytes
		case !passes("/testnet.") && !passes("/simnet."):
			own += bytes
		}
	}
	return own, buffers
}

func (d *daemon) checkLedger() {
	t := d.t
	truth := d.world.WalletTruth()
	balance, err := d.client.Balance("")
	require.NoError(t, err)
	require.Equal(t, truth.Balance, balance.Confirmed)
	utxos, err := d.client.UTXOs("")
	require.NoError(t, err)
	require.Len(t, slices.DeleteFunc(utxos, func(u spvnode.UTXO) bool { return u.Height == nil }), len(truth.Coins))
	history, err := d.client.History("")
	require.NoError(t, err)
	history = slices.DeleteFunc(history, func(tx spvnode.Transaction) bool { return tx.Status != wallet.Confirmed })
	require.Len(t, history, len(truth.History))
	for i, want := range truth.History {
		require.Equal(t, want.TxID.String(), history[i].TxID)
		require.Equal(t, want.Block.String(), history[i].Block)
		require.Equal(t, want.Net, history[i].Net)
	}
}

// TestSoak must not be parallel: it measures the whole process.
func TestSoak(t *testing.T) {
	const rounds = 5
	blocks := 300
	if isLong() {
		blocks = 10_000
	}
	d := newDaemon(t)
	btcd := d.startBtcd()
	proxy, err := testnet.StartProxy(btcd.Addr(), 0)
	require.NoError(t, err)
	t.Cleanup(func() { proxy.Close() })
	peer := d.startPeer(testnet.PeerOptions{Core: true})
	d.run(proxy.Addr(), peer.Addr())
	var clients crowd
	// A client is one goroutine, four in its stream and three in its idle connection.
	mostGoroutines := runtime.NumGoroutine() + 8*len(clients.heard) + 10
	defer clients.start(d)()

	random := rand.New(rand.NewPCG(1, 1))
	var coins []testnet.Coin
	var firstHeap float64
	var drops int
	start := time.Now()
	for n := 1; n <= blocks; n++ {
		switch {
		case n%20 == 0:
			payment := d.chain.Pay(d.wallet.Script(0, uint32(n/20)), 10_000+random.Int64N(90_000))
			coins = append(coins, testnet.CoinOf(payment, 0))
			d.chain.Mine(payment)
		case n%50 == 25:
			i := random.IntN(len(coins))
			d.chain.Mine(d.chain.Spend(coins[i:i+1], wire.NewTxOut(2_000, d.wallet.Script(1, uint32(n/50)))))
			coins = slices.Delete(coins, i, i+1)
		case n%100 == 41: // undoes a payment, and mines it again
			d.chain.Reorg(1)
			d.chain.MineMempool()
		default:
			d.chain.Mine()
		}
		require.NoError(t, btcd.Sync(t.Context(), d.chain))
		if n%100 == 19 {
			[]func(){proxy.Drop, peer.Drop}[drops%2]()
			drops++
		}
		d.awaitTip()
		if n%(blocks/rounds) != 0 {
			continue
		}

		d.checkLedger()
		clients.await(d)
		assert.True(t, becomes(func() bool { return runtime.NumGoroutine() <= mostGoroutines }), "over %d goroutines",
			mostGoroutines)
		heap, buffers := liveHeap()
		t.Logf("block %d: heap %.1f MB and buffers %.1f MB, %d goroutines, %d drops, %d events, %d reads, %v",
			n, heap/1e6, buffers/1e6, runtime.NumGoroutine(), drops, d.status().LastEvent, clients.requests.Load(),
			time.Since(start).Round(time.Second))
		firstHeap = cmp.Or(firstHeap, heap)
		// Headers and the wallet's history do grow, and the estimate is noisy.
		assert.Less(t, heap-firstHeap, 1.5e6+250*float64(n))
		assert.Less(t, buffers, 48e6)
	}
	assert.Empty(t, d.status().Faults)
	assert.Empty(t, peer.Received().Breaches)
}
