package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/units"
)

// psbtStart is how every PSBT begins in base64.
const psbtStart = "cHNidP"

func psbtCommand() *cli.Command {
	return &cli.Command{
		Name:  "psbt",
		Usage: "read partially signed transactions",
		Subcommands: []*cli.Command{{
			Name: "show", ArgsUsage: "PSBT|FILE|-...",
			Usage: "say what a PSBT pays, to whom, the fee, and whose signatures are missing",
			Description: `A PSBT is base64, hex or a binary file. Several signed copies of one are shown merged.
Amounts, and which output is change, come from the ledger and not from the file. A PSBT
that disagrees with the ledger is refused.`,
			Action: action(showPSBT),
		}},
	}
}

func showPSBT(in *invocation) error {
	files, err := in.readBlobs()
	if err != nil {
		return err
	}
	psbt, err := withBackend(in, func(b backend) (spvnode.PSBT, error) {
		if status, err := b.Status(); err == nil {
			in.warnIfBehind(status)
		}
		return b.ExplainPSBT(files...)
	})
	if err != nil {
		return err
	}
	defer in.warnOfPSBT(psbt)
	return show(in, psbt, func() {
		for _, line := range append(psbtLines(psbt), signatureLines(psbt)...) {
			in.printf("%s", line)
		}
	})
}

// readBlobs reads every argument as a PSBT or a transaction.
func (in *invocation) readBlobs() (blobs [][]byte, err error) {
	for i, arg := range in.Args().Slice() {
		blob, err := in.readBlob(arg)
		if err != nil && in.NArg() > 1 {
			err = fmt.Errorf("argument %d: %w", i+1, err)
		}
		if err != nil {
			return nil, err
		}
		blobs = append(blobs, blob)
	}
	return blobs, nil
}

func (in *invocation) warnOfPSBT(psbt spvnode.PSBT) {
	_ = in.out.Flush() // so that warnings come last; it keeps its error
	for _, warning := range psbt.Warnings {
		in.console.warnf("%s", warning)
	}
}

// psbtLines says where the money comes from and where it goes.
func psbtLines(psbt spvnode.PSBT) (lines []string) {
	add := func(what string, value *int64, format string, a ...any) {
		amount := "unknown"
		if value != nil {
			amount = units.BTC(*value) + " BTC"
		}
		lines = append(lines, strings.TrimSpace(fmt.Sprintf("%-6s %17s  ", what, amount)+fmt.Sprintf(format, a...)))
	}
	for _, in := range psbt.Inputs {
		add("Spends", in.Value, "%s:%d%s", in.TxID, in.Vout, cmp.Or(inWallet(in.Wallet), " (not in a watched wallet)"))
	}
	for _, change := range []bool{false, true} {
		for _, out := range psbt.Outputs {
			to := cmp.Or(out.Address, "script "+out.Script) + inWallet(out.Wallet)
			if out.Label != "" {
				to += fmt.Sprintf(" %.100q", out.Label)
			}
			if change && out.Change {
				add("Change", &out.Value, "to %s", to)
			} else if !change && !out.Change {
				add("Pays", &out.Value, "to %s", to)
			}
		}
	}
	if psbt.Fee != nil && psbt.VSize > 0 {
		add("Fee", psbt.Fee, "%s sat for %s vB, at %.2f sat/vB", units.Count(*psbt.Fee), units.Count(psbt.VSize), psbt.FeeRate)
	} else {
		add("Fee", psbt.Fee, "")
	}
	if psbt.FeeSource != "" {
		lines = append(lines, "The rate is estimated from "+psbt.FeeSource+".")
	}
	if psbt.Parent != "" {
		lines = append(lines, "The fee also pays for its parent, "+psbt.Parent+".")
	}
	return lines
}

func inWallet(name string) string {
	if name == "" {
		return ""
	}
	return fmt.Sprintf(" (wallet %s)", name)
}

func signatureLines(psbt spvnode.PSBT) (lines []string) {
	if psbt.Complete {
		return []string{"It is fully signed, and ready for `spvnode broadcast`."}
	}
	for i, in := range psbt.Inputs {
		state := []string{"is not finished, and who must sign it is unknown"}
		if in.Complete {
			state[0] = "is fully signed"
		} else if in.Needed > 0 {
			state[0] = fmt.Sprintf("is missing %s, of %s", units.Plural(in.Needed, "signature"), strings.Join(in.Missing, " or "))
		}
		if len(in.Signed) > 0 && !in.Complete {
			state = slices.Insert(state, 0, "is signed by "+strings.Join(in.Signed, " and "))
		}
		lines = append(lines, fmt.Sprintf("Input %d %s.", i, strings.Join(state, ", and ")))
	}
	return lines
}
