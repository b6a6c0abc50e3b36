package spend

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/spend/coinselect"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

// changeWindow is how many addresses after the last one in use may take change. Electrum
// looks 10 ahead on a change branch, which leaves room for a pending payment to vanish.
const changeWindow = 5

var errNoChangeBranch = errors.New("no change branch with the keys and script of the coins")

// mainCoin returns a coin of the account that holds most of the coins' value.
func mainCoin(coins []*coin) *coin {
	if areOfOneAccount(coins) {
		return coins[0]
	}
	values := make(map[*account]int64)
	for _, c := range coins {
		values[c.account] += c.Value
	}
	main := coins[0]
	for _, c := range coins {
		if c.account != main.account && values[c.account] > values[main.account] {
			main = c
		}
	}
	return main
}

// checkChangeBranch returns why an account can take no change. No other comes into
// question, even one of the same keys: fewer signers might spend from it, or the owner's
// own wallet might never show it.
func (b *builder) checkChangeBranch(a *account) error {
	switch {
	case a.candidates != nil:
		err := fmt.Errorf("the coins' addresses belong to both %s, whose change addresses differ, "+
			"and nothing tells which your signer's wallet shows: stop watching the other, or spend all", a.name)
		return advice.Add(err, "see `spvnode watch list`, or give --change-address")
	case a.change == nil:
		err := fmt.Errorf("wallet %q has %w: watch its change descriptor too, or spend all", b.Name, errNoChangeBranch)
		return advice.Add(err, "or give --change-address")
	}
	return nil
}

// describeRest tells coin selection of the output that takes the rest. Fresh change
// has a script like the coin's.
func (b *builder) describeRest(p plan, like *coin) coinselect.Change {
	script := like.Script
	if p.restTo != nil {
		script = p.restTo.Script
	} else if p.changeTo != nil {
		script = p.changeTo
	}
	count := uint64(len(p.outputs))
	longerCount := wire.VarIntSerializeSize(count+1) - wire.VarIntSerializeSize(count)
	rest := coinselect.Change{
		Weight:   fee.OutputWeight(script) + 4*longerCount,
		Least:    fee.Dust(script, fee.DustRate),
		Required: p.restTo != nil || count == 0,
	}
	if rest.Required {
		return rest
	}

	// Change that would hardly pay for spending it goes to the miner.
	laterRate := min(max(b.Rate, fee.DustRate), fee.LongTermRate)
	dust := fee.Dust(script, laterRate)
	rest.SpendCost = dust - laterRate.For(fee.OutputWeight(script)/4)
	if txscript.GetScriptClass(script) == txscript.GetScriptClass(like.Script) {
		rest.SpendCost = laterRate.For(fee.VSize(like.weight))
	}
	rest.Least = max(dust, rest.SpendCost+1)
	return rest
}

// A freeIndex is one of a change branch that no confirmed or pending transaction pays.
type freeIndex struct {
	index uint32
	shown bool // a transaction that was refused or replaced pays it
}

// freeIndexes returns those in the window after the last index in use.
func (s *State) freeIndexes(branch int) []freeIndex {
	var unused []uint32
	for index := range s.Ledger.Unused(branch) {
		unused = append(unused, index)
		if len(unused) == changeWindow {
			break
		}
	}
	if len(unused) == 0 {
		return nil
	}
	// The ledger counts payments that will never be mined as uses, and other wallets do not.
	watch := s.Ledger.List().Terms(branch)
	start := unused[0]
	for start > watch.Reserved && !slices.ContainsFunc(s.paymentsTo(branch, start-1), isLive) {
		start--
	}

	var free []freeIndex
	for index := start; index < start+min(changeWindow, watch.Gap); index++ {
		if index < unused[0] || slices.Contains(unused, index) {
			free = append(free, freeIndex{index: index, shown: len(s.paymentsTo(branch, index)) > 0})
		}
	}
	return free
}

// paymentsTo returns the status of each transaction that touches an index.
func (s *State) paymentsTo(branch int, index uint32) []wallet.Status {
	var statuses []wallet.Status
	for script := range s.Ledger.ScriptsOf(branch, index, index+1) {
		for _, e := range s.Ledger.ScriptHistory(script) {
			statuses = append(statuses, e.Status)
		}
	}
	return statuses
}

// freshChange picks the first address in the window that nothing else pays or would pay.
// If there is none, an address used twice is better than one that no wallet finds.
func (b *builder) freshChange(f funding) ([]byte, error) {
	taken := make(map[string]bool)
	for _, out := range f.outputs {
		taken[string(out.Script)] = true
	}
	inputs := setOf(outpointsOf(f.coins))
	for _, r := range slices.Concat(b.drafts, b.abandoned) {
		if _, conflicts := r.Shares(inputs); conflicts {
			continue // only one of the two can be mined
		}
		for _, out := range r.Outputs {
			taken[string(out.Script)] = true
		}
	}

	main := mainCoin(f.coins)
	change := main.account.change
	var fallback []byte
	for _, free := range change.free {
		script := scriptAt(change.descriptor, free.index, txscript.GetScriptClass(main.Script))
		if script != nil && !free.shown && !taken[string(script)] {
			return script, nil
		}
		isPaid := slices.ContainsFunc(f.outputs, func(out output) bool { return bytes.Equal(out.Script, script) })
		if fallback == nil && !isPaid {
			fallback = script
		}
	}
	if fallback == nil {
		err := errors.New("every change address within the gap limit has a pending payment: wait until one is mined")
		return nil, advice.Add(err, "or give --change-address")
	}
	b.warnings.addf("other drafts or unconfirmed payments have the next change addresses, so %s may be used twice",
		b.address(fallback))
	return fallback, nil
}

// warnOfGivenChange tells when change that was named, or that a replacement keeps, leaves
// the accounts of the coins.
func (b *builder) warnOfGivenChange(script []byte, coins []*coin) {
	owners := b.ownOwners(script)
	if len(owners) == 0 {
		b.warnings.addf("the change goes to %s, which wallet %q does not watch: make sure that it is yours",
			b.address(script), b.Name)
		return
	}
	account, _ := b.accounts.of(script, owners)
	if !slices.ContainsFunc(coins, func(c *coin) bool { return c.account.includes(account) }) {
		b.warnings.addf("the change goes to %s, which has other keys, "+
			"another script type or other spending rules than the coins",
			b.address(script))
	}
}

// warnOfMerging tells when the coins are of several accounts.
func (b *builder) warnOfMerging(f funding) {
	var names []string
	for _, group := range groupBy(f.coins, func(c *coin) *account { return c.account }) {
		names = append(names, fmt.Sprintf("%s from %s", sat(valueOf(group)), group[0].account.name))
	}
	if len(names) < 2 {
		return
	}
	warning := fmt.Sprintf("this merges the coins of %d accounts, which shows that they belong together, "+
		"and some signers refuse that: %s", len(names), strings.Join(names, ", "))
	if f.Change > 0 && f.restTo == nil && f.changeTo == nil {
		warning += ". All the change goes to " + mainCoin(f.coins).account.name
	}
	b.warnings.addf("%s", warning)
}
