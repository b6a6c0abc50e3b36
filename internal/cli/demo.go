package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/internal/cli/demo"
	"github.com/spvnode/spvnode/internal/text/units"
)

func demoCommand() *cli.Command {
	return &cli.Command{
		Name:  "demo",
		Usage: "see it work: sync a wallet on a private test network",
		Description: `Starts a full node on loopback, mines a busy chain, syncs a wallet, checks its ledger
against that chain, and compares the bytes of each mode. It works in a temporary
folder, which it deletes, and leaves your data alone.

The full node is a real btcd if that is on PATH, or if Go is there to compile it.
Otherwise it is the built-in test peer, which checks no signatures. The demo says which.

With --keep it skips the comparison and stays running until Ctrl-C. It prints a data
directory whose settings name its peer. With that --datadir every command works against
it, and the commands below pay, mine and undo.`,
		Flags: []cli.Flag{
			textFlag("blocks", "mine `N` blocks, after the 110 that fund the chain (default: 200)"),
			textFlag("txs", "put `N` transactions in each (default: 500)"),
			textFlag("full-node", "insist on this `NODE`: btcd or built-in"),
			boolFlag("keep", "stay running, and print the commands that pay an address and mine"),
		},
		Subcommands: demoChainCommands(),
		Action:      action(runDemo),
	}
}

func demoChainCommands() []*cli.Command {
	return []*cli.Command{
		{
			Name:        "pay",
			ArgsUsage:   "ADDRESS AMOUNT",
			Usage:       "pay an address on the network of `demo --keep`, such as 0.001btc",
			Description: "Prints the txid. The payment is pending until \"demo mine\".",
			Action:      action(demoPay),
		},
		{
			Name:      "mine",
			ArgsUsage: "[BLOCKS]",
			Usage:     "mine one block or more; the first takes the pending transactions",
			Action:    action(demoMine),
		},
		{
			Name:        "reorg",
			ArgsUsage:   "BLOCKS",
			Usage:       "replace its last blocks with a longer branch of empty ones",
			Description: `The transactions of those blocks are pending again, and "demo mine" confirms them anew.`,
			Action:      action(demoReorg),
		},
		{
			Name:      "double-spend",
			ArgsUsage: "TXID",
			Usage:     "take back a payment of `demo pay`, by sending its coins to someone else",
			Description: `Prints the rival's txid. A pending payment is replaced in the mempool, and "demo mine"
confirms the rival. A confirmed one is undone by a reorg whose branch holds the rival.`,
			Action: action(demoDoubleSpend),
		},
	}
}

func parseFullNode(text string) (string, error) {
	if text != demo.Btcd && text != demo.BuiltIn {
		return "", fmt.Errorf("%.40q is neither btcd nor built-in", text)
	}
	return text, nil
}

func runDemo(in *invocation) error {
	blocks, err := in.countFlag("blocks", 200, demo.MinBlocks, 30_000)
	if err != nil {
		return err
	}
	txs, err := in.countFlag("txs", 500, demo.MinTxs, 2_000)
	if err != nil {
		return err
	}
	fullNode, err := flagValue(in, "full-node", "", parseFullNode)
	if err != nil {
		return err
	}
	if blocks*txs > 2_000_000 {
		return usagef("the chain is built in memory: keep --blocks times --txs within 2,000,000")
	}
	signal.Ignore(syscall.SIGPIPE) // or a reader that stops early would leave the demo's files behind
	ctx, stop := untilInterrupted()
	defer stop()
	options := demo.Options{Blocks: int(blocks), Txs: int(txs), FullNode: fullNode, Step: in.console.line, Log: in.node.Log}
	if in.Bool("keep") {
		options.Keep = in.showKeptDemo
	}
	result, err := demo.Run(ctx, options)
	if err != nil && ctx.Err() != nil {
		return errors.New("interrupted: the full node is stopped and the demo's files are deleted")
	}
	if err != nil || options.Keep != nil {
		return err
	}
	return show(in, result, func() {
		in.out.printf("")
		printHistory(in.out, result.History)
		in.out.printf("")
		printBalance(in.out, result.Balance)
		in.out.printf("The balance and the history are exactly those of the chain that was mined.")
		in.out.printf("")
		printBandwidth(in.out, result.Bandwidth)
	})
}

