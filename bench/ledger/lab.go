package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

const module = "github.com/spvnode/spvnode"

// A lab is a folder for data directories and built programs.
type lab struct {
	sizes
	dir string
}

// A shop is a synced node. Its default wallet has one reserved, labelled and paid
// address for each payment.
type shop struct {
	*spvnode.Node
	dir   string
	chain *testnet.Chain
}

func (l *lab) newShop(payments int) (*shop, error) {
	const perBlock = 100
	s := &shop{chain: testnet.NewChain(testnet.ChainOptions{Seed: 1})}
	keys := s.chain.NewWallet(testnet.P2WPKH)
	var labels []wallet.Label
	var block []*wire.MsgTx
	for i := range uint32(payments) {
		labels = append(labels, wallet.Label{Type: "addr", Ref: keys.Address(0, i), Label: fmt.Sprint("Order ", i)})
		block = append(block, s.chain.Pay(keys.Script(0, i), 1000))
		if len(block) == perBlock {
			s.chain.Mine(block...)
			block = nil
		}
	}
	s.chain.Mine(block...)
	peer, err := testnet.StartPeer(s.chain, testnet.PeerOptions{})
	if err != nil {
		return nil, err
	}
	defer peer.Close()

	if s.dir, err = os.MkdirTemp(l.dir, "shop-"); err != nil {
		return nil, err
	}
	if s.Node, err = spvnode.Open(spvnode.Config{Network: "regtest", DataDir: s.dir}); err != nil {
		return nil, err
	}
	_, watchErr := s.Watch(
		spvnode.WatchRequest{Item: keys.BranchDescriptor(0), Reserved: uint32(payments)},
		spvnode.WatchRequest{Item: keys.BranchDescriptor(1)},
	)
	labelErr := s.SetLabels(labels...)
	_, syncErr := s.Sync(context.Background(), spvnode.SyncOptions{Connect: []string{peer.Addr()}, Mode: spvnode.Full})
	if err := errors.Join(watchErr, labelErr, syncErr); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// build returns the path of a program, which it builds in its own module the first time.
func (l *lab) build(module, folder string) (string, error) {
	path := filepath.Join(l.dir, filepath.Base(folder))
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	moduleDir, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", module).Output()
	if err != nil {
		return "", fmt.Errorf("finding %s: %w", module, err)
	}
	cmd := exec.Command("go", "build", "-o", path, folder)
	cmd.Dir = strings.TrimSpace(string(moduleDir))
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", folder, err, output)
	}
	return path, nil
}

// usage is what a command took.
type usage struct {
	elapsed   time.Duration
	processor time.Duration
	peakBytes int64
}

// command runs spvnode on a data directory, under the stopwatch.
func (l *lab) command(dataDir string, args ...string) (usage, error) {
	program, err := l.build(module, "./cmd/spvnode")
	if err != nil {
		return usage{}, err
	}
	stopwatch, err := l.build(module+"/bench", "./sync/stopwatch")
	if err != nil {
		return usage{}, err
	}
	readingFile := filepath.Join(l.dir, "reading")
	line := append([]string{readingFile, program, "--network", "regtest", "--datadir", dataDir}, args...)
	cmd := exec.Command(stopwatch, line...)
	if _, err := cmd.StdinPipe(); err != nil { // the stopwatch goes on while that is open
		return usage{}, err
	}
	if output, err := cmd.CombinedOutput(); err != nil {
		return usage{}, fmt.Errorf("spvnode %v: %w\n%s", args, err, output)
	}
	reading, err := os.ReadFile(readingFile)
	if err != nil {
		return usage{}, err
	}
	var used usage
	_, err = fmt.Sscan(string(reading), &used.elapsed, &used.processor, &used.peakBytes)
	return used, err
}
