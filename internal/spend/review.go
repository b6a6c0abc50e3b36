package spend

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/spend/drafts"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/spend/psbtfile"
	"github.com/spvnode/spvnode/internal/text/units"
)

// review tells how the transaction stands to the wallet's drafts and other payments.
func (in *inspection) review(s *Summary, building *drafts.Record) {
	id := psbtfile.UnsignedID(in.tx)
	draft := building
	if i := slices.IndexFunc(in.drafts, func(r drafts.Record) bool { return r.TxID == id }); i >= 0 && draft == nil {
		draft = &in.drafts[i]
	}
	var meantToReplace *chainhash.Hash
	if draft != nil {
		meantToReplace = draft.Replaces
		s.DraftID = draft.ID()
		s.Label = draft.Label
		for i := range min(len(draft.Outputs), len(s.Outputs)) {
			s.Outputs[i].Label = draft.Outputs[i].Label
		}
	}

	var rivals []*ledgerTx
	isKnown := false // the ledger has this very transaction
	for _, t := range in.rivalsOf(inputsOf(in.tx)) {
		if psbtfile.UnsignedID(t.MsgTx) == id {
			isKnown = true
		} else if !t.hasLost() {
			rivals = append(rivals, t)
		}
	}
	if in.warnOfSpentCoins(s, id) {
		return
	}
	if draft == nil && !isKnown {
		in.warnOfChangedDraft(s)
	}
	for _, rival := range rivals {
		in.warnOfReplacing(s, rival, meantToReplace != nil && *meantToReplace == rival.id)
	}
	if !isKnown {
		in.warnOfInvented(s, draft)
	}
	in.warnOfAbandoned(s)
	in.warnOfRepeats(s, draft)
	in.warnOfFrozenCoins(s)
}

// warnOfSpentCoins reports whether a block has spent a coin, in this transaction or another.
func (in *inspection) warnOfSpentCoins(s *Summary, unsignedID chainhash.Hash) (spent bool) {
	for i, op := range inputsOf(in.tx) {
		spender := in.txs[in.minedSpenders[op]]
		if spender == nil {
			continue
		}
		if psbtfile.UnsignedID(spender.MsgTx) != unsignedID {
			s.warnf("input %d was spent by transaction %s, so this one can never be mined", i, spender.id)
		}
		return true
	}
	return false
}

func (in *inspection) warnOfFrozenCoins(s *Summary) {
	for i, op := range inputsOf(in.tx) {
		isSentAlready := slices.ContainsFunc(in.spenders[op], (*ledgerTx).isPending)
		if in.coins[i].Watched && !isSentAlready && in.isFrozen(op, in.coins[i].Output.PkScript) {
			s.alertf("it spends the frozen coin %s", op)
		}
	}
}

// amountsByScript sums outputs.
func amountsByScript(outputs []*wire.TxOut) map[string]int64 {
	amounts := make(map[string]int64)
	for _, out := range outputs {
		amounts[string(out.PkScript)] += out.Value
	}
	return amounts
}

// recipient names a script's address, or else the script.
func (sn *snapshot) recipient(script []byte) string {
	if address := sn.address(script); address != "" {
		return address
	}
	return fmt.Sprintf("the script %.40x", script)
}

// listSome joins the first few of the parts.
func listSome(parts []string) string {
	const most = 3
	if len(parts) > most {
		parts = append(parts[:most:most], fmt.Sprintf("%s more", units.Count(len(parts)-most)))
	}
	return strings.Join(parts, ", and ")
}

// warnOfChangedDraft compares a transaction that is no draft with the latest draft that
// spends one of its coins.
func (in *inspection) warnOfChangedDraft(s *Summary) {
	inputs := setOf(inputsOf(in.tx))
	for _, draft := range slices.Backward(in.drafts) {
		if _, conflicts := draft.Shares(inputs); !conflicts {
			continue
		}
		if differences := in.differencesFrom(draft, s.Fee); len(differences) > 0 {
			s.alertf("this differs from draft %s, which spends the same coins: %s", draft.ID(), listSome(differences))
		}
		return
	}
}

