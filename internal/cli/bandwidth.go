package cli

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/cli/bandwidth"
	"github.com/spvnode/spvnode/internal/text/units"
)

func bandwidthCommand() *cli.Command {
	return &cli.Command{
		Name:  "bandwidth",
		Usage: "sync the wallet in each mode, and compare the bytes",
		Description: `Each sync starts from nothing in a scratch store; the ledger is left alone. Full mode
downloads every block since the birthday. The peer sees a bloom filter for each rate.

False positives are transactions (bloom) or blocks (compact) that matched by chance,
and follow-ons are later spends of their outputs. The saving is full mode's bytes
received over the mode's own. Ledgers that differ are an error.

   spvnode bandwidth --connect 127.0.0.1 --fp 0.001,0.00001 --svg bytes.svg`,
		Flags: slices.Concat(flagsOf(connectSetting), []cli.Flag{
			&cli.GenericFlag{
				Name:  "mode",
				Usage: "the `MODES` to measure, with commas between them (default: full,compact,bloom)",
				Value: new(valueList),
			},
			&cli.GenericFlag{
				Name:  "fp",
				Usage: "bloom's false-positive `RATES`, with commas between them (default: 0.001,0.0001,0.00001)",
				Value: new(valueList),
			},
			textFlag("svg", "also draw a chart into `FILE`"),
		}, flagsOf(crossCheckSetting, timeoutSetting, proxySetting, dnsSetting)),
		Action: action(compareBandwidth),
	}
}

// listOf makes a parser of values with commas between them, which drops repeats.
func listOf[T comparable](parse func(string) (T, error)) func(string) ([]T, error) {
	return func(text string) (values []T, err error) {
		for part := range strings.SplitSeq(text, ",") {
			value, err := parse(strings.TrimSpace(part))
			if err != nil {
				return nil, err
			}
			if !slices.Contains(values, value) {
				values = append(values, value)
			}
		}
		return values, nil
	}
}

func (in *invocation) bandwidthPlan() (plan bandwidth.Plan, err error) {
	plan.Options = in.sync
	plan.Starting = func(name string) { in.console.notef("Measuring %s...", name) }
	if plan.Modes, err = flagValue(in, "mode", nil, listOf(parseMode)); err != nil {
		return plan, err
	}
	if plan.Rates, err = flagValue(in, "fp", []float64{0.001, 0.0001, 0.00001}, listOf(parseRate)); err != nil {
		return plan, err
	}
	if slices.Contains(plan.Modes, spvnode.Auto) {
		return plan, usagef("--mode: auto is one of the others: use full, compact or bloom")
	}
	if len(in.sync.Connect) == 0 {
		return plan, usagef("name the peer to measure against with --connect")
	}
	// Checked now, so that a typo does not waste the measurement.
	if in.IsSet("svg") {
		path := in.String("svg")
		folder, err := os.Stat(filepath.Dir(path))
		if err != nil || !folder.IsDir() || path == "" {
			return plan, usagef("--svg: %q is not a file in a folder that exists", path)
		}
	}
	return plan, nil
}

func compareBandwidth(in *invocation) error {
	plan, err := in.bandwidthPlan()
	if err != nil {
		return err
	}
	ctx, stop := untilInterrupted()
	defer stop()
	report, err := withBackend(in, func(b backend) (bandwidth.Report, error) {
		return bandwidth.Compare(ctx, b, plan)
	})
	if err != nil && ctx.Err() != nil {
		return errInterrupted
	}
	if err != nil {
		return err
	}
	// The chart comes first, as printing into a closed pipe ends the process.
	var chartErr error
	if in.IsSet("svg") {
		chartErr = writeChart(in.String("svg"), report)
	}
	printErr := show(in, report, func() { printBandwidth(in.out, report) })
	return cmp.Or(report.Err(), printErr, chartErr)
}

func writeChart(path string, report bandwidth.Report) error {
	var svg bytes.Buffer
	if err := report.WriteSVG(&svg); err != nil {
		return err
	}
	if err := os.WriteFile(path, svg.Bytes(), 0o666); err != nil {
		return fmt.Errorf("cannot write the chart: %w", err)
	}
	return nil
}

func printBandwidth(out *printer, report bandwidth.Report) {
	out.printTable(report.Table())
	for _, skip := range report.Skipped {
		out.printf("Skipped %s: %s", skip.Mode, skip.Reason)
	}
	if report.Agree && len(report.Runs) > 1 {
		first := report.Runs[0]
		out.printf("All %d ledgers agree: %s and %s BTC.",
			len(report.Runs), units.Plural(first.Transactions, "transaction"), units.BTC(first.Confirmed))
	}
}
