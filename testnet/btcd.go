package testnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

// anyLoopbackPort lets the system choose the port, so parallel tests cannot clash.
const anyLoopbackPort = "127.0.0.1:0"

// BtcdOptions configure [StartBtcd]. The zero value serves BIP37 and BIP157.
type BtcdOptions struct {
	NoBloom         bool          // --nopeerbloomfilters
	NoCFilters      bool          // --nocfilters, which also loads blocks faster
	V2Transport     bool          // --v2transport: offer BIP324
	TrickleInterval time.Duration // between transaction announcements; 20 ms if zero
	Args            []string      // further flags
}

// Btcd is a running btcd on regtest. It listens on loopback only, connects to
// nobody, and bans clients that misbehave, which locks out all of loopback.
type Btcd struct{ fullNode }

// StartBtcd starts btcd with an empty chain and waits until it listens. The
// context bounds only the start.
//
// It runs the version in spvnode's go.mod where the source is at hand, else a
// btcd on PATH, else one that it builds with `go install` into the user's
// cache. The first build takes about a minute.
func StartBtcd(ctx context.Context, options BtcdOptions) (*Btcd, error) {
	binary, err := findBtcd(ctx)
	if err != nil {
		return nil, err
	}
	b := new(Btcd)
	if err := b.prepare("btcd"); err != nil {
		return nil, err
	}
	err = b.start(binary, options)
	if err == nil {
		err = b.awaitListeners(ctx)
	}
	if err != nil {
		_ = b.Close()
		return nil, fmt.Errorf("start %s: %w", binary, err)
	}
	return b, nil
}

func (b *Btcd) start(binary string, options BtcdOptions) error {
	// In a file, the password stays out of the process list.
	config := filepath.Join(b.dir, "btcd.conf")
	if err := os.WriteFile(config, []byte("rpcuser="+rpcUser+"\nrpcpass="+b.password+"\n"), 0o600); err != nil {
		return err
	}
	args := []string{
		"--regtest", "--nodnsseed", "--notls",
		"--configfile=" + config, "--datadir=" + b.dir, "--logdir=" + b.dir,
		"--listen=" + anyLoopbackPort, "--rpclisten=" + anyLoopbackPort, "--rpcmaxclients=1000",
		"--trickleinterval=" + cmp.Or(options.TrickleInterval, defaultTrickle).String(),
	}
	if options.NoBloom {
		args = append(args, "--nopeerbloomfilters")
	}
	if options.NoCFilters {
		args = append(args, "--nocfilters")
	}
	if options.V2Transport {
		args = append(args, "--v2transport")
	}
	cmd := exec.Command(binary, append(args, options.Args...)...)
	// Unless GOGC is set, btcd collects garbage ten times as often as Go would.
	cmd.Env = append([]string{"GOGC=200"}, os.Environ()...)
	// btcd moves and deletes old folders in the home that these name.
	cmd.Env = append(cmd.Env, "HOME="+b.dir, "APPDATA="+b.dir, "LOCALAPPDATA="+b.dir)
	return b.launch(cmd)
}

var (
	listensForPeers = lazy.Regexp(`CMGR: Server listening on (\S+)\s`)
	listensForRPC   = lazy.Regexp(`RPC server listening on (\S+)\s`)
)

// awaitListeners reads from the log which ports btcd was given.
func (b *Btcd) awaitListeners(ctx context.Context) error {
	return b.awaitLog(ctx, func(log string) bool {
		peers := listensForPeers().FindStringSubmatch(log)
		rpc := listensForRPC().FindStringSubmatch(log)
		if peers != nil && rpc != nil {
			b.addr = peers[1]
			b.rpcAddr = rpc[1]
		}
		return b.addr != ""
	})
}

// Sync gives btcd the chain's blocks that it lacks, on all branches, and then
// the chain's new mempool transactions. It returns when btcd has checked them,
// with btcd's reason if it refuses one. Any number of nodes can follow one chain.
func (b *Btcd) Sync(ctx context.Context, chain *Chain) error {
	return b.feed(ctx, chain, func(blocks []*simnet.Block) (int, error) {
		if len(blocks) <= fewBlocks {
			return b.submit(ctx, blocks)
		}
		if err := b.stream(ctx, blocks); err != nil {
			return 0, fmt.Errorf("load blocks into btcd: %w", errors.Join(ctx.Err(), err))
		}
		return len(blocks), nil
	})
}

// MineMempool mines btcd's mempool into a block of the chain, and gives btcd
// that block.
func (b *Btcd) MineMempool(ctx context.Context, chain *Chain) (*wire.MsgBlock, error) {
	return b.mineMempool(ctx, chain, b.Sync)
}
