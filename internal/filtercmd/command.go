// Package filtercmd is the "spvnode filter" command: the bloom package's
// planner, kinds and operations, on files and pipes.
//
// It reads and writes through the [cli.App]'s Reader, Writer and ErrWriter.
// Wrong usage comes back as a [cli.ExitCoder] with code 2.
package filtercmd

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
)

// stream is the file name that stands for standard input or output.
const stream = "-"

// Command returns the command and its subcommands.
func Command() *cli.Command {
	command := &cli.Command{
		Name:  "filter",
		Usage: "size, build, query and combine Bloom filters and their relatives",
		Subcommands: []*cli.Command{
			planCommand(), buildCommand(), queryCommand(), inspectCommand(), mergeCommand(), foldCommand(),
		},
		Action: func(c *cli.Context) error {
			const choices = "plan, build, query, inspect, merge or fold"
			if c.NArg() > 0 {
				return usage("filter has no command %q; choose %s", c.Args().First(), choices)
			}
			return usage("filter needs a command: %s", choices)
		},
	}
	for _, each := range append([]*cli.Command{command}, command.Subcommands...) {
		each.HideHelpCommand = true // a file may be named "help"
		each.OnUsageError = func(c *cli.Context, err error, _ bool) error {
			return usage("%v; see %s --help", err, c.Command.HelpName)
		}
	}
	return command
}

func usage(format string, args ...any) error { return cli.Exit(fmt.Sprintf(format, args...), 2) }

func warn(c *cli.Context, format string, args ...any) {
	fmt.Fprintf(c.App.ErrWriter, "warning: "+format+"\n", args...)
}

// checkArgs checks the number of arguments, and that standard input is named
// at most once among them and the extra files.
func checkArgs(c *cli.Context, least, most int, extraFiles ...string) error {
	if c.NArg() < least || c.NArg() > most {
		return usage("usage: %s", strings.TrimSpace(c.Command.HelpName+" [flags] "+c.Command.ArgsUsage))
	}
	streams := 0
	for _, name := range append(extraFiles, c.Args().Slice()...) {
		if name == stream {
			streams++
		}
	}
	if streams > 1 {
		return usage("only one input can be standard input (-); put the others in files")
	}
	return nil
}

func jsonFlag() cli.Flag { return &cli.BoolFlag{Name: "json", Usage: "print the result as JSON"} }

func hexFlag() cli.Flag {
	return &cli.BoolFlag{Name: "hex", Usage: "keys are in hex, and stand for their bytes"}
}

func rateFlag() cli.Flag {
	return &cli.Float64Flag{Name: "fp", Value: 0.01, Usage: "false-positive `RATE`, between 0 and 1"}
}

func salvageFlag() cli.Flag {
	return &cli.BoolFlag{Name: "salvage", Usage: "read a damaged block as all ones: more false positives, no key lost"}
}

func outputFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "out", Usage: "write the filter to `FILTER`, or to standard output with -"},
		&cli.BoolFlag{Name: "compress", Usage: "store sparse blocks in fewer bytes"},
		jsonFlag(),
	}
}

func checkRates(c *cli.Context, flags ...string) error {
	for _, flag := range flags {
		if rate := c.Float64(flag); !(rate > 0 && rate < 1) {
			return usage("--%s %v is not a rate between 0 and 1; for 1%% write 0.01", flag, rate)
		}
	}
	return nil
}

// printResult prints result as JSON if that was asked for, and else as text.
func printResult(c *cli.Context, result fmt.Stringer) error {
	if c.Bool("json") {
		return json.NewEncoder(c.App.Writer).Encode(result)
	}
	_, err := fmt.Fprint(c.App.Writer, result)
	return err
}
