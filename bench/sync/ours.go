package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A node is spvnode with a data directory, and the world that it should find.
type node struct {
	lab     *lab
	program program
	world   *world
	dir     string
}

// newNode returns a node on which the watch command, if any, has been run.
func (l *lab) newNode(ctx context.Context, w *world, watch []string) (node, error) {
	dir, err := os.MkdirTemp(l.dir, "node-")
	if err != nil {
		return node{}, err
	}
	n := node{lab: l, program: programIn(ctx), world: w, dir: dir}
	if watch != nil {
		_, _, err = ask[struct{}](ctx, n, watch...)
	}
	return n, err
}

func (n node) flags() []string {
	if n.world.mainnet {
		return []string{"--network", "mainnet", "--datadir", n.dir}
	}
	return []string{"--network", "regtest", "--datadir", n.dir}
}

func ask[T any](ctx context.Context, n node, args ...string) (T, sample, error) {
	return timed[T](ctx, n.lab, n.program, slices.Concat(n.flags(), args, []string{"--json"})...)
}

func syncCommand(peers []string, flags ...string) []string {
	args := []string{"sync"}
	for _, peer := range peers {
		args = append(args, "--connect", peer)
	}
	return append(args, flags...)
}

// sync times a sync command, and then checks the ledger that it left on disk.
func (n node) sync(ctx context.Context, command []string) (sample, error) {
	wantMode := "bloom"
	if at := slices.Index(command, "--mode"); at >= 0 {
		wantMode = command[at+1]
	}
	synced, s, err := ask[struct {
		tip
		Mode     string                              `json:"mode"`
		Sent     int64                               `json:"bytes_sent"`
		Messages map[string]struct{ Received int64 } `json:"messages"`
	}](ctx, n, command...)
	if err != nil {
		return s, err
	}
	if synced.Mode != wantMode && wantMode != "auto" && !n.world.mainnet {
		return s, fmt.Errorf("synced in %s mode, not %s", synced.Mode, wantMode)
	}
	s[received] = float64(synced.Received)
	s[filtersPerBlock] = float64(synced.Messages["cfilter"].Received) / float64(n.world.truth.Height)
	s[exchanged] = float64(synced.Received + synced.Sent)
	if s[disk], err = sizeOf(n.dir); err != nil {
		return s, err
	}
	return s, errors.Join(synced.check(n.world.truth), n.checkLedger(ctx))
}

// balance times the balance command, and checks its answer.
func (n node) balance(ctx context.Context) (sample, error) {
	b, s, err := ask[balance](ctx, n, "balance")
	if err != nil {
		return s, err
	}
	return s, b.check(n.world.truth)
}

func (n node) checkLedger(ctx context.Context) error {
	_, balanceErr := n.balance(ctx)
	history, _, historyErr := ask[[]entry](ctx, n, "history")
	coins, _, coinsErr := ask[[]coin](ctx, n, "utxos")
	if err := errors.Join(historyErr, coinsErr); err != nil {
		return err
	}
	return errors.Join(balanceErr, checkHistory(history, n.world.truth), checkCoins(coins, n.world.truth))
}

// firstSync is spvnode's side of most rows: a sync into a new data directory.
func (l *lab) firstSync(name string, w *world, watch, command []string) side {
	return side{
		name:   name,
		byHand: byHand(watch, command),
		run: func(ctx context.Context) (sample, error) {
			n, err := l.newNode(ctx, w, watch)
			defer os.RemoveAll(n.dir)
			if err != nil {
				return sample{}, err
			}
			return n.sync(ctx, command)
		},
	}
}

// onOldStore is a side that works on one data directory, synced beforehand.
func (l *lab) onOldStore(w *world, work func(context.Context, node) (sample, error)) side {
	var synced *node
	watch := w.watchDescriptor()
	command := syncCommand(w.peers)
	return side{
		name:   w.size(),
		byHand: byHand(watch, command),
		run: func(ctx context.Context) (sample, error) {
			if synced == nil {
				n, err := l.newNode(ctx, w, watch)
				if err == nil {
					_, err = n.sync(ctx, command)
				}
				if err != nil {
					return sample{}, err
				}
				synced = &n
			}
			return work(ctx, *synced)
		},
	}
}

// byHand writes spvnode commands for a shell.
func byHand(commands ...[]string) string {
	var lines []string
	for _, args := range commands {
		if args == nil {
			continue
		}
		line := "spvnode"
		for _, arg := range args {
			if strings.ContainsAny(arg, " (") {
				arg = "'" + arg + "'"
			}
			line += " " + arg
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}

func sizeOf(dir string) (size float64, err error) {
	err = filepath.WalkDir(dir, func(_ string, file fs.DirEntry, err error) error {
		if err != nil || file.IsDir() {
			return err
		}
		info, err := file.Info()
		if err == nil {
			size += float64(info.Size())
		}
		return err
	})
	return size, err
}
