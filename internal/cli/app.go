package cli

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

// Exit codes.
const (
	exitOK = iota
	exitFailure
	exitUsage
)

// A usageError is a mistake in how the command was called.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func usagef(format string, a ...any) error { return usageError{fmt.Errorf(format, a...)} }

// Main runs the command with the arguments after its name, and returns the exit code.
func Main(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	app := newApp()
	app.Reader = stdin
	app.Writer = stdout
	app.ErrWriter = stderr
	root := commandTree(app)

	if len(args) == 0 {
		app.Writer = stderr
		_ = app.Run([]string{app.Name, "--help"})
		return exitUsage
	}
	command, err := dispatch(app, root, args)
	if err == nil {
		return exitOK
	}

	console := &console{w: stderr}
	console.line("spvnode: " + withoutSecrets(advice.Text(err), args, command))
	if errors.As(err, &usageError{}) {
		console.line("See `" + command.HelpName + " --help`.")
		return exitUsage
	}
	return exitFailure
}

// commandTree completes the app's commands, and returns them under one root.
func commandTree(app *cli.App) *cli.Command {
	app.Setup()
	root := &cli.Command{Name: app.Name, HelpName: app.Name, Flags: app.Flags, Subcommands: app.Commands}
	prepare(root)
	return root
}

// dispatch does what the arguments ask for, and returns the command that they name.
func dispatch(app *cli.App, root *cli.Command, args []string) (*cli.Command, error) {
	if args[0] == completeRequest {
		return root, complete(app.Writer, root, args[1:])
	}
	line, err := parseLine(root, args)
	if err != nil {
		return line.command, err
	}
	if line.version {
		return line.command, printVersion(app.Writer, line)
	}
	return line.command, app.Run(line.ordered())
}

func printVersion(w io.Writer, line commandLine) error {
	format := "spvnode %s\n"
	if slices.Contains(line.flags, flagUse{name: "json"}) {
		format = "{\"version\": %q}\n"
	}
	_, err := fmt.Fprintf(w, format, spvnode.Version)
	return err
}

func newApp() *cli.App {
	return &cli.App{
		Name:      "spvnode",
		HelpName:  "spvnode",
		Usage:     "follow a watch-only Bitcoin wallet without a full node",
		UsageText: "spvnode COMMAND [options] [arguments]",
		Description: `Start with "spvnode demo", or with a wallet of your own:

   spvnode watch add --birthday 2024-01-03 zpub...
   spvnode sync
   spvnode balance

Options may stand anywhere on the line. Those that show a variable can also be set
by it, or in ` + configName + ` in the data directory. "spvnode COMMAND --help" tells more.`,
		Commands: []*cli.Command{
			demoCommand(),
			watchCommand(),
			labelsCommand(),
			backupCommand(),
			restoreCommand(),

			syncCommand(),
			runCommand(),
			rescanCommand(),

			statusCommand(),
			balanceCommand(),
			utxosCommand(),
			historyCommand(),
			txCommand(),
			exportCommand(),
			walletsCommand(),

			addressCommand(),
			addressesCommand(),
			orderCommand(),
			waitCommand(),
			eventsCommand(),
			webhookCommand(),
			tokenCommand(),

			feesCommand(),
			spendCommand(),
			bumpCommand(),
			draftsCommand(),
			psbtCommand(),
			broadcastCommand(),
			abandonCommand(),
			freezeCommand(),
			unfreezeCommand(),

			blockCommand(),
			proofCommand(),
			bandwidthCommand(),
			privacyCommand(),

			filterCommand(),
			completionCommand(),
		},
		Flags:           append(globalFlags(), boolFlag("version", "print the version")),
		HideVersion:     true,
		HideHelpCommand: true,
		ExitErrHandler:  func(*cli.Context, error) {}, // Main reports, and main exits
		OnUsageError:    asUsageError,
	}
}

func globalFlags() []cli.Flag {
	flags := flagsOf(networkSetting, datadirSetting, verboseSetting)
	return append(flags, boolFlag("json", "print the result as one JSON value"))
}

// refusedValue matches package flag's words for a value that it could not set.
var refusedValue = lazy.Regexp(`^invalid (boolean )?value (".*") for (?:flag )?-([\w-]+): (.*)$`)

func asUsageError(_ *cli.Context, err error, _ bool) error {
	parts := refusedValue().FindStringSubmatch(err.Error())
	if parts == nil {
		return usageError{err}
	}
	isBoolean := parts[1] != ""
	value := parts[2]
	name := parts[3]
	reason := parts[4]
	switch {
	case isBoolean:
		return usagef("--%s: %.40s is neither true nor false", name, value)
	case reason == "parse error":
		return usagef("--%s: %.40s is not a number that it takes", name, value)
	default:
		return usagef("--%s: %s", name, reason)
	}
}

// prepare gives every command below parent what all have in common.
func prepare(parent *cli.Command) {
	for _, c := range parent.Subcommands {
		c.HelpName = parent.HelpName + " " + c.Name
		c.HideHelpCommand = true
		c.OnUsageError = asUsageError
		prepare(c)
		if isGroup(c) {
			c.UsageText = c.HelpName + " COMMAND [options] [arguments]"
			continue
		}
		if c.UsageText == "" {
			c.UsageText = c.HelpName + " [options]"
			if c.ArgsUsage != "" {
				c.UsageText += " " + c.ArgsUsage
			}
		}
		for _, global := range globalFlags() {
			if findFlag(c, global.Names()[0]) == nil {
				c.Flags = append(slices.Clip(c.Flags), global)
			}
		}
	}
}

// isGroup reports whether a command does nothing but hold others.
func isGroup(c *cli.Command) bool {
	return len(c.Subcommands) > 0 && c.Action == nil
}

func boolFlag(name, usage string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: usage, DisableDefaultText: true}
}

func textFlag(name, usage string) cli.Flag {
	return &cli.StringFlag{Name: name, Usage: usage}
}
