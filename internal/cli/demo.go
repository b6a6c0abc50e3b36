package cli

import (
	"cmp"
	"errors"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/internal/cli/demo"
)

func demoCommand() *cli.Command {
	return &cli.Command{
		Name:  "demo",
		Usage: "see it work: sync a wallet on a private test network",
		Description: `Starts a real btcd on loopback, mines a busy chain, syncs a wallet, and compares the
bytes of each mode. It works in a temporary folder, and leaves your data alone.
It needs the go command, or btcd on PATH.`,
		Flags: []cli.Flag{
			textFlag("blocks", "mine `N` blocks (default: 200)"),
			textFlag("txs", "put `N` transactions in each (default: 500)"),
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
	result, err := demo.Run(ctx, demo.Options{Blocks: int(blocks), Txs: int(txs), Step: in.console.line, Log: in.node.Log})
	if err != nil && ctx.Err() != nil {
		return errors.New("interrupted: btcd is stopped and the demo's files are deleted")
	} else if err != nil {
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
