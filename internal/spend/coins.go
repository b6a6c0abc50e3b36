package spend

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/miniscript"
	"github.com/spvnode/spvnode/internal/spend/coinselect"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/spend/signing"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/wallet"
)

// A coin is an output of the wallet, with what spending it takes.
type coin struct {
	wire.OutPoint
	immature bool // a coinbase that the next block cannot spend
	spending bool // a pending transaction spends it
	Value    int64
	Block    *wallet.Placement // with only its height; nil while unconfirmed
	*coinScript

	// Only coins in a pool have these.
	shortfall int64 // what its unconfirmed ancestors lack to reach the rate
	depth     depth
	claimed   bool // a draft, or a payment that peers have not taken, spends it
}

// A coinScript is what the coins of one script have in common.
type coinScript struct {
	Script []byte

	// [builder.complete] sets these.
	*inputType
	owner   owner
	account *account
}

// A depth ranks coins by how unlikely they are to vanish. Coins are tried in this order.
type depth int8

const (
	deep              depth = iota // six confirmations, or our own with one
	shallow                        // from others, with fewer
	unconfirmedChange              // our own, with none
)

func (sn *snapshot) isDeep(height int32) bool { return sn.height-height+1 >= 6 }

// An inputType is what all the coins of one descriptor have in common.
type inputType struct {
	weight  int
	witness bool
	locks   miniscript.Locks
	err     error // why they cannot be spent; it completes the words "the coin"
}

type inputTypeKey struct {
	descriptor *descriptor.Descriptor
	class      txscript.ScriptClass
}

// complete works out what spending a coin takes, and returns it. That is left until it
// is needed, since it depends on options that a bump takes from the original.
func (b *builder) complete(c *coin) *coin {
	if c.inputType != nil {
		return c
	}
	c.account, c.owner = b.accounts.of(c.Script, b.ownOwners(c.Script))
	key := inputTypeKey{descriptor: c.owner.descriptor, class: txscript.GetScriptClass(c.Script)}
	if b.inputTypes[key] == nil {
		b.inputTypes[key] = b.measure(c) // which derives its keys
	}
	c.inputType = b.inputTypes[key]
	return c
}

// spentCoin returns the coin that an input spends, or nil if that is not the wallet's.
func (b *builder) spentCoin(op wire.OutPoint) *coin {
	out := b.output(op)
	if out == nil || !isMoney(out.Value) || len(b.ownOwners(out.PkScript)) == 0 {
		return nil
	}
	spent := &coin{OutPoint: op, Value: out.Value, coinScript: &coinScript{Script: out.PkScript}}
	if parent := b.txs[op.Hash]; parent.State == ledger.StateConfirmed {
		spent.Block = &wallet.Placement{Height: parent.height}
	}
	return b.complete(spent)
}

func (b *builder) measure(c *coin) *inputType {
	choice, err := b.pathsOf(c)
	if err != nil {
		return &inputType{err: err}
	}
	_, weight := choice.weights(b.height)
	return &inputType{weight: weight, witness: signing.IsSegwit(choice.paths[0].Output), locks: choice.locks}
}

func (b *builder) pathsOf(c *coin) (pathChoice, error) {
	e, err := signing.Expand(c.owner.descriptor, c.owner.index, c.Script)
	if err != nil {
		return pathChoice{}, fmt.Errorf("cannot be derived (%w)", err)
	}
	return b.choosePaths(e)
}

func (c *coin) priced() coinselect.Coin {
	return coinselect.Coin{Value: c.Value, Weight: c.weight, Witness: c.witness}
}

func priced(coins []*coin) []coinselect.Coin {
	list := make([]coinselect.Coin, len(coins))
	for i, c := range coins {
		list[i] = c.priced()
	}
	return list
}

func valueOf(coins []*coin) (total int64) {
	for _, c := range coins {
		total += c.Value
	}
	return total
}

func outpointsOf(coins []*coin) []wire.OutPoint {
	outpoints := make([]wire.OutPoint, len(coins))
	for i, c := range coins {
		outpoints[i] = c.OutPoint
	}
	return outpoints
}

// filter may return coins itself, so neither list may be changed afterwards.
func filter(coins []*coin, keep func(*coin) bool) []*coin {
	first := slices.IndexFunc(coins, func(c *coin) bool { return !keep(c) })
	if first < 0 {
		return slices.Clip(coins)
	}
	kept := slices.Clone(coins[:first])
	for _, c := range coins[first+1:] {
		if keep(c) {
			kept = append(kept, c)
		}
	}
	return kept
}

// The reasons to leave a coin alone. Each completes the words "the coin".
var (
	errImmature   = errors.New("is an immature coinbase, with under 100 confirmations")
	errSpending   = errors.New("is being spent by a pending transaction (bump or cancel that)")
	errFrozen     = errors.New("is marked unspendable (frozen) by its label")
	errStrangers  = errors.New("is an unconfirmed payment from someone else (wait, or choose it by name)")
	errContested  = errors.New("is unconfirmed change of a transaction that has a replacement (wait until one is mined)")
	errLongChain  = errors.New("is at the end of too long a chain of unconfirmed transactions")
	errFullFamily = errors.New("rests on an unconfirmed transaction that has all the descendants that nodes accept")
	errKeyless    = errors.New("is watched as an address, without keys (choose it by name)")
	errTooSmall   = errors.New("is worth less than the fee to spend it")
)

