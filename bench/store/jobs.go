package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/testkit/memnet"
	"github.com/spvnode/spvnode/testnet"
)

// bytesWritten returns what this process has written so far. The network is in memory,
// so that is what went to files.
func bytesWritten() (int64, error) {
	counters, err := os.ReadFile("/proc/self/io")
	if err != nil {
		return 0, err
	}
	var read, written int64
	_, err = fmt.Sscanf(string(counters), "rchar: %d\nwchar: %d", &read, &written)
	return written, err
}

// meanBytes runs job count times, and returns the mean of the bytes that it wrote.
func meanBytes(count int, job func() error) (int64, error) {
	before, err := bytesWritten()
	if err != nil {
		return 0, err
	}
	for range count {
		if err := job(); err != nil {
			return 0, err
		}
	}
	after, err := bytesWritten()
	return (after - before) / int64(count), err
}

// A shop is a node that watches wallets, on a network with one peer.
type shop struct {
	*spvnode.Node
	chain   *testnet.Chain
	peer    *testnet.Peer
	options spvnode.SyncOptions
}

// withShop calls measure with a shop that is synced.
func withShop(mode spvnode.Mode, wallets int, measure func(*shop) (int64, error)) (int64, error) {
	dir, err := os.MkdirTemp("", "spvnode-bench-")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)
	network := memnet.New()
	s := &shop{chain: testnet.NewChain(testnet.ChainOptions{Seed: 1})}
	s.chain.MineBlocks(200, 0)

	var peerOptions testnet.PeerOptions
	hooks.Set(&peerOptions, hooks.Hooks{Network: network.NewHost()})
	s.peer, err = testnet.StartPeer(s.chain, peerOptions)
	if err != nil {
		return 0, err
	}
	defer s.peer.Close()
	s.options = spvnode.SyncOptions{Connect: []string{s.peer.Addr()}, Mode: mode}

	config := spvnode.Config{Network: "regtest", DataDir: dir}
	hooks.Set(&config, hooks.Hooks{Network: network.NewHost(), Seed: 1})
	if err := s.setUp(config, wallets); err != nil {
		return 0, err
	}
	s.Node, err = spvnode.Open(config)
	if err != nil {
		return 0, err
	}
	defer s.Close()
	return measure(s)
}

// setUp watches and syncs the wallets in a node that it closes. LevelDB would otherwise
// write their scripts into a table at some later time, and that would count for the job.
func (s *shop) setUp(config spvnode.Config, wallets int) (err error) {
	node, err := spvnode.Open(config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	for i := range wallets {
		descriptor := s.chain.NewWallet(testnet.P2WPKH).Descriptor()
		if _, err := node.Watch(spvnode.WatchRequest{Item: descriptor, Wallet: fmt.Sprint("wallet-", i)}); err != nil {
			return err
		}
	}
	_, err = node.Sync(context.Background(), s.options)
	return err
}

// bytesPerReservation makes that many reservations, and measures as many again. That
// takes in the compactions and the deriving of scripts, which come as the store doubles.
func bytesPerReservation(labels int) (int64, error) {
	return withShop(spvnode.Compact, 1, func(s *shop) (int64, error) {
		made := 0
		reserve := func() error {
			made++
			_, err := s.NewAddress(spvnode.AddressRequest{Label: fmt.Sprint("Order ", made)})
			return err
		}
		if _, err := meanBytes(labels, reserve); err != nil {
			return 0, err
		}
		return meanBytes(labels, reserve)
	})
}

// bytesPerEmptyBlock measures a running node that follows new blocks one at a time.
func bytesPerEmptyBlock(mode spvnode.Mode, wallets, blocks int) (int64, error) {
	return withShop(mode, wallets, func(s *shop) (int64, error) {
		ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
		defer cancel()
		ended := make(chan error, 1)
		go func() {
			ended <- s.Run(ctx, s.options)
			cancel()
		}()
		follow := func() error { return s.followBlock(ctx) }
		const warmUp = 20 // until the record of the latest blocks is full
		var mean int64
		_, err := meanBytes(warmUp, follow)
		if err == nil {
			mean, err = meanBytes(blocks, follow)
		}
		cancel()
		return mean, errors.Join(err, <-ended)
	})
}

// followBlock mines an empty block, and waits until the node has stored it.
func (s *shop) followBlock(ctx context.Context) error {
	status, err := s.Status()
	if err != nil {
		return err
	}
	s.chain.MineBlocks(1, 0)
	_, height := s.chain.Tip()
	for event, err := range s.Events(ctx, status.LastEvent) {
		if err != nil || (event.Type == spvnode.EventTip && *event.Height == height) {
			return err
		}
	}
	return fmt.Errorf("the node did not reach block %d", height)
}
