// Package filtercmd is the "spvnode filter" command: the bloom package's
// planner, kinds and operations, on files and pipes.
//
// It reads and writes through the [cli.App]'s Reader, Writer and ErrWriter.
// Wrong usage that parsing the flags does not catch comes back as a
// [cli.ExitCoder] with code 2.
package filtercmd

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/internal/text/units"
)

// stream is the file name that stands for standard input or output.
const stream = "-"

// maxItems is past what any kind can hold.
const maxItems = 1_000_000_000_000

// Command returns the command and its subcommands.
func Command() *cli.Command {
	return &cli.Command{
		Name:  "filter",
		Usage: "choose, build, change, query and combine Bloom filters and their relatives",
		Subcommands: []*cli.Command{
			planCommand(), buildCommand(), addCommand(), removeCommand(),
			queryCommand(), inspectCommand(), mergeCommand(), foldCommand(),
		},
	}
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

func boolFlag(name, usage string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: usage, DisableDefaultText: true}
}

// A count is the value of a flag that takes a whole number from 1 to most.
// An IntFlag would refuse 1,000,000 and 1e6, and read 0100 as 64.
type count struct{ n, most int64 }

func (c *count) String() string {
	if c.n == 0 {
		return ""
	}
	return strconv.FormatInt(c.n, 10)
}

func (c *count) Set(text string) (err error) {
	c.n, err = units.ParseCount(text, 1, c.most)
	return err
}

// countFlag makes a flag for [cli.Context.Int] to read. A fallback of 0 is none.
func countFlag(name, usage string, fallback, most int64) cli.Flag {
	return &cli.GenericFlag{Name: name, Usage: usage, Value: &count{n: fallback, most: most}}
}

func jsonFlag() cli.Flag { return boolFlag("json", "print the result as one JSON value") }

func hexFlag() cli.Flag {
	return boolFlag("hex", "keys are in hex, and stand for their bytes")
}

func rateFlag() cli.Flag {
	return &cli.Float64Flag{Name: "fp", Value: 0.01, Usage: "false-positive `RATE`, between 0 and 1"}
}

// A size is the value of a flag that takes a number of bytes.
type size int64

func (s *size) String() string {
	if *s == 0 {
		return ""
	}
	return strconv.FormatInt(int64(*s), 10)
}

func (s *size) Set(text string) error {
	bytes, err := units.ParseSize(text)
	if err == nil && bytes == 0 {
		err = errors.New("no filter fits in 0 bytes")
	}
	*s = size(bytes)
	return err
}

// maxSizeFlag makes a flag for [cli.Context.Int64] to read. It is 0 unless given.
func maxSizeFlag(usage string) cli.Flag {
	return &cli.GenericFlag{Name: "max-size", Usage: usage, Value: new(size)}
}

// readFlags adds to flags those of every command that reads a filter.
func readFlags(flags ...cli.Flag) []cli.Flag {
	return append(flags,
		boolFlag("salvage", "read a damaged or unreadable block as all ones: more false positives, no key lost"),
		maxSizeFlag("read a filter of up to this `SIZE` in memory, such as 2GiB (default: 64MiB, or 16 times its file)"))
}

func compressFlag() cli.Flag { return boolFlag("compress", "store sparse blocks in fewer bytes") }

func outputFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "out", Usage: "write the filter to `FILTER`, or to standard output with -"},
		compressFlag(),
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
