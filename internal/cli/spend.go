package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/spend"
)

// maxRecipientsFile is far more than the recipients that fit in a transaction.
const maxRecipientsFile = 4 << 20

func spendCommand() *cli.Command {
	const rateUsage = "pay `SAT_PER_VB` satoshis for each virtual byte, from 0.1 (default: the estimate)"
	flags := []cli.Flag{
		textFlag("from-file", "read the recipients from this `CSV` file, or - for standard input"),
		&cli.GenericFlag{
			Name:  "coin",
			Usage: "spend the coin `TXID:INDEX` and no unnamed one; repeat for more",
			Value: new(valueList),
		},
	}
	return &cli.Command{
		Name:      "spend",
		ArgsUsage: "[ADDRESS [AMOUNT]]...",
		Usage:     "build a payment as a PSBT, for a hardware or offline signer",
		Description: `An AMOUNT names its unit: 100000sat, 0.001btc, or all for everything that is left after
the fee. A bitcoin: URI can stand for the ADDRESS, and for the AMOUNT if it has one.

A file of recipients has an address, an amount and perhaps a label on each line. A heading
such as address,amount_sat,label gives the order of the columns and the unit of bare numbers.
Nothing is built unless every line is right.

Nothing is sent: sign the PSBT elsewhere and give the result to "spvnode broadcast". Until
then it is listed by "spvnode drafts", and later drafts keep off its coins where they can.
With --fee-rate no peer is needed. Without it, the rate is the normal one of "spvnode fees".`,
		Flags:  append(flags, draftFlags(rateUsage)...),
		Action: action(draftSpend),
	}
}

func draftSpend(in *invocation) error {
	recipients, err := in.recipients()
	if err != nil {
		return err
	}
	var request spvnode.SpendRequest
	for _, r := range recipients {
		request.Payments = append(request.Payments, spvnode.Payment{
			Address: r.To,
			Value:   r.Value,
			All:     r.All,
			Label:   r.Label,
		})
	}
	if in.IsSet("coin") {
		request.Coins = strings.Split(in.String("coin"), ",")
	}
	return in.draft(func(ctx context.Context, b backend, options spvnode.SpendOptions) (spvnode.PSBT, error) {
		request.SpendOptions = options
		return b.DraftSpend(ctx, request)
	})
}

// recipients reads them from the arguments or the file, and checks them before any peer
// is contacted.
func (in *invocation) recipients() ([]spend.Recipient, error) {
	params, err := in.node.Params()
	if err != nil {
		return nil, err
	}
	switch {
	case in.IsSet("from-file") && in.NArg() > 0:
		return nil, usagef("give the recipients as arguments or with --from-file, and not both")
	case in.IsSet("from-file"):
		return in.readRecipients(in.String("from-file"), params)
	case in.NArg() == 0:
		return nil, usagef("missing argument ADDRESS")
	}

	var recipients []spend.Recipient
	args := joinUnits(in.Args().Slice())
	for len(args) > 0 {
		number := len(recipients) + 1
		r := spend.Recipient{To: args[0]}
		args = args[1:]
		if _, err := spend.ParsePayee(r.To, params); err != nil {
			return nil, fmt.Errorf("recipient %d: %w", number, err)
		}
		switch {
		case spend.IsURI(r.To) && (len(args) == 0 || !looksLikeAmount(args[0])):
		case len(args) == 0:
			return nil, usagef("missing argument AMOUNT, such as 100000sat, 0.001btc or all")
		default:
			if err := r.ParseAmount(args[0]); err != nil {
				return nil, usageError{err}
			}
			args = args[1:]
		}
		if _, err := r.Payment(params); err != nil {
			return nil, fmt.Errorf("recipient %d: %w", number, err)
		}
		recipients = append(recipients, r)
	}
	return recipients, nil
}

// joinUnits makes one argument of an amount and the unit after it, as in 0.001 btc.
func joinUnits(args []string) []string {
	units := []string{"btc", "sat", "sats", "satoshi", "satoshis"}
	var joined []string
	for i, arg := range args {
		if i > 0 && looksLikeAmount(args[i-1]) && slices.Contains(units, strings.ToLower(arg)) {
			joined[len(joined)-1] += " " + arg
		} else {
			joined = append(joined, arg)
		}
	}
	return joined
}

// looksLikeAmount tells an amount from a recipient.
func looksLikeAmount(arg string) bool {
	return len(arg) < shortestAddress && !spend.IsURI(arg)
}

func (in *invocation) readRecipients(name string, params *chaincfg.Params) ([]spend.Recipient, error) {
	data, err := in.inputs.readAll(name, maxRecipientsFile)
	if err != nil {
		return nil, err
	}
	return spend.ReadRecipients(decodeText(data), params)
}

func bumpCommand() *cli.Command {
	flags := []cli.Flag{
		boolFlag("cancel", "send the money back to the wallet, in place of the payment"),
		boolFlag("child", "build a child even if the transaction can be replaced"),
		textFlag("take-from", "take the added fee from the payment to `ADDRESS`, as after spending all"),
	}
	const rateUsage = "raise the rate to `SAT_PER_VB` (default: the estimate, and at least 5 more for a replacement)"
	return &cli.Command{
		Name:      "bump",
		ArgsUsage: "TXID",
		Usage:     "build a PSBT that speeds up or cancels an unconfirmed transaction",
		Description: `The wallet's own transaction is replaced by one with the same payments and labels, and a
higher fee that comes from the change. That is also the safe way to retry a payment that was
refused or abandoned, since only one of the two can be mined. A payment from someone else gets
a child that spends it to a change address, and pays enough for both.

With --cancel the replacement pays nobody. The payment is cancelled only once that is mined.

Sign and broadcast the PSBT as after "spend".`,
		Flags:  append(flags, draftFlags(rateUsage)...),
		Action: action(draftBump),
	}
}

func draftBump(in *invocation) error {
	request := spvnode.BumpRequest{
		TxID:     in.txid(),
		Child:    in.Bool("child"),
		TakeFrom: in.String("take-from"),
		Cancel:   in.Bool("cancel"),
	}
	if request.Cancel && (request.Child || in.IsSet("take-from")) {
		return usagef("--cancel goes with neither --child nor --take-from")
	}
	return in.draft(func(ctx context.Context, b backend, options spvnode.SpendOptions) (spvnode.PSBT, error) {
		request.SpendOptions = options
		return b.DraftBump(ctx, request)
	})
}
