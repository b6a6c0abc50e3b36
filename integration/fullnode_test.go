package integration

import (
	"context"
	"errors"
	"os"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/testnet"
)

// onCore has Bitcoin Core take btcd's place in every test.
var onCore = os.Getenv("SPVNODE_BITCOIND") == "1"

// A fullNode is a btcd or a Bitcoin Core.
type fullNode interface {
	server
	Sync(context.Context, *testnet.Chain) error
	Mempool(context.Context) ([]*wire.MsgTx, error)
	MineMempool(context.Context, *testnet.Chain) (*wire.MsgBlock, error)
	Log() string
	Close() error
}

// startFullNode starts a btcd, or a Bitcoin Core that offers the same services.
func startFullNode(options testnet.BtcdOptions) (fullNode, error) {
	if onCore {
		args := []string{"-maxconnections=500"}
		if !options.V2Transport {
			args = append(args, "-v2transport=0")
		}
		return testnet.StartBitcoind(context.Background(), testnet.BitcoindOptions{Bloom: !options.NoBloom, CFilters: !options.NoCFilters, Args: args})
	}
	return testnet.StartBtcd(context.Background(), options)
}

// A bitcoind is a real Bitcoin Core with the chain that it follows.
type bitcoind struct {
	*testnet.Bitcoind
	chain *testnet.Chain
}

// bitcoind skips the test on a machine without Bitcoin Core.
func (w world) bitcoind(t *testing.T, options testnet.BitcoindOptions) bitcoind {
	t.Helper()
	process, err := testnet.StartBitcoind(t.Context(), options)
	if errors.Is(err, testnet.ErrNoBitcoind) {
		t.Skip(err)
	}
	check(t, err)
	t.Cleanup(func() { check(t, process.Close()) })
	b := bitcoind{process, w.Chain}
	b.catchUp(t)
	return b
}

func (b bitcoind) catchUp(t *testing.T) {
	t.Helper()
	check(t, b.Sync(t.Context(), b.chain))
}
