package cli

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/spend/psbtfile"
)

const psbtForms = `A PSBT, of version 0 or 2, is given as base64, hex, a binary file, or the scanned text of
an animated QR code (UR) with one frame to a line.`

func psbtCommand() *cli.Command {
	show := &cli.Command{
		Name:      "show",
		ArgsUsage: "PSBT|FILE|-...",
		Usage:     "say what a PSBT pays, to whom, the fee, and whose signatures are missing",
		Description: psbtForms + ` Several signed copies of one are
shown merged. Amounts, and which output is change, come from the ledger and not from the
file. A PSBT that disagrees with the ledger is refused.`,
		Action: action(showPSBT),
	}
	combine := &cli.Command{
		Name:      "combine",
		ArgsUsage: "PSBT|FILE|-...",
		Usage:     "merge signed copies of a PSBT into one, without sending it",
		Description: psbtForms + ` The result is of version 0, and
has all that the copies have but for signatures that are invalid. With one PSBT this only
changes its form, for example to a QR code for the next cosigner.`,
		Flags:  psbtOutputFlags(),
		Action: action(combinePSBT),
	}
	finalize := &cli.Command{
		Name:      "finalize",
		Aliases:   []string{"finalise"},
		ArgsUsage: "PSBT|FILE|-...",
		Usage:     "print the finished transaction in hex, without sending it",
		Description: `This merges and checks signed copies as "spvnode broadcast" does, and stores nothing. Use it
to send the transaction later, or some other way.`,
		Flags:  []cli.Flag{allowAbsurdFeeFlag()},
		Action: action(finalizePSBT),
	}
	return &cli.Command{
		Name:        "psbt",
		Usage:       "read, combine and finalise partially signed transactions",
		Subcommands: []*cli.Command{show, combine, finalize},
	}
}

func allowAbsurdFeeFlag() cli.Flag {
	return boolFlag("allow-high-fee", "accept a fee over 10,000 sat/vB or 0.1 BTC")
}

func showPSBT(in *invocation) error {
	files, err := in.readSigned()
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
			in.out.printf("%s", line)
		}
	})
}

func combinePSBT(in *invocation) error {
	files, err := in.readSigned()
	if err != nil {
		return err
	}
	out, err := in.outFile(files)
	if err != nil {
		return err
	}
	psbt, err := withBackend(in, func(b backend) (spvnode.PSBT, error) {
		return b.CombinePSBT(in.Context.Context, files...)
	})
	if err != nil {
		return err
	}
	lines := append(psbtLines(psbt), signatureLines(psbt)...)
	if out != "" {
		lines = append(lines, fmt.Sprintf("Wrote %s.", out))
	}
	return in.handOut(psbt, out, lines)
}

func finalizePSBT(in *invocation) error {
	request, err := in.sendRequest()
	if err != nil {
		return err
	}
	signed, err := withBackend(in, func(b backend) (spvnode.SignedTx, error) {
		return b.Finalize(in.Context.Context, request)
	})
	if err != nil {
		return err
	}
	defer in.warnOfPSBT(signed.PSBT)
	return show(in, signed, func() {
		for _, line := range psbtLines(signed.PSBT) {
			in.console.notef("%s", line)
		}
		in.out.printf("%s", signed.Hex)
	})
}

func (in *invocation) sendRequest() (spvnode.SendRequest, error) {
	request := spvnode.SendRequest{AllowHighFee: in.Bool("allow-high-fee")}
	files, err := in.readSigned()
	if len(files) == 1 && !psbtfile.IsPSBT(files[0]) {
		request.Tx = files[0]
	} else {
		request.PSBTs = files
	}
	return request, err
}

// readSigned reads every argument as a PSBT or a transaction. Those that are frames of
// a QR code are read together.
func (in *invocation) readSigned() ([][]byte, error) {
	var files [][]byte
	var frames []string
	for i, arg := range in.Args().Slice() {
		if strings.HasPrefix(strings.ToLower(arg), "ur:") {
			frames = append(frames, arg)
			continue
		}
		file, err := in.inputs.readBlob(arg)
		if err != nil && in.NArg() > 1 {
			err = fmt.Errorf("argument %d: %w", i+1, err)
		}
		if err != nil {
			return nil, err
		}
		files = append(files, file)
	}
	scanned, err := decodeUR(strings.Join(frames, "\n"))
	return append(files, scanned...), err
}
