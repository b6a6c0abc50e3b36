package testnet

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/testkit/simnet"
)

// ErrNoBitcoind is why [StartBitcoind] fails on a machine without Bitcoin Core.
// A test should then skip.
var ErrNoBitcoind = errors.New("there is no bitcoind on PATH: install Bitcoin Core to run this")

// BitcoindOptions configure [StartBitcoind]. The zero value is Bitcoin Core as it
// ships, which serves neither kind of filter.
type BitcoindOptions struct {
	Bloom    bool     // -peerbloomfilters: serve BIP37
	CFilters bool     // -blockfilterindex and -peerblockfilters: serve BIP157
	Args     []string // further flags, such as -blocksonly or -prune=1
}

// Bitcoind is a running Bitcoin Core on regtest. It listens on loopback only, and
// connects to nobody.
type Bitcoind struct{ fullNode }

// StartBitcoind starts the bitcoind on PATH with an empty chain, and waits until
// it listens. The context bounds only the start.
func StartBitcoind(ctx context.Context, options BitcoindOptions) (*Bitcoind, error) {
	binary, err := exec.LookPath("bitcoind")
	if err != nil {
		return nil, ErrNoBitcoind
	}
	// Core cannot let the system choose its ports, so another program may take one first.
	const tries = 3
	for try := 1; ; try++ {
		b := new(Bitcoind)
		if err := b.prepare("bitcoind"); err != nil {
			return nil, err
		}
		err = b.start(binary, options)
		if err == nil {
			err = b.awaitLog(ctx, func(log string) bool { return strings.Contains(log, "Done loading") })
		}
		if err == nil {
			return b, nil
		}
		_ = b.Close()
		if try == tries || !strings.Contains(b.Log(), "Unable to bind") {
			return nil, fmt.Errorf("start %s: %w", binary, err)
		}
	}
}

func (b *Bitcoind) start(binary string, options BitcoindOptions) error {
	addrs, err := freeLoopbackAddrs(2)
	if err != nil {
		return err
	}
	b.addr = addrs[0]
	b.rpcAddr = addrs[1]
	// In a file, the password stays out of the process list.
	config := "rpcuser=" + rpcUser + "\nrpcpassword=" + b.password + "\n"
	if err := os.WriteFile(filepath.Join(b.dir, "bitcoin.conf"), []byte(config), 0o600); err != nil {
		return err
	}
	args := []string{
		"-regtest", "-datadir=" + b.dir, "-printtoconsole", "-nodebuglogfile",
		"-connect=0", "-dnsseed=0", "-natpmp=0", "-discover=0", "-listenonion=0",
		"-listen=1", "-bind=" + b.addr, "-rpcbind=" + b.rpcAddr, "-rpcallowip=127.0.0.1",
		"-dbcache=16", "-par=1", "-rpcthreads=2", // many run side by side
	}
	if options.Bloom {
		args = append(args, "-peerbloomfilters")
	}
	if options.CFilters {
		args = append(args, "-blockfilterindex", "-peerblockfilters")
	}
	return b.launch(exec.Command(binary, append(args, options.Args...)...))
}

func freeLoopbackAddrs(count int) (addrs []string, err error) {
	for range count {
		listener, err := net.Listen("tcp", anyLoopbackPort)
		if err != nil {
			return nil, err
		}
		defer listener.Close() // not sooner, or the next could get the same port
		addrs = append(addrs, listener.Addr().String())
	}
	return addrs, nil
}

// Sync gives the node the chain's blocks that it lacks, on all branches, and then
// the chain's new mempool transactions. It returns when the node has checked and
// indexed them, with its reason if it refuses one.
func (b *Bitcoind) Sync(ctx context.Context, chain *Chain) error {
	return b.feed(ctx, chain, func(blocks []*simnet.Block) (int, error) {
		taken, err := b.submit(ctx, blocks)
		if err == nil && taken > 0 {
			err = b.awaitIndexes(ctx)
		}
		return taken, err
	})
}

// awaitIndexes waits for the compact filters, which Core makes in the background.
func (b *Bitcoind) awaitIndexes(ctx context.Context) error {
	_, height, err := b.Tip(ctx)
	if err != nil {
		return err
	}
	for {
		indexed, err := b.indexedTo(ctx, height)
		if indexed || err != nil {
			return err
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func (b *Bitcoind) indexedTo(ctx context.Context, height int32) (bool, error) {
	var indexes map[string]struct {
		Synced bool
		Height int32 `json:"best_block_height"`
	}
	if err := b.Call(ctx, &indexes, "getindexinfo"); err != nil {
		return false, err
	}
	for _, index := range indexes {
		if !index.Synced || index.Height != height {
			return false, nil
		}
	}
	return true, nil
}

// MineMempool mines the node's mempool into a block of the chain, and gives the
// node that block.
func (b *Bitcoind) MineMempool(ctx context.Context, chain *Chain) (*wire.MsgBlock, error) {
	return b.mineMempool(ctx, chain, b.Sync)
}

// Call makes any call of Core's JSON-RPC interface, and decodes its result into
// result unless that is nil.
func (b *Bitcoind) Call(ctx context.Context, result any, method string, params ...any) error {
	raw, err := call[json.RawMessage](ctx, &b.fullNode, method, params...)
	if err != nil || result == nil {
		return err
	}
	return json.Unmarshal(raw, result)
}
