package cli

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/spend"
	"github.com/spvnode/spvnode/internal/spend/fee"
)

// draftFlags are those that spend and bump share.
func draftFlags(rateUsage string) []cli.Flag {
	flags := []cli.Flag{
		textFlag("fee-rate", rateUsage),
		textFlag("label", "label the transaction with `TEXT` once it is sent"),
		boolFlag("dry-run", "show the PSBT, but keep no draft of it"),
		textFlag("change-address", "send the change to `ADDRESS` (default: a fresh one of the change branch)"),
		textFlag("taproot-path", "pay for signing a taproot tree by this `PATH`: key, or a leaf's number "+
			"(default: the costliest)"),
		textFlag("timelock", "sign a miniscript by its path with older(`N`) or after(N), such as a recovery path"),
		boolFlag("allow-high-fee", "accept a rate over 1,000 sat/vB, an estimate over 100, "+
			"or a large fee that exceeds the amount"),
	}
	flags = append(flags, psbtOutputFlags()...)
	walletFlag := walletSetting.described("spend from the wallet with this `NAME` " +
		"(default: the only one, else default)")
	flags = append(flags, flagsOf(walletFlag)...)
	return append(flags, connectionFlags(estimateTimeoutUsage)...)
}

func parseFeeRate(text string) (float64, error) {
	number := strings.TrimSpace(strings.TrimSuffix(strings.ToLower(text), "sat/vb"))
	rate, err := strconv.ParseFloat(number, 64)
	// ParseFloat would read 0_5 as 5, and 05 may have lost its point.
	hasLeadingZero := len(number) > 1 && number[0] == '0' && number[1] != '.'
	if err != nil || hasLeadingZero || strings.Contains(number, "_") {
		return 0, fmt.Errorf("%.40q is not a number of satoshis for each virtual byte, such as 2 or 1.5", text)
	}
	_, err = fee.NewRate(rate)
	return rate, err
}

func (in *invocation) spendOptions() (spvnode.SpendOptions, error) {
	for _, name := range []string{"change-address", "take-from"} {
		if in.IsSet(name) && strings.TrimSpace(in.String(name)) == "" {
			return spvnode.SpendOptions{}, usagef("--%s: the value is empty", name)
		}
	}
	if _, err := flagValue(in, "taproot-path", 0, spend.ParseTaprootPath); err != nil {
		return spvnode.SpendOptions{}, err
	}
	if err := label.CheckText(in.String("label")); err != nil {
		return spvnode.SpendOptions{}, usagef("--label: %w", err)
	}
	rate, err := flagValue(in, "fee-rate", 0, parseFeeRate)
	if err != nil {
		return spvnode.SpendOptions{}, err
	}
	timelock, err := in.countFlag("timelock", 0, 1, math.MaxInt32)
	if err != nil {
		return spvnode.SpendOptions{}, err
	}
	return spvnode.SpendOptions{
		Wallet:        in.wallet,
		FeeRate:       rate,
		ChangeAddress: in.String("change-address"),
		TaprootPath:   strings.TrimSpace(in.String("taproot-path")),
		Timelock:      uint32(timelock),
		AllowHighFee:  in.Bool("allow-high-fee"),
		Label:         in.String("label"),
		DryRun:        in.Bool("dry-run"),
	}, nil
}

// draft builds a PSBT with the options that spend and bump share, and hands it out.
func (in *invocation) draft(build func(context.Context, backend, spvnode.SpendOptions) (spvnode.PSBT, error)) error {
	options, err := in.spendOptions()
	if err != nil {
		return err
	}
	file, err := in.outFile(nil)
	if err != nil {
		return err
	}
	needsEstimate := func(st spvnode.Status) bool { return options.FeeRate == 0 && st.Watches > 0 }
	psbt, err := withEstimate(in, needsEstimate, func(ctx context.Context, b backend) (spvnode.PSBT, error) {
		return build(ctx, b, options)
	})
	if err != nil {
		return err
	}

	lines := psbtLines(psbt)
	if options.DryRun {
		lines = append(lines, "This is a dry run: no draft was kept.")
	}
	if file != "" {
		lines = append(lines, fmt.Sprintf("Wrote %s. Sign it, then give the signed file to `spvnode broadcast`.", file))
	}
	return in.handOut(psbt, file, lines)
}
