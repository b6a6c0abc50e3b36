package cli

import (
	"errors"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/internal/cli/filtercmd"
)

// filterCommand gives package filtercmd's commands the signals and exit codes of the rest.
func filterCommand() *cli.Command {
	command := filtercmd.Command()
	for _, sub := range command.Subcommands {
		run := sub.Action
		sub.Action = func(c *cli.Context) error {
			ctx, stop := untilInterrupted()
			defer stop()
			c.Context = ctx
			err := run(c)
			if coded, ok := errors.AsType[cli.ExitCoder](err); ok && coded.ExitCode() == exitUsage {
				return usageError{err}
			}
			if err != nil && ctx.Err() != nil {
				return errInterrupted
			}
			return err
		}
	}
	return command
}
