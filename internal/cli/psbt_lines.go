package cli

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/units"
)

// psbtLines says where the money comes from and where it goes.
func psbtLines(psbt spvnode.PSBT) []string {
	var lines []string
	for _, in := range psbt.Inputs {
		coin := fmt.Sprintf("%s:%d", in.TxID, in.Vout)
		owner := cmp.Or(inWallet(in.Wallet), " (not in a watched wallet)")
		lines = append(lines, amountLine("Spends", in.Value, coin+owner))
	}
	for _, out := range psbt.Outputs {
		if !out.Change {
			lines = append(lines, amountLine("Pays", &out.Value, describeOutput(out)))
		}
	}
	for _, out := range psbt.Outputs {
		if out.Change {
			lines = append(lines, amountLine("Change", &out.Value, describeOutput(out)))
		}
	}
	rate := ""
	if psbt.Fee != nil && psbt.VSize > 0 {
		rate = fmt.Sprintf("%s sat for %s vB, at %.2f sat/vB",
			units.Count(*psbt.Fee), units.Count(psbt.VSize), psbt.FeeRate)
	}
	lines = append(lines, amountLine("Fee", psbt.Fee, rate))

	if psbt.FeeSource != "" {
		lines = append(lines, "The rate is estimated from "+psbt.FeeSource+".")
	}
	if psbt.Parent != "" {
		lines = append(lines, "The fee also pays for its parent, "+psbt.Parent+".")
	} else if psbt.AncestorsFee > 0 {
		const format = "Of the fee, %s sat lifts the unconfirmed transactions that it spends from to the rate."
		lines = append(lines, fmt.Sprintf(format, units.Count(psbt.AncestorsFee)))
	}
	if psbt.Draft != "" && psbt.Label != "" {
		lines = append(lines, fmt.Sprintf("This is draft %s, labelled %.100q.", psbt.Draft, psbt.Label))
	} else if psbt.Draft != "" {
		lines = append(lines, fmt.Sprintf("This is draft %s.", psbt.Draft))
	}
	return lines
}

func amountLine(what string, value *int64, detail string) string {
	amount := "unknown"
	if value != nil {
		amount = units.BTC(*value) + " BTC"
	}
	return strings.TrimSpace(fmt.Sprintf("%-6s %17s  %s", what, amount, detail))
}

func describeOutput(out spvnode.PSBTOutput) string {
	text := "to " + cmp.Or(out.Address, "script "+out.Script) + inWallet(out.Wallet)
	if out.Label != "" {
		text += fmt.Sprintf(" %.100q", out.Label)
	}
	return text
}

func inWallet(name string) string {
	if name == "" {
		return ""
	}
	return fmt.Sprintf(" (wallet %s)", name)
}

func signatureLines(psbt spvnode.PSBT) []string {
	if psbt.Complete && len(psbt.Alerts) > 0 {
		return []string{"It is fully signed, but read the warnings before you send it."}
	}
	if psbt.Complete {
		return []string{"It is fully signed, and ready for `spvnode broadcast`."}
	}
	var lines []string
	for i, in := range psbt.Inputs {
		lines = append(lines, fmt.Sprintf("Input %d %s.", i, describeSigning(in)))
	}
	return lines
}

func describeSigning(in spvnode.PSBTInput) string {
	if in.Complete {
		return "is fully signed"
	}
	lack := "is not finished, and who must sign it is unknown"
	if in.Needed > 0 {
		lack = fmt.Sprintf("is missing %s, of %s", units.Plural(in.Needed, "signature"), strings.Join(in.Missing, " or "))
	}
	if len(in.Signed) == 0 {
		return lack
	}
	return "is signed by " + strings.Join(in.Signed, " and ") + ", and " + lack
}