func (in *invocation) showKeptDemo(result demo.Result, kept demo.Kept) error {
	report := struct {
		demo.Result
		demo.Kept
	}{Result: result, Kept: kept}
	err := show(in, report, func() {
		at := "--datadir " + shellWord(kept.DataDir)
		in.out.printf("")
		printBalance(in.out, result.Balance)
		in.out.printf("")
		in.out.printf("The full node (%s) stays running on regtest at %s.", result.FullNode, kept.Peer)
		in.out.printf("Try these in other terminals:")
		in.out.printf("")
		in.out.printf("  spvnode run %s", at)
		in.out.printf("  spvnode demo pay %s %s 0.001btc", at, result.Address)
		in.out.printf("  spvnode demo mine %s", at)
		in.out.printf("  spvnode demo reorg %s 1", at)
		in.out.printf("  spvnode history %s", at)
		in.out.printf("")
		in.out.printf("To leave --datadir out:")
		in.out.printf("")
		in.out.printf("  export %s=%s", datadirSetting.variable(), shellWord(kept.DataDir))
		in.out.printf("")
		in.out.printf("Ctrl-C here stops the full node and deletes that folder.")
	})
	return cmp.Or(err, in.out.Flush())
}

func demoPay(in *invocation) error {
	amount, err := units.ParseAmount(in.Args().Get(1))
	if err != nil {
		return usageError{err}
	}
	outcome, err := in.askDemo(demo.Request{Action: demo.Pay, Address: in.Args().First(), Amount: amount})
	if err != nil {
		return err
	}
	return show(in, outcome, func() { in.out.printf("%s", outcome.TxID) })
}

func demoMine(in *invocation) error {
	blocks, err := units.ParseCount(cmp.Or(in.Args().First(), "1"), 1, demo.MaxBlocks)
	if err != nil {
		return usageError{err}
	}
	outcome, err := in.askDemo(demo.Request{Action: demo.Mine, Blocks: int(blocks)})
	if err != nil {
		return err
	}
	return show(in, outcome, func() { in.out.printf("Mined to block %s.", units.Count(outcome.Height)) })
}

func demoReorg(in *invocation) error {
	blocks, err := units.ParseCount(in.Args().First(), 1, demo.MaxBlocks)
	if err != nil {
		return usageError{err}
	}
	outcome, err := in.askDemo(demo.Request{Action: demo.Reorg, Blocks: int(blocks)})
	if err != nil {
		return err
	}
	return show(in, outcome, func() { in.out.printf("%s", describeReorg(outcome)) })
}

func describeReorg(outcome demo.Outcome) string {
	return fmt.Sprintf("Undid %s, and mined to block %s.",
		units.Plural(outcome.Undone, "block"), units.Count(outcome.Height))
}

func demoDoubleSpend(in *invocation) error {
	outcome, err := in.askDemo(demo.Request{Action: demo.DoubleSpend, TxID: in.Args().First()})
	if err != nil {
		return err
	}
	switch {
	case outcome.Undone > 0:
		in.console.notef("%s The rival is confirmed.", describeReorg(outcome))
	case outcome.Mined:
		in.console.notef("The rival could not outbid the payment's descendants, so it was mined at once.")
	default:
		in.console.notef("The rival is pending: `spvnode demo mine` confirms it.")
	}
	return show(in, outcome, func() { in.out.printf("%s", outcome.TxID) })
}

func (in *invocation) askDemo(request demo.Request) (demo.Outcome, error) {
	dir, err := in.node.Dir()
	if err != nil {
		return demo.Outcome{}, err
	}
	ctx, stop := untilInterrupted()
	defer stop()
	return demo.Send(ctx, filepath.Dir(dir), request)
}
