package cli

import (
	"context"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/units"
)

func spendCommand() *cli.Command {
	return &cli.Command{
		Name: "spend", ArgsUsage: "ADDRESS [AMOUNT] [ADDRESS AMOUNT]...",
		Usage: "build a payment as a PSBT, for a hardware or offline signer",
		Description: `An AMOUNT names its unit: 100000sat, 0.001btc, or all for everything that is left after
the fee. A bitcoin: URI can stand for the ADDRESS, and for the AMOUNT if it has one.

Nothing is sent: sign the PSBT elsewhere and give the result to "spvnode broadcast".
With --fee-rate no peer is needed. Without it, the rate is the normal one of "spvnode fees".`,
		Flags: append([]cli.Flag{
			&cli.GenericFlag{Name: "coin", Usage: "spend the coin `TXID:INDEX` and no unnamed one; repeat for more", Value: new(valueList)},
		}, draftFlags("pay `SAT_PER_VB` satoshis for each virtual byte (default: the estimate)")...),
		Action: action(func(in *invocation) error {
			payments, err := in.payments()
			if err != nil {
				return err
			}
			request := spvnode.SpendRequest{Payments: payments}
			if in.IsSet("coin") {
				request.Coins = strings.Split(in.String("coin"), ",")
			}
			return in.draft(func(ctx context.Context, b backend, options spvnode.SpendOptions) (spvnode.PSBT, error) {
				request.SpendOptions = options
				return b.DraftSpend(ctx, request)
			})
		}),
	}
}

func bumpCommand() *cli.Command {
	return &cli.Command{
		Name: "bump", ArgsUsage: "TXID",
		Usage: "build a PSBT that speeds up a pending transaction",
		Description: `The wallet's own transaction is replaced by one with the same payments and a higher fee,
which comes from the change. A payment from someone else gets a child that spends it to a
change address, and pays enough for both. Sign and broadcast the PSBT as after "spend".`,
		Flags: append([]cli.Flag{
			boolFlag("child", "build a child even if the transaction can be replaced"),
			textFlag("take-from", "take the added fee from the payment to `ADDRESS`, as after spending all"),
		}, draftFlags("raise the rate to `SAT_PER_VB` (default: the estimate, and at least 5 more for a replacement)")...),
		Action: action(func(in *invocation) error {
			return in.draft(func(ctx context.Context, b backend, options spvnode.SpendOptions) (spvnode.PSBT, error) {
				return b.DraftBump(ctx, spvnode.BumpRequest{TxID: in.txid(), Child: in.Bool("child"), TakeFrom: in.String("take-from"), SpendOptions: options})
			})
		}),
	}
}

func draftFlags(rateUsage string) []cli.Flag {
	flags := []cli.Flag{
		textFlag("fee-rate", rateUsage),
		textFlag("out", "write the PSBT to `FILE` in binary (default: base64 on standard output)"),
		textFlag("change-address", "send the change to `ADDRESS` (default: a fresh one of the change branch)"),
		textFlag("taproot-path", "pay for signing a taproot tree by this `PATH`: key, or a leaf's number (default: the costliest)"),
		boolFlag("allow-high-fee", "accept a rate over 1,000 sat/vB, or a large fee that exceeds the amount"),
	}
	flags = append(flags, flagsOf(walletSetting.described("spend from the wallet with this `NAME` (default: the only one, else default)"))...)
	return append(flags, connectionFlags(estimateTimeoutUsage)...)
}

// payments reads the arguments, and checks them before any peer is contacted.
func (in *invocation) payments() (payments []spvnode.Payment, err error) {
	params, err := in.node.Params()
	if err != nil {
		return nil, err
	}
	for args := in.Args().Slice(); len(args) > 0; {
		p := spvnode.Payment{Address: args[0]}
		if _, err := descriptor.Payee(p.Address, params); err != nil {
			return nil, fmt.Errorf("recipient %d: %w", len(payments)+1, err)
		}
		switch args = args[1:]; {
		case spend.IsURI(p.Address) && (len(args) == 0 || !looksLikeAmount(args[0])):
		case len(args) == 0:
			return nil, usagef("missing argument AMOUNT, such as 100000sat, 0.001btc or all")
		case strings.EqualFold(args[0], "all"):
			p.All, args = true, args[1:]
		default:
			if p.Value, err = units.ParseAmount(args[0]); err != nil {
				return nil, usageError{err}
			}
			args = args[1:]
		}
		if _, err := spend.NewPayment(p.Address, p.Value, p.All, params); err != nil {
			return nil, fmt.Errorf("recipient %d: %w", len(payments)+1, err)
		}
		payments = append(payments, p)
	}
	return payments, nil
}

