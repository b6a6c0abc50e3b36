package cli

import (
	"cmp"
	"errors"
	"path/filepath"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/internal/cli/demo"
	"github.com/spvnode/spvnode/internal/text/units"
)

func demoCommand() *cli.Command {
	return &cli.Command{
		Name:  "demo",
		Usage: "see it work: sync a wallet on a private test network",
		Description: `Starts a real btcd on loopback, mines a busy chain, syncs a wallet, and compares the
bytes of each mode. It works in a temporary folder, and leaves your data alone.
It needs the go command, or btcd on PATH.

With --keep it skips the comparison and leaves btcd running until Ctrl-C, so that you
can try the other commands against it from another terminal.`,
		Flags: []cli.Flag{
			textFlag("blocks", "mine `N` blocks (default: 200)"),
			textFlag("txs", "put `N` transactions in each (default: 500)"),
			boolFlag("keep", "stay running, and print the commands that pay an address and mine"),
		},
		Subcommands: []*cli.Command{
			{Name: "pay", ArgsUsage: "ADDRESS AMOUNT", Usage: "pay an address on the network of `demo --keep`, such as 0.001btc", Action: action(demoPay)},
			{Name: "mine", ArgsUsage: "[BLOCKS]", Usage: "mine its pending transactions, in the first of so many blocks", Action: action(demoMine)},
		},
		Action: action(runDemo),
	}
}

func runDemo(in *invocation) error {
	blocks, err := in.countFlag("blocks", 200, demo.MinBlocks, 30_000)
	txs, txsErr := in.countFlag("txs", 500, demo.MinTxs, 2_000)
	if err := cmp.Or(err, txsErr); err != nil {
		return err
	}
	if blocks*txs > 2_000_000 {
		return usagef("the chain is built in memory: keep --blocks times --txs within 2,000,000")
	}
	ctx, stop := untilInterrupted()
	defer stop()
	options := demo.Options{Blocks: int(blocks), Txs: int(txs), Step: in.console.line, Log: in.node.Log}
	if in.Bool("keep") {
		options.Keep = in.showKeptDemo
	}
	result, err := demo.Run(ctx, options)
	if err != nil && ctx.Err() != nil {
		return errors.New("interrupted: btcd is stopped and the demo's files are deleted")
	} else if err != nil || options.Keep != nil {
		return err
	}
	return show(in, result, func() {
		in.printf("")
		in.printHistory(result.History)
		in.printf("")
		in.printBalance(result.Balance)
		in.printf("The balance and the history are exactly those of the chain that was mined.")
		in.printf("")
		in.printBandwidth(result.Bandwidth)
	})
}

func (in *invocation) showKeptDemo(result demo.Result, kept demo.Kept) error {
	report := struct {
		demo.Result
		demo.Kept
	}{result, kept}
	err := show(in, report, func() {
		at := "--datadir " + shellWord(kept.DataDir)
		in.printf("")
		in.printBalance(result.Balance)
		in.printf("")
		in.printf("btcd stays running on regtest at %s. Try these in other terminals:", kept.Peer)
		in.printf("")
		in.printf("  spvnode run %s", at)
		in.printf("  spvnode demo pay %s %s 0.001btc", at, result.Address)
		in.printf("  spvnode demo mine %s", at)
		in.printf("  spvnode history %s", at)
		in.printf("")
		in.printf("To leave --datadir out:")
		in.printf("")
		in.printf("  export %s=%s", datadirSetting.variable(), shellWord(kept.DataDir))
		in.printf("")
		in.printf("Ctrl-C here stops btcd and deletes that folder.")
	})
	return cmp.Or(err, in.out.Flush())
}

func demoPay(in *invocation) error {
	amount, err := units.ParseAmount(in.Args().Get(1))
	if err != nil {
		return usageError{err}
	}
	outcome, err := in.orderDemo(demo.Order{Address: in.Args().First(), Amount: amount})
	if err != nil {
		return err
	}
	return show(in, outcome, func() { in.printf("%s", outcome.TxID) })
}

func demoMine(in *invocation) error {
	blocks, err := units.ParseCount(cmp.Or(in.Args().First(), "1"), 1, demo.MaxMine)
	if err != nil {
		return usageError{err}
	}
	outcome, err := in.orderDemo(demo.Order{Blocks: int(blocks)})
	if err != nil {
		return err
	}
	return show(in, outcome, func() { in.printf("Mined to block %s.", units.Count(outcome.Height)) })
}

func (in *invocation) orderDemo(order demo.Order) (demo.Outcome, error) {
	dir, err := in.node.Dir()
	if err != nil {
		return demo.Outcome{}, err
	}
	ctx, stop := untilInterrupted()
	defer stop()
	return demo.Send(ctx, filepath.Dir(dir), order)
}
