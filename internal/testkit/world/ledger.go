package world

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

// A Ledger is a wallet's state as lines of text, which makes differences easy to show.
type Ledger struct {
	Tip         Tip
	Confirmed   []string // balance, coins and history, in order
	Unconfirmed []string // sorted
}

// Tip is how far a node has come.
type Tip struct {
	Height  int32
	Hash    string
	Scanned int32
	Synced  bool
}

const (
	balanceLine    = "balance %d, immature %d"
	coinLine       = "coin %s:%d of %d to %s at %d, immature %t"
	confirmedLine  = "tx %s of %+d at %d in %s"
	pendingSumLine = "pending in all %+d"
	pendingLine    = "pending %s of %+d"
	conflictedLine = "conflicted %s"

	coinbaseMaturity = 100
)

func (l *Ledger) addConfirmed(format string, args ...any) {
	l.Confirmed = append(l.Confirmed, fmt.Sprintf(format, args...))
}

func (l *Ledger) addUnconfirmed(format string, args ...any) {
	l.Unconfirmed = append(l.Unconfirmed, fmt.Sprintf(format, args...))
}

// TrueLedger returns the ledger of a synced node that has also seen some
// transactions which are now conflicted or dropped.
func TrueLedger(truth testnet.Truth, conflicted ...*wire.MsgTx) Ledger {
	l := Ledger{Tip: Tip{Height: truth.Height, Hash: truth.Tip.String(), Scanned: truth.Height, Synced: true}}
	l.addConfirmed(balanceLine, truth.Balance, truth.Immature)
	for _, coin := range truth.Coins {
		immature := coin.Coinbase && truth.Height-coin.Height+1 < coinbaseMaturity
		script := hex.EncodeToString(coin.Script)
		l.addConfirmed(coinLine, coin.OutPoint.Hash, coin.OutPoint.Index, coin.Value, script, coin.Height, immature)
	}
	for _, entry := range truth.History {
		l.addConfirmed(confirmedLine, entry.TxID, entry.Net, entry.Height, entry.Block)
	}
	var pendingSum int64
	for _, entry := range truth.Pending {
		pendingSum += entry.Net
		l.addUnconfirmed(pendingLine, entry.TxID, entry.Net)
	}
	for _, tx := range conflicted {
		l.addUnconfirmed(conflictedLine, tx.TxID())
	}
	l.addUnconfirmed(pendingSumLine, pendingSum)
	slices.Sort(l.Unconfirmed)
	return l
}

// Ledger reads the named wallet, or all, at a moment when it is not changing.
func (n *Node) Ledger(name string) Ledger {
	for {
		before := n.MustStatus()
		l := n.readLedger(name)
		after := n.MustStatus()
		if after.LastEvent == before.LastEvent && after.Hash == before.Hash && after.Synced == before.Synced {
			l.Tip = Tip{Height: after.Height, Hash: after.Hash, Scanned: after.Scanned, Synced: after.Synced}
			return l
		}
	}
}

func (n *Node) readLedger(name string) Ledger {
	var l Ledger
	balance := Must(n.Balance(name))
	l.addConfirmed(balanceLine, balance.Confirmed, balance.Immature)
	l.addUnconfirmed(pendingSumLine, balance.Unconfirmed)
	for _, coin := range Must(n.UTXOs(name)) {
		if coin.Height != nil {
			l.addConfirmed(coinLine, coin.TxID, coin.Vout, coin.Value, coin.Script, *coin.Height, coin.Immature)
		}
	}
	for _, tx := range Must(n.History(name)) {
		switch tx.Status {
		case wallet.Confirmed:
			l.addConfirmed(confirmedLine, tx.TxID, tx.Net, *tx.Height, tx.Block)
		case wallet.Pending:
			l.addUnconfirmed(pendingLine, tx.TxID, tx.Net)
		default:
			l.addUnconfirmed(conflictedLine, tx.TxID)
		}
	}
	slices.Sort(l.Unconfirmed)
	return l
}

// Diff returns "" if the ledgers are the same.
func (l Ledger) Diff(want Ledger) string {
	if slices.Equal(l.lines(), want.lines()) {
		return ""
	}
	missing := onlyIn(want.lines(), l.lines(), "missing: ")
	extra := onlyIn(l.lines(), want.lines(), "extra:   ")
	if len(missing)+len(extra) == 0 {
		return "the lines are right, but out of order or repeated"
	}
	return strings.Join(append(missing, extra...), "\n")
}

// DiffConfirmed is Diff without the unconfirmed transactions.
func (l Ledger) DiffConfirmed(want Ledger) string {
	l.Unconfirmed = want.Unconfirmed
	return l.Diff(want)
}

// DiffMoney is Diff without the tip.
func (l Ledger) DiffMoney(want Ledger) string {
	l.Tip = want.Tip
	return l.Diff(want)
}

func (l Ledger) lines() []string {
	return slices.Concat([]string{fmt.Sprintf("%+v", l.Tip)}, l.Confirmed, l.Unconfirmed)
}

// onlyIn returns the first few of these lines that are not among the others.
func onlyIn(these, others []string, prefix string) []string {
	const most = 10
	known := make(map[string]bool, len(others))
	for _, line := range others {
		known[line] = true
	}
	var lines []string
	for _, line := range these {
		if !known[line] && len(lines) < most {
			lines = append(lines, prefix+line)
		}
	}
	return lines
}

// Expect compares the ledger of all wallets with the truth.
func (n *Node) Expect(truth testnet.Truth, conflicted ...*wire.MsgTx) {
	n.T.Helper()
	n.ExpectWallet("", truth, conflicted...)
}

// ExpectWallet gives a running node time, but only until it claims to be synced
// to the true tip: from then on its confirmed ledger must be right.
func (n *Node) ExpectWallet(name string, truth testnet.Truth, conflicted ...*wire.MsgTx) {
	n.T.Helper()
	want := TrueLedger(truth, conflicted...)
	var got Ledger
	poll(func() bool {
		got = n.Ledger(name)
		wronglySynced := got.Tip == want.Tip && got.DiffConfirmed(want) != ""
		return got.Diff(want) == "" || wronglySynced || !n.Running()
	})
	if diff := got.Diff(want); diff != "" {
		n.T.Fatalf("%s: wrong ledger at %+v %s\n%s", n.Options.Mode, got.Tip, n.MustStatus().Problem, diff)
	}
}

// ExpectFooled makes sure that a lie worked, so that undoing it proves something.
func (n *Node) ExpectFooled(truth testnet.Truth) {
	n.T.Helper()
	if slices.Equal(n.Ledger("").Confirmed, TrueLedger(truth).Confirmed) {
		n.T.Fatal("the lie had no effect on the ledger")
	}
}

// ExpectUnsynced fails the test if the node claims to be synced.
func (n *Node) ExpectUnsynced() {
	n.T.Helper()
	if n.MustStatus().Synced || Must(n.Balance("")).Synced {
		n.T.Errorf("%s: the node claims to be synced", n.Options.Mode)
	}
}