// looksLikeAmount tells what follows a URI from the next recipient.
func looksLikeAmount(arg string) bool {
	const shortestAddress = 26
	return len(arg) < shortestAddress && !spend.IsURI(arg)
}

func parseFeeRate(text string) (float64, error) {
	rate, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(strings.ToLower(text), "sat/vb")), 64)
	if err != nil {
		return 0, fmt.Errorf("%.40q is not a number of satoshis for each virtual byte, such as 2 or 1.5", text)
	}
	_, err = fee.NewRate(rate)
	return rate, err
}

// draft builds a PSBT with the options that spend and bump share, and hands it out.
func (in *invocation) draft(build func(context.Context, backend, spvnode.SpendOptions) (spvnode.PSBT, error)) (err error) {
	options := spvnode.SpendOptions{
		Wallet: in.wallet, ChangeAddress: in.String("change-address"),
		TaprootPath: in.String("taproot-path"), AllowHighFee: in.Bool("allow-high-fee"),
	}
	if options.FeeRate, err = flagValue(in, "fee-rate", 0, parseFeeRate); err != nil {
		return err
	}
	if _, err = flagValue(in, "taproot-path", 0, spend.ParseTaprootPath); err != nil {
		return err
	}
	for _, name := range []string{"change-address", "take-from", "out"} {
		if in.IsSet(name) && strings.TrimSpace(in.String(name)) == "" {
			return usagef("--%s: the value is empty", name)
		}
	}
	file := in.String("out")
	if file == "-" {
		file = ""
	}
	if err := checkPSBTFile(file); err != nil {
		return err
	}
	needsEstimate := func(st spvnode.Status) bool { return options.FeeRate == 0 && st.Watches > 0 }
	psbt, err := withEstimate(in, needsEstimate, func(ctx context.Context, b backend) (spvnode.PSBT, error) { return build(ctx, b, options) })
	if err != nil {
		return err
	}
	if file != "" {
		if err := os.WriteFile(file, psbt.PSBT, 0o600); err != nil {
			return fmt.Errorf("cannot write the PSBT: %w", err)
		}
	}
	defer in.warnOfPSBT(psbt)
	return show(in, psbt, func() { in.printDraft(psbt, file) })
}

// checkPSBTFile makes sure, before anything is built, that writing to path
// can work and would destroy nothing but another PSBT.
func checkPSBTFile(path string) error {
	info, err := os.Stat(path)
	switch {
	case path == "":
	case err != nil:
		if folder, err := os.Stat(filepath.Dir(path)); err != nil || !folder.IsDir() {
			return usagef("--out: %.200q is not in a folder that exists", path)
		}
	case info.IsDir():
		return usagef("--out: %.200s is a folder: name a file", path)
	case info.Mode().IsRegular() && info.Size() > 0 && !strings.EqualFold(filepath.Ext(path), ".psbt"):
		if old, err := os.ReadFile(path); err != nil || !spend.IsPSBT(old) {
			return usagef("--out: %.200s exists and is not a PSBT: name another file", path)
		}
	}
	return nil
}

// printDraft leaves standard output to the PSBT alone, unless that went to a file.
func (in *invocation) printDraft(psbt spvnode.PSBT, file string) {
	say := in.printf
	if file == "" {
		say = in.console.notef
	}
	for _, line := range psbtLines(psbt) {
		say("%s", line)
	}
	if file == "" {
		in.printf("%s", base64.StdEncoding.EncodeToString(psbt.PSBT))
		return
	}
	say("Wrote %s. Sign it, then give the signed file to `spvnode broadcast`.", file)
}
