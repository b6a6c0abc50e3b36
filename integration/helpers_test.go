package integration

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/testnet"
)

func expectMention(t testing.TB, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q is not in: %s", word, text)
		}
	}
}

func expectError(t testing.TB, err error, words ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error; want one that mentions %q", words)
	}
	expectMention(t, advice.Text(err), words...)
}

// parallel runs a subtest on real sockets beside the others.
func parallel(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		test(t)
	})
}

func inEachMode(t *testing.T, test func(*testing.T, spvnode.Mode)) {
	for _, mode := range world.Modes {
		parallel(t, string(mode), func(t *testing.T) { test(t, mode) })
	}
}

func startProxy(t *testing.T, target world.Server, roundTrip time.Duration) *testnet.Proxy {
	t.Helper()
	proxy, err := testnet.StartProxy(target.Addr(), roundTrip)
	require.NoError(t, err)
	t.Cleanup(func() { _ = proxy.Close() })
	return proxy
}

// everyday is longer than what a pruned peer keeps, and over a week old.
var everyday = testnet.Shape{Seed: 2, Blocks: 1100, Txs: 2, Payments: 30, Sweeps: 10}

var everydayWorld = sync.OnceValue(func() *world.World { return world.Real().Shaped(everyday) })

// everydayHeight returns the height of one of the wallet's transactions on an
// everyday chain. Call it outside virtual time.
func everydayHeight(entry int) int32 { return everydayWorld().WalletTruth().History[entry].Height }

// A sharedBtcd serves a chain that many tests read and none changes.
type sharedBtcd struct {
	*world.World
	server *world.FullNode
	want   testnet.Truth
}

func share(build func() *world.World) func() sharedBtcd {
	return sync.OnceValue(func() sharedBtcd {
		w := build()
		server := world.Must(w.LaunchBtcd(testnet.BtcdOptions{Args: []string{"--maxpeers=500"}}))
		closeAtExit(server.Stop)
		return sharedBtcd{World: w, server: server, want: w.WalletTruth()}
	})
}

var (
	everydayBtcd = share(everydayWorld)

	// busy has full blocks.
	busy = share(func() *world.World {
		small := testnet.Shape{Seed: 3, Blocks: 80, Txs: 500, Payments: 6, Sweeps: 2}
		return world.Real().Shaped(sized(small, testnet.Busy()))
	})
)