// differencesFrom leaves out what moves no money, such as the order of outputs.
func (in *inspection) differencesFrom(draft drafts.Record, paid *int64) []string {
	drafted := make(map[string]int64)
	for _, out := range draft.Outputs {
		drafted[string(out.Script)] += out.Value
	}
	actual := amountsByScript(in.tx.TxOut)

	var differences []string
	for _, out := range in.tx.TxOut {
		before, wasPaid := drafted[string(out.PkScript)]
		now := actual[string(out.PkScript)]
		switch {
		case !wasPaid:
			differences = append(differences, fmt.Sprintf("it pays %s to %s, which the draft does not",
				sat(out.Value), in.recipient(out.PkScript)))
		case before != 0 && before != now:
			differences = append(differences, fmt.Sprintf("%s gets %s in place of %s",
				in.recipient(out.PkScript), sat(now), sat(before)))
		}
	}
	for _, out := range draft.Outputs {
		if _, isPaid := actual[string(out.Script)]; !isPaid {
			differences = append(differences, fmt.Sprintf("%s gets nothing", in.recipient(out.Script)))
		}
	}
	if paid != nil && draft.Fee != 0 && *paid != draft.Fee {
		differences = append(differences, fmt.Sprintf("its fee is %s in place of %s", sat(*paid), sat(draft.Fee)))
	}
	return differences
}

// warnOfReplacing tells of an unconfirmed rival, and of the payments that would go with it.
func (in *inspection) warnOfReplacing(s *Summary, rival *ledgerTx, meant bool) {
	if rival.isPending() {
		s.warnf("this replaces the pending transaction %s: only one of them can be mined", rival.id)
	} else {
		s.warnf("this replaces transaction %s, which %s: only one of them can be mined", rival.id, rival.fate())
	}

	kept := amountsByScript(in.tx.TxOut)
	for _, t := range in.withDescendants(rival) {
		payments := in.paymentsOf(t.MsgTx)
		owed := amountsByScript(payments)
		var losses []string
		for _, out := range payments {
			before := owed[string(out.PkScript)]
			now := kept[string(out.PkScript)]
			switch {
			case now == 0:
				losses = append(losses, fmt.Sprintf("cancels the payment of %s to %s",
					sat(out.Value), in.recipient(out.PkScript)))
			case now < before:
				losses = append(losses, fmt.Sprintf("lowers the payment to %s from %s to %s",
					in.recipient(out.PkScript), sat(before), sat(now)))
			}
		}
		switch {
		case len(losses) == 0:
		case meant && t == rival:
			s.warnf("this %s", listSome(losses))
		default:
			s.alertf("this %s, in transaction %s", listSome(losses), t.id)
		}
	}
}

// warnOfInvented tells if the transaction takes over the payments of one that a peer may have
// made up: signed, they become real. Its draft may be nil. One of spend has the user's own recipients.
func (in *inspection) warnOfInvented(s *Summary, draft *drafts.Record) {
	paid := amountsByScript(in.tx.TxOut)
	warn := func(original chainhash.Hash, payments []*wire.TxOut) {
		isBump := draft != nil && draft.Replaces != nil && *draft.Replaces == original
		if draft != nil && !isBump {
			return
		}
		var kept []string
		for _, out := range payments {
			if amount := paid[string(out.PkScript)]; amount > 0 {
				kept = append(kept, fmt.Sprintf("%s to %s", sat(amount), in.recipient(out.PkScript)))
			}
		}
		const doubt = "was not sent from here, and a peer can invent one"
		switch {
		case len(kept) > 0:
			s.alertf("transaction %s %s: go on only if you yourself meant to pay %s", original, doubt, listSome(kept))
		case isBump:
			s.warnf("transaction %s %s: if you did not make it, this fee may be wasted", original, doubt)
		}
	}

	for _, rival := range in.unproven {
		warn(rival.id, in.paymentsOf(rival.MsgTx))
	}
	inputs := setOf(inputsOf(in.tx))
	for _, abandoned := range in.abandoned {
		if _, conflicts := abandoned.Shares(inputs); conflicts && !abandoned.WasSentHere() {
			warn(abandoned.TxID, abandoned.Payments())
		}
	}
}

// warnOfAbandoned tells if the transaction is too cheap to replace one that peers may still hold.
func (in *inspection) warnOfAbandoned(s *Summary) {
	inputs := setOf(inputsOf(in.tx))
	for _, abandoned := range in.abandoned {
		_, conflicts := abandoned.Shares(inputs)
		if !conflicts || !abandoned.WasSentHere() || s.Fee == nil || s.VSize == 0 {
			continue
		}
		var replaced fee.Replaced
		replaced.Add(abandoned.Fee, abandoned.VSize)
		if least := replaced.LeastFee(s.VSize); *s.Fee < least {
			s.warnf("the abandoned transaction %s spends the same coins, and peers that still hold it "+
				"take this one only with a fee of %s or more: bump or cancel that one instead",
				abandoned.TxID, sat(least))
		}
	}
}

