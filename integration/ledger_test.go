package integration

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

// A ledger is a wallet's state as lines of text, which makes differences easy to show.
type ledger struct {
	tip         string   // with whether it is synced
	confirmed   []string // balance, coins and history, in order
	unconfirmed []string // sorted
}

const (
	tipLine        = "height %d (%s), scanned %d, synced %t"
	balanceLine    = "balance %d, immature %d"
	coinLine       = "coin %s:%d of %d to %s at %d, immature %t"
	confirmedLine  = "tx %s of %+d at %d in %s"
	pendingSumLine = "pending in all %+d"
	pendingLine    = "pending %s of %+d"
	conflictedLine = "conflicted %s"
)

func trueLedger(truth testnet.Truth, conflicted []*wire.MsgTx) ledger {
	l := ledger{tip: fmt.Sprintf(tipLine, truth.Height, truth.Tip, truth.Height, true)}
	l.confirmed = append(l.confirmed, fmt.Sprintf(balanceLine, truth.Balance, truth.Immature))
	for _, c := range truth.Coins {
		immature := c.Coinbase && truth.Height-c.Height+1 < 100
		l.confirmed = append(l.confirmed,
			fmt.Sprintf(coinLine, c.OutPoint.Hash, c.OutPoint.Index, c.Value, fmt.Sprintf("%x", c.Script), c.Height, immature))
	}
	for _, e := range truth.History {
		l.confirmed = append(l.confirmed, fmt.Sprintf(confirmedLine, e.TxID, e.Net, e.Height, e.Block))
	}
	var sum int64
	for _, e := range truth.Pending {
		sum += e.Net
		l.unconfirmed = append(l.unconfirmed, fmt.Sprintf(pendingLine, e.TxID, e.Net))
	}
	for _, tx := range conflicted {
		l.unconfirmed = append(l.unconfirmed, fmt.Sprintf(conflictedLine, tx.TxID()))
	}
	l.unconfirmed = append(l.unconfirmed, fmt.Sprintf(pendingSumLine, sum))
	slices.Sort(l.unconfirmed)
	return l
}

// ledger reads the named wallet, or all, at a moment when it is not changing.
func (c *client) ledger(name string) ledger {
	for {
		before := c.status()
		l := c.readLedger(name)
		if s := c.status(); s.LastEvent == before.LastEvent && s.Hash == before.Hash && s.Synced == before.Synced {
			l.tip = fmt.Sprintf(tipLine, s.Height, s.Hash, s.Scanned, s.Synced)
			return l
		}
	}
}

func (c *client) readLedger(name string) (l ledger) {
	balance := must(c.Balance(name))
	l.confirmed = append(l.confirmed, fmt.Sprintf(balanceLine, balance.Confirmed, balance.Immature))
	l.unconfirmed = append(l.unconfirmed, fmt.Sprintf(pendingSumLine, balance.Unconfirmed))
	for _, u := range must(c.UTXOs(name)) {
		if u.Height != nil {
			l.confirmed = append(l.confirmed, fmt.Sprintf(coinLine, u.TxID, u.Vout, u.Value, u.Script, *u.Height, u.Immature))
		}
	}
	for _, tx := range must(c.History(name)) {
		switch tx.Status {
		case wallet.Confirmed:
			l.confirmed = append(l.confirmed, fmt.Sprintf(confirmedLine, tx.TxID, tx.Net, *tx.Height, tx.Block))
		case wallet.Pending:
			l.unconfirmed = append(l.unconfirmed, fmt.Sprintf(pendingLine, tx.TxID, tx.Net))
		default:
			l.unconfirmed = append(l.unconfirmed, fmt.Sprintf(conflictedLine, tx.TxID))
		}
	}
	slices.Sort(l.unconfirmed)
	return l
}

// diff returns "" if the ledgers are the same.
func (l ledger) diff(want ledger) string {
	flat := func(l ledger) []string { return slices.Concat([]string{l.tip}, l.confirmed, l.unconfirmed) }
	if slices.Equal(flat(l), flat(want)) {
		return ""
	}
	lines := slices.Concat(onlyIn(flat(want), flat(l), "missing: "), onlyIn(flat(l), flat(want), "extra:   "))
	if len(lines) == 0 {
		return "the lines are right, but out of order or repeated"
	}
	return strings.Join(lines, "\n")
}

func onlyIn(these, others []string, prefix string) (lines []string) {
	known := make(map[string]bool, len(others))
	for _, line := range others {
		known[line] = true
	}
	for _, line := range these {
		if !known[line] && len(lines) < 10 {
			lines = append(lines, prefix+line)
		}
	}
	return lines
}

// expect compares the ledger of all wallets with the truth.
func (c *client) expect(truth testnet.Truth, conflicted ...*wire.MsgTx) {
	c.t.Helper()
	c.expectWallet("", truth, conflicted...)
}

// expectWallet gives a running node time, but only until it claims to be synced
// to the true tip: from then on its confirmed ledger must be right.
func (c *client) expectWallet(name string, truth testnet.Truth, conflicted ...*wire.MsgTx) {
	c.t.Helper()
	want := trueLedger(truth, conflicted)
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		got := c.ledger(name)
		diff := got.diff(want)
		if diff == "" {
			return
		}
		if c.stopRun == nil || time.Now().After(deadline) || got.tip == want.tip && !slices.Equal(got.confirmed, want.confirmed) {
			c.t.Fatalf("%s: wrong ledger at %s %s\n%s", c.options.Mode, got.tip, c.status().Problem, diff)
		}
	}
}

// expectFooled makes sure that a lie worked, so that undoing it proves something.
func (c *client) expectFooled(truth testnet.Truth) {
	c.t.Helper()
	if slices.Equal(c.ledger("").confirmed, trueLedger(truth, nil).confirmed) {
		c.t.Fatal("the lie had no effect on the ledger")
	}
}

func (c *client) expectUnsynced() {
	c.t.Helper()
	if c.status().Synced || must(c.Balance("")).Synced {
		c.t.Errorf("%s: the node claims to be synced", c.options.Mode)
	}
}
