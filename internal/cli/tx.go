package cli

import (
	"cmp"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/text/units"
)

func txCommand() *cli.Command {
	return &cli.Command{
		Name:      "tx",
		ArgsUsage: "TXID",
		Usage:     "show a wallet's transaction in full, and what became of it",
		Description: readsOffline + `

Shows its inputs, outputs, fee and raw bytes. The amount of a stranger's input is not
known, so neither is the fee of most payments to you. The raw bytes have their witness
only if this node broadcast the transaction.`,
		Flags: flagsOf(walletSetting),
		Action: action(func(in *invocation) error {
			tx, err := readLedger(in, func(b api.Backend, wallet string) (spvnode.TxDetail, error) {
				return b.Tx(wallet, in.txid())
			})
			if err != nil {
				return err
			}
			return show(in, tx, func() { printTx(in.out, tx) })
		}),
	}
}

func printTx(out *printer, tx spvnode.TxDetail) {
	fee := "not known"
	if tx.Fee != nil {
		fee = units.Count(*tx.Fee) + " sat"
	}
	facts := [][]string{
		{"Transaction", tx.TxID},
		{"Status", string(tx.Status) + ": " + describeTxState(tx.Transaction)},
		{"Time", formatTime(tx.Time)},
		{"Amount", units.SignedBTC(tx.Net) + " BTC"},
		{"Fee", fee},
	}
	if tx.Label != "" {
		facts = append(facts, []string{"Label", tx.Label})
	}
	out.printTable(facts)
	out.printf("")

	rows := [][]string{{"", amountCell("BTC"), "ADDRESS OR COIN", "WHOSE", "LABEL"}}
	for _, input := range tx.Inputs {
		rows = append(rows, txOutputRow("Input", input))
	}
	for _, output := range tx.Outputs {
		rows = append(rows, txOutputRow(fmt.Sprint("Output ", output.Vout), output))
	}
	out.printTable(rows)
	out.printf("")
	out.printf("%s", tx.Hex)
}

func txOutputRow(name string, out spvnode.TxOutput) []string {
	if out.Value == nil {
		return []string{name, amountCell("?"), fmt.Sprintf("%s:%d", out.TxID, out.Vout), "", out.Label}
	}
	var whose string
	if out.Mine {
		whose = "wallet " + out.Wallet
	}
	if out.Change {
		whose += ", change"
	}
	return []string{name, amountCell(units.BTC(*out.Value)), addressCell(out.Address, out.Script), whose, out.Label}
}

// describeTxState says what became of a transaction.
func describeTxState(t spvnode.Transaction) string {
	if t.Ancestor != "" {
		return "it builds on " + t.Ancestor + ", which " + describeCause(t)
	}
	return "it " + describeCause(t)
}

func describeCause(t spvnode.Transaction) string {
	const stillValid = "; it is still valid, so it may yet be mined"
	switch t.State {
	case spvnode.TxConfirmed:
		depth := units.Plural(int(t.Confirmations), "confirmation")
		return "is in block " + heightCell(t.Height, "") + ", with " + depth
	case spvnode.TxInMempool:
		return "is in a peer's mempool"
	case spvnode.TxSending:
		return "is being sent, and no peer is known to hold it yet"
	case spvnode.TxUnverified:
		return "lost its block, or its parent's, in a reorg, and no peer has shown it since"
	case spvnode.TxRefused:
		return "was refused by peers (" + cmp.Or(t.Reason, "they gave no reason") + ")" + stillValid
	case spvnode.TxDropped:
		return "is in the mempool of no peer that was asked" + stillValid
	case spvnode.TxExpired:
		return "was held by no peer for two weeks, and is no longer sent" + stillValid
	case spvnode.TxReplaced:
		return "was replaced by " + t.LostTo + ", which is not confirmed yet"
	case spvnode.TxConflicted:
		if t.LostTo == "" {
			return "is the coinbase of a block that a reorg undid"
		}
		return "lost to " + t.LostTo + ", which is confirmed"
	}
	return "is " + string(t.State)
}

func abandonCommand() *cli.Command {
	return &cli.Command{
		Name:      "abandon",
		ArgsUsage: "TXID",
		Usage:     "forget an unconfirmed transaction and those that build on it, and stop sending them",
		Description: `This cancels nothing: whoever has seen the transaction may still have it mined, and then it
comes back into the ledger. To retry a payment that peers refused, use "bump", and to call one
off, "bump --cancel".`,
		Action: action(abandon),
	}
}

type abandonResult struct {
	Abandoned   string   `json:"abandoned"`
	Descendants []string `json:"descendants,omitempty"`
}

func abandon(in *invocation) error {
	result, err := withBackend(in, func(b backend) (abandonResult, error) {
		txid := in.txid()
		tx, _ := b.Tx("", txid) // Abandon says what is wrong with it
		return abandonResult{Abandoned: txid, Descendants: tx.Descendants}, b.Abandon(txid)
	})
	if err != nil {
		return err
	}
	return show(in, result, func() {
		in.out.printf("Abandoned %s. If a peer has it, it may still be mined.", result.Abandoned)
		for _, txid := range result.Descendants {
			in.out.printf("Abandoned %s too, which builds on it.", txid)
		}
	})
}
