package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/testnet"
)

// followedBlocks is how many new blocks a daemon is watched for.
const followedBlocks = 10

func followTheTip(ctx context.Context, l *lab) (contest, error) {
	// The chain grows, so no other row may have this plan.
	w, err := l.world(ctx, plan{Shape: testnet.Shape{Seed: 1, Blocks: 2, Txs: l.scaled(500, 5)}})
	if err != nil {
		return contest{}, err
	}
	file, err := l.addressFile(w, l.largeWalletSize())
	if err != nil {
		return contest{}, err
	}
	proxy, err := l.proxy(w, 0)
	if err != nil {
		return contest{}, err
	}
	c := contest{work: fmt.Sprintf("A daemon with %s addresses follows %d new blocks of %d from btcd: "+
		"default settings against full mode",
		units.Count(l.largeWalletSize()), followedBlocks, w.Txs)}
	watch := []string{"watch", "import", file}
	for i, mode := range []string{"auto", "full"} {
		command := []string{"run", "--connect", proxy.Addr(), "--mode", mode, "--http", "127.0.0.1:0"}
		run := func(ctx context.Context) (sample, error) {
			n, err := l.newNode(ctx, w, watch)
			defer os.RemoveAll(n.dir)
			if err != nil {
				return sample{}, err
			}
			return n.follow(ctx, proxy, command)
		}
		c.sides[i] = side{name: mode + " mode", byHand: byHand(watch, command), run: run}
	}
	return c, nil
}

// follow starts a daemon, and counts the bytes that new blocks cost it once it has
// caught up. Each pays the wallet once.
func (n node) follow(ctx context.Context, proxy *testnet.Proxy, command []string) (s sample, err error) {
	stop, err := n.startDaemon(ctx, command)
	if err != nil {
		return s, err
	}
	defer func() { err = errors.Join(err, stop()) }()
	w := n.world
	if err := n.awaitTip(ctx); err != nil {
		return s, err
	}
	sentBefore, receivedBefore := settled(proxy)
	began := time.Now()
	for index := range uint32(followedBlocks) {
		w.chain.MineAmong(w.Txs-1, w.chain.Pay(w.wallet.Script(0, index), 100_000))
		w.truth = w.chain.Truth(w.wallet.Scripts()...)
		if err := w.btcd.Sync(ctx, w.chain); err != nil {
			return s, err
		}
		if err := n.awaitTip(ctx); err != nil {
			return s, err
		}
	}
	s[elapsed] = float64(time.Since(began))
	sentAfter, receivedAfter := settled(proxy)
	s[received] = float64(receivedAfter - receivedBefore)
	s[exchanged] = s[received] + float64(sentAfter-sentBefore)
	return s, n.checkLedger(ctx)
}

// startDaemon returns once the daemon has said where it listens, and so holds the
// data directory.
func (n node) startDaemon(ctx context.Context, command []string) (stop func() error, err error) {
	path, err := n.lab.program(ctx, n.program)
	if err != nil {
		return nil, err
	}
	var stderr bytes.Buffer
	daemon := exec.CommandContext(ctx, path, slices.Concat(n.flags(), command)...)
	daemon.Env = defaultEnvironment()
	daemon.Stderr = &stderr
	stdout, err := daemon.StdoutPipe()
	if err == nil {
		err = daemon.Start()
	}
	if err != nil {
		return nil, err
	}
	if _, err := stdout.Read(make([]byte, 1024)); err != nil {
		return nil, fmt.Errorf("the daemon did not start: %w: %s", daemon.Wait(), &stderr)
	}
	return func() error {
		err := daemon.Process.Kill()
		_ = daemon.Wait() // it says "killed"
		return err
	}, nil
}

func (n node) awaitTip(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	for {
		status, _, err := ask[struct {
			Scanned int32 `json:"scanned"`
			Synced  bool  `json:"synced"`
		}](ctx, n, "status")
		if err != nil {
			return err
		}
		if status.Synced && status.Scanned == n.world.truth.Height {
			return nil
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// settled returns the proxy's counts once they have stood still for a moment.
func settled(proxy *testnet.Proxy) (sent, received int64) {
	for {
		sentBefore, receivedBefore := proxy.Bytes()
		time.Sleep(300 * time.Millisecond)
		sent, received = proxy.Bytes()
		if sent == sentBefore && received == receivedBefore {
			return sent, received
		}
	}
}
