package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/units"
)

func blockCommand() *cli.Command {
	const timeoutUsage = "give up after this `TIME` without progress (default: 30s with --connect, else 2m)"
	return &cli.Command{
		Name:      "block",
		ArgsUsage: "HEIGHT|HASH",
		Usage:     "fetch a block from peers, and check it",
		Description: `The block must be on the best chain. Its transactions and their witnesses are checked
against its header. A running daemon fetches it; without one, this command connects to
peers, and first takes the headers that it lacks. The peer sees which block is asked for.

With --hex or --json the whole block is printed, and otherwise a summary.`,
		Flags:  append(connectionFlags(timeoutUsage), &cli.BoolFlag{Name: "hex", Usage: "print only the block, in hex"}),
		Action: action(showBlock),
	}
}

// A blockFinder returns the header of the block that the user named.
type blockFinder func(context.Context, api.Backend) (spvnode.BlockHeader, error)

func parseBlockName(text string) (blockFinder, error) {
	if len(text) == chainhash.MaxHashStringSize {
		hash, err := api.ParseBlockHash(text)
		if err != nil {
			return nil, usagef("%w", err)
		}
		return func(ctx context.Context, b api.Backend) (spvnode.BlockHeader, error) { return b.HeaderOf(ctx, hash) }, nil
	}
	height, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return nil, usagef("%.80q is neither a height nor a block hash of 64 hex digits", text)
	}
	return func(ctx context.Context, b api.Backend) (spvnode.BlockHeader, error) {
		return b.HeaderAt(ctx, int32(height))
	}, nil
}

type fetchedBlock struct {
	header spvnode.BlockHeader
	block  *wire.MsgBlock
}

func showBlock(in *invocation) error {
	find, err := parseBlockName(strings.TrimFunc(in.Args().First(), isFiller))
	if err != nil {
		return err
	}
	ctx, stop := untilInterrupted()
	defer stop()
	fetched, err := withBackend(in, func(b backend) (fetchedBlock, error) {
		if b.local == nil {
			in.warnOfIgnoredFlags()
			return in.fetchBlock(ctx, b, find)
		}
		running, finish := in.follow(ctx, b.local)
		fetched, err := in.fetchBlock(running, b, find)
		return fetched, cmp.Or(finish(), err)
	})
	if ctx.Err() != nil {
		return errInterrupted
	}
	if err != nil {
		return err
	}
	raw, err := api.NewRawBlock(fetched.header, fetched.block)
	if err != nil {
		return err
	}
	return show(in, raw, func() {
		if in.Bool("hex") {
			in.out.printf("%x", []byte(raw.Hex))
		} else {
			printBlock(in.out, fetched)
		}
	})
}

// fetchBlock gives up once the node has stood still for the timeout.
func (in *invocation) fetchBlock(ctx context.Context, b backend, find blockFinder) (fetchedBlock, error) {
	var watching sync.WaitGroup
	defer watching.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watching.Go(func() { cancel(in.awaitStandstill(ctx, b)) })

	var fetched fetchedBlock
	var err error
	fetched.header, err = find(ctx, b)
	if err == nil {
		fetched.block, err = b.Block(ctx, fetched.header.Hash)
	}
	if err != nil && ctx.Err() != nil {
		return fetched, context.Cause(ctx)
	}
	return fetched, err
}

// awaitStandstill returns why it stopped waiting.
func (in *invocation) awaitStandstill(ctx context.Context, b backend) error {
	watchdog := in.newWatchdog()
	for {
		if err := pause(ctx); err != nil {
			return err
		}
		status, err := b.Status()
		if err != nil {
			return err
		}
		if watchdog.expired(status) {
			cause := errors.New(cmp.Or(status.Problem, "no peer has sent the block"))
			return fmt.Errorf("no progress for %v: %w", watchdog.limit, cause)
		}
	}
}

func printBlock(out *printer, fetched fetchedBlock) {
	header := fetched.header
	out.printTable([][]string{
		{"Block", header.Hash.String()},
		{"Height", strconv.Itoa(int(header.Height))},
		{"Previous", header.PrevBlock.String()},
		{"Time", formatTime(header.Timestamp)},
		{"Transactions", units.Count(len(fetched.block.Transactions))},
		{"Size", units.Count(fetched.block.SerializeSize()) + " bytes"},
	})
}