// checkSpendable returns why an unspent coin cannot be spent, even by name.
func (b *builder) checkSpendable(c *coin) error {
	switch {
	case c.spending:
		return errSpending
	case b.isFrozen(c.OutPoint, c.Script):
		return errFrozen
	case c.immature:
		return errImmature
	case c.err != nil:
		return c.err
	}
	return b.checkOpen(c)
}

// namedCoins returns the coins that the user chose.
func (b *builder) namedCoins(outpoints []wire.OutPoint) ([]*coin, error) {
	wanted := setOf(outpoints)
	if len(wanted) < len(outpoints) {
		return nil, errors.New("a coin is named twice")
	}
	var coins []*coin
	for i := range b.unspent {
		if !wanted[b.unspent[i].OutPoint] {
			continue
		}
		c := b.complete(&b.unspent[i])
		if err := b.checkSpendable(c); err != nil {
			return nil, fmt.Errorf("the coin %s %w", c.OutPoint, err)
		}
		coins = append(coins, c)
		delete(wanted, c.OutPoint)
	}
	for _, op := range outpoints {
		if wanted[op] {
			return nil, advice.Add(fmt.Errorf("wallet %q has no unspent coin %s", b.Name, op), "see `spvnode utxos`")
		}
	}
	return coins, nil
}

// A pool is the coins that may be chosen, and the others.
type pool struct {
	coins    []*coin
	withheld map[string][]*coin // by the reason
}

// newPool sorts all the wallet's coins.
func (b *builder) newPool() *pool {
	p := &pool{coins: make([]*coin, 0, len(b.unspent))}
	claimed := b.claimedCoins()
	parents := make(map[chainhash.Hash]*unconfirmedParent)
	goal := coinselect.Goal{Terms: fee.Terms{Rate: b.Rate}}
	for i := range b.unspent {
		c := b.complete(&b.unspent[i])
		c.claimed = claimed[c.OutPoint]
		err := b.checkSpendable(c)
		if err == nil {
			err = b.rank(c, parents)
		}
		switch {
		case err != nil:
			p.withhold(c, err)
		case b.hasKeys && c.owner.descriptor == nil: // it may be someone else's, and no device would find its key
			p.withhold(c, errKeyless)
		case !goal.Worthwhile(c.priced()):
			p.withhold(c, errTooSmall)
		default:
			p.coins = append(p.coins, c)
		}
	}
	return p
}

// An unconfirmedParent is what holds for all the coins of one unconfirmed transaction.
type unconfirmedParent struct {
	shortfall int64
	err       error // why they are spent only by name
}

// rank sets a coin's depth and shortfall. It fails for one that is spent only by name.
func (b *builder) rank(c *coin, known map[chainhash.Hash]*unconfirmedParent) error {
	if c.Block != nil {
		c.depth = shallow
		if b.isDeep(c.Block.Height) || b.ownRecent[c.Hash] {
			c.depth = deep
		}
		return nil
	}
	parent := known[c.Hash]
	if parent == nil {
		ancestors := b.ancestorsOf([]wire.OutPoint{c.OutPoint})
		parent = &unconfirmedParent{err: b.checkBuildable(ancestors)}
		if parent.err == nil {
			parent.shortfall = b.shortfall(ancestors, b.Rate)
		}
		known[c.Hash] = parent
	}
	c.depth = unconfirmedChange
	c.shortfall = parent.shortfall
	return parent.err
}

// claimedCoins returns those that are free, but meant for another payment.
func (b *builder) claimedCoins() map[wire.OutPoint]bool {
	var claimed []wire.OutPoint
	for _, d := range b.drafts {
		claimed = append(claimed, d.Inputs...)
	}
	for _, t := range b.unconfirmed {
		if t.local && !t.hasLost() {
			claimed = append(claimed, inputsOf(t.MsgTx)...)
		}
	}
	return setOf(claimed)
}

// checkBuildable returns why a coin with these unconfirmed ancestors is spent only by name.
func (b *builder) checkBuildable(ancestors []*ledgerTx) error {
	for _, t := range ancestors {
		if !b.spendsOnlyOwn(t.MsgTx) {
			return errStrangers
		}
	}
	for _, t := range ancestors {
		if len(b.rivalsOf(inputsOf(t.MsgTx))) > 1 {
			return errContested
		}
	}
	if len(ancestors) > maxAncestors {
		return errLongChain
	}
	if b.checkFamilies(ancestors, 0, nil) != nil {
		return errFullFamily
	}
	if b.checkVersion3(ancestors, 0, nil) != nil {
		return errVersion3Full
	}
	return nil
}

func (p *pool) withhold(c *coin, reason error) {
	if p.withheld == nil {
		p.withheld = make(map[string][]*coin)
	}
	p.withheld[reason.Error()] = append(p.withheld[reason.Error()], c)
}

func (p *pool) withholdIf(reason error, applies func(*coin) bool) {
	for _, c := range filter(p.coins, applies) {
		p.withhold(c, reason)
	}
	p.coins = filter(p.coins, func(c *coin) bool { return !applies(c) })
}

// whyWithheld lists the money that is left alone, or returns "".
func (p *pool) whyWithheld() string {
	const maxReasons = 12 // each coin can have a timelock of its own
	var parts []string
	for _, reason := range slices.Sorted(maps.Keys(p.withheld)) {
		coins := p.withheld[reason]
		count := units.Plural(len(coins), "coin")
		parts = append(parts, fmt.Sprintf("%s BTC in %s %s", units.BTC(valueOf(coins)), count, reason))
	}
	if len(parts) > maxReasons {
		parts = append(parts[:maxReasons], "and so on")
	}
	return strings.Join(parts, "; ")
}