// An earlierPayment is a transaction that left the wallet, and was or may yet be mined.
type earlierPayment struct {
	id      chainhash.Hash
	inputs  []wire.OutPoint
	outputs []*wire.TxOut
	fate    string
}

// earlierPayments returns the likeliest to be mined first.
func (sn *snapshot) earlierPayments() []earlierPayment {
	outgoing := slices.DeleteFunc(slices.Clone(sn.unconfirmed), func(t *ledgerTx) bool {
		return !sn.isOutgoing(t.MsgTx)
	})
	slices.Reverse(outgoing)
	txs := slices.Concat(outgoing, sn.recent)
	slices.SortStableFunc(txs, func(a, b *ledgerTx) int {
		return trueFirst(isLive(a.State.Status()), isLive(b.State.Status()))
	})

	var payments []earlierPayment
	for _, t := range txs {
		payments = append(payments, earlierPayment{
			id:      t.id,
			inputs:  inputsOf(t.MsgTx),
			outputs: t.TxOut,
			fate:    t.fate(),
		})
	}
	for _, r := range slices.Backward(sn.abandoned) {
		p := earlierPayment{id: r.TxID, inputs: r.Inputs, fate: "was abandoned but can still be mined"}
		for _, out := range r.Outputs {
			p.outputs = append(p.outputs, wire.NewTxOut(out.Value, out.Script))
		}
		payments = append(payments, p)
	}
	return payments
}

// recipients returns the transaction's payments by script. Only its draft, which may be nil,
// can tell that an address outside the coins' account was given for the change.
func (in *inspection) recipients(draft *drafts.Record) map[string]int64 {
	amounts := amountsByScript(in.paymentsOf(in.tx))
	if draft == nil {
		return amounts
	}
	for _, out := range draft.Outputs {
		if out.Change {
			amounts[string(out.Script)] -= out.Value
		}
	}
	maps.DeleteFunc(amounts, func(_ string, amount int64) bool { return amount <= 0 })
	return amounts
}

// warnOfRepeats names the transactions that pay the same recipients and can be mined
// beside this one. Its draft may be nil.
func (in *inspection) warnOfRepeats(s *Summary, draft *drafts.Record) {
	unreported := in.recipients(draft)
	if len(unreported) == 0 {
		return
	}
	// Whatever else spends a coin that this or an ancestor spends is ruled out.
	spent := inputsOf(in.tx)
	isAncestor := make(map[chainhash.Hash]bool)
	for _, t := range in.ancestorsOf(spent) {
		isAncestor[t.id] = true
		spent = append(spent, inputsOf(t.MsgTx)...)
	}
	ruledOut := setOf(spent)

	for _, earlier := range in.earlierPayments() {
		conflicts := slices.ContainsFunc(earlier.inputs, func(op wire.OutPoint) bool { return ruledOut[op] })
		if conflicts && !isAncestor[earlier.id] {
			continue
		}
		var repeated []string
		for _, out := range earlier.outputs {
			if _, paysToo := unreported[string(out.PkScript)]; paysToo {
				repeated = append(repeated, fmt.Sprintf("%s to %s", sat(out.Value), in.recipient(out.PkScript)))
				delete(unreported, string(out.PkScript))
			}
		}
		if len(repeated) > 0 {
			s.alertf("transaction %s, which %s, already pays %s: with this one, it is paid twice",
				earlier.id, earlier.fate, listSome(repeated))
		}
	}
}

// warnOfOtherDrafts tells of the latest draft that a new one excludes, and of the latest
// that it may repeat.
func (in *inspection) warnOfOtherDrafts(s *Summary, building drafts.Record) {
	inputs := setOf(building.Inputs)
	paid := in.recipients(&building)
	var excludes, repeats string
	for _, other := range in.drafts {
		name := fmt.Sprintf("draft %s, of %s,", other.ID(), formatTime(other.Made))
		if op, conflicts := other.Shares(inputs); conflicts {
			excludes = fmt.Sprintf("%s spends the same coin, %s, so only one of the two can be mined. "+
				"To make both payments, broadcast that one first, and then draft this again", name, op)
			continue
		}
		for _, out := range other.Outputs {
			if _, paysToo := paid[string(out.Script)]; paysToo && !out.Change {
				repeats = fmt.Sprintf("%s also pays %s, from other coins: if both are sent, it is paid twice",
					name, in.recipient(out.Script))
			}
		}
	}
	for _, warning := range []string{excludes, repeats} {
		if warning != "" {
			s.warnf("%s", warning)
		}
	}
}
