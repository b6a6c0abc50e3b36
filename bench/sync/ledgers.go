package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/testnet"
)

// A shop's ledger is payments, so many to a block and so many to an address.
const (
	shopBlock   = 250
	shopAddress = 10
	shopPayment = 10_000
	smallShop   = 500
)

// ledgerRows compare the work on a long ledger with the same on a short one. The
// rows that mine come last, as they lengthen the ledgers.
func ledgerRows() []row {
	var reading, mining []row
	for _, size := range []struct {
		name     string
		payments int
		targets  []target
	}{
		{name: "ledger", payments: 50_000, targets: []target{{metric: elapsed, bound: atMost, limit: 3}}},
		{name: "ledger500k", payments: 500_000},
	} {
		add := func(rows *[]row, name, work string, targets []target, run func(context.Context, node) (sample, error)) {
			*rows = append(*rows, row{
				name:    size.name + "-" + name,
				prepare: onShops(work, size.payments, run),
				targets: targets,
				slow:    size.targets == nil,
			})
		}
		add(&reading, "balance", "`balance`", size.targets, askBalance)
		add(&reading, "history", "`history --limit 20`", size.targets, latestHistory)
		add(&reading, "load", "`balance --min-conf 1000000`, which reads every transaction", nil, loadLedger)
		add(&mining, "block", "From mining a payment to a daemon's event, the median of 21 blocks",
			size.targets, followBlocks)
	}
	return append(reading, mining...)
}

func onShops(work string, payments int, run func(context.Context, node) (sample, error)) preparer {
	return func(ctx context.Context, l *lab) (c contest, err error) {
		for i, size := range []int{l.scaled(payments, smallShop), smallShop} {
			n, err := l.shop(ctx, size)
			if err != nil {
				return c, err
			}
			c.sides[i] = side{
				name: units.Plural(len(n.world.truth.History), "transaction"),
				run:  func(ctx context.Context) (sample, error) { return run(ctx, n) },
			}
		}
		c.work = fmt.Sprintf("%s: %s against %s", work, c.sides[0].name, c.sides[1].name)
		return c, nil
	}
}

// shop returns a node that has synced so many payments from a scripted peer.
func (l *lab) shop(ctx context.Context, payments int) (node, error) {
	p := plan{Shape: testnet.Shape{Blocks: payments / shopBlock, Txs: shopBlock, Payments: payments}, scripted: 1}
	n := node{
		lab:     l,
		program: spvnodeProgram,
		world:   l.worlds[p],
		dir:     filepath.Join(l.dir, fmt.Sprint("shop-", payments)),
	}
	if w := n.world; w != nil {
		w.truth = w.chain.Truth(w.wallet.Scripts()...) // an earlier row may have mined
		return n, nil
	}
	l.logf("building a chain of %s", units.Plural(payments, "payment"))
	w := &world{plan: p, chain: testnet.NewChain(testnet.ChainOptions{History: p.Blocks})}
	w.wallet = w.chain.NewWallet(testnet.P2WPKH)
	for block := range p.Blocks {
		txs := make([]*wire.MsgTx, shopBlock)
		for i := range txs {
			txs[i] = w.chain.Pay(w.wallet.Script(0, uint32((block*shopBlock+i)/shopAddress)), shopPayment)
		}
		w.chain.Mine(txs...)
	}
	w.truth = w.chain.Truth(w.wallet.Scripts()...)
	n.world = w
	if err := l.startPeers(ctx, w); err != nil {
		return n, err
	}
	for _, command := range [][]string{w.watchDescriptor(), syncCommand(w.peers, "--mode", "full")} {
		if _, _, err := ask[struct{}](ctx, n, command...); err != nil {
			return n, err
		}
	}
	l.worlds[p] = w
	return n, nil
}

func latestHistory(ctx context.Context, n node) (sample, error) {
	const page = 20
	history, s, err := ask[[]entry](ctx, n, "history", "--limit", fmt.Sprint(page))
	if err != nil {
		return s, err
	}
	truth := n.world.truth
	truth.History = truth.History[len(truth.History)-page:]
	return s, checkHistory(history, truth)
}

func loadLedger(ctx context.Context, n node) (sample, error) {
	b, s, err := ask[spvnode.Balance](ctx, n, "balance", "--min-conf", "1000000")
	if err == nil && b.Confirmed != 0 {
		err = fmt.Errorf("it counts %d sat, and no coin is so deep", b.Confirmed)
	}
	return s, err
}

// followBlocks starts a daemon on default settings, and once it is synced times
// how soon it tells of new blocks' payments.
func followBlocks(ctx context.Context, n node) (s sample, err error) {
	const blocks = 21
	path, err := n.lab.program(ctx, n.program)
	if err != nil {
		return s, err
	}
	ctx, cancel := context.WithTimeout(ctx, runLimit)
	daemon := exec.CommandContext(ctx, path, append(n.flags(), "run", "--http", "0", "--connect", n.world.peers[0])...)
	daemon.Env = defaultEnvironment()
	daemon.Cancel = func() error { return daemon.Process.Signal(os.Interrupt) }
	daemon.WaitDelay = time.Minute
	if err := daemon.Start(); err != nil {
		cancel()
		return s, err
	}
	defer func() {
		cancel()
		_ = daemon.Wait() // it reports the cancelling
	}()
	client, status, err := syncedDaemon(ctx, filepath.Join(n.dir, "regtest"))
	if err != nil {
		return s, err
	}
	defer client.Close()

	var delays []time.Duration
	var txid string
	var mined time.Time
	mine := func() {
		tx := n.world.chain.Pay(n.world.wallet.Script(0, 0), shopPayment)
		txid = tx.TxID()
		mined = time.Now()
		n.world.chain.Mine(tx)
	}
	mine()
	for event, err := range client.Events(ctx, status.LastEvent) {
		switch {
		case err != nil:
			return s, err
		case event.Type != spvnode.EventConfirmed || event.TxID != txid:
			continue
		case event.Net != shopPayment:
			return s, fmt.Errorf("the event says %d sat, not %d", event.Net, shopPayment)
		}
		delays = append(delays, time.Since(mined))
		if len(delays) == blocks {
			slices.Sort(delays)
			s[elapsed] = float64(delays[blocks/2])
			s[memory] = peakOf(daemon.Process.Pid)
			return s, nil
		}
		time.Sleep(20 * time.Millisecond) // for what the last block set going
		mine()
	}
	return s, ctx.Err()
}

func syncedDaemon(ctx context.Context, dir string) (*api.Client, spvnode.Status, error) {
	for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		client, err := api.Dial(dir)
		if errors.Is(err, api.ErrNoDaemon) {
			continue
		} else if err != nil {
			return nil, spvnode.Status{}, err
		}
		status, err := client.Status()
		if err == nil && status.Running && status.Synced {
			return client, status, nil
		}
		client.Close()
	}
	return nil, spvnode.Status{}, ctx.Err()
}

// peakOf returns a running process's peak resident memory, or 0 if the system does not say.
func peakOf(pid int) (bytes float64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	_, _ = fmt.Sscan(rest, &bytes)
	return bytes * 1024
}
