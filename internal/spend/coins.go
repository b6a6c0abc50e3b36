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
	*wallet.Coin
	*inputType
	owner   owner
	account *account

	// Only coins in a pool have these.
	depth     depth
	shortfall int64 // what its unconfirmed ancestors lack to reach the rate
	claimed   bool  // a draft, or a payment that peers have not taken, spends it
}

// A depth ranks coins by how unlikely they are to vanish. Coins are tried in this order.
type depth int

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

// newCoin takes an output that the wallet has or had.
func (b *builder) newCoin(output *wallet.Coin) *coin {
	c := &coin{Coin: output}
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
	spent := &wallet.Coin{OutPoint: op, Value: out.Value, Script: out.PkScript}
	if parent := b.txs[op.Hash]; parent.State == ledger.StateConfirmed {
		spent.Block = &wallet.Placement{Height: parent.height}
	}
	return b.newCoin(spent)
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

func filter(coins []*coin, keep func(*coin) bool) []*coin {
	return slices.DeleteFunc(slices.Clone(coins), func(c *coin) bool { return !keep(c) })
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
	case c.SpentBy != nil:
		return errSpending
	case b.isFrozen(c.OutPoint, c.Script):
		return errFrozen
	case c.Immature:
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
		c := b.newCoin(&b.unspent[i].Coin)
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
	p := new(pool)
	claimed := b.claimedCoins()
	shortfalls := make(map[chainhash.Hash]int64) // by parent
	for i := range b.unspent {
		c := b.newCoin(&b.unspent[i].Coin)
		c.claimed = claimed[c.OutPoint]
		err := b.checkSpendable(c)
		if err == nil {
			c.depth, err = b.depthOf(c)
		}
		if err != nil {
			p.withhold(c, err)
			continue
		}
		if _, known := shortfalls[c.Hash]; c.depth == unconfirmedChange && !known {
			shortfalls[c.Hash] = b.shortfall(b.ancestorsOf([]wire.OutPoint{c.OutPoint}), b.Rate)
		}
		c.shortfall = shortfalls[c.Hash]
		p.coins = append(p.coins, c)
	}

	// Such a coin may be someone else's, and no device would find its key.
	hasKeys := slices.ContainsFunc(b.unspent, func(c ledger.Coin) bool {
		return b.ownOwners(c.Script)[0].descriptor != nil
	})
	p.withholdIf(errKeyless, func(c *coin) bool { return hasKeys && c.owner.descriptor == nil })

	goal := coinselect.Goal{Terms: fee.Terms{Rate: b.Rate}}
	p.withholdIf(errTooSmall, func(c *coin) bool { return !goal.Worthwhile(c.priced()) })
	return p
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

// depthOf fails for an unconfirmed coin that is spent only by name.
func (b *builder) depthOf(c *coin) (depth, error) {
	if c.Block != nil && (b.isDeep(c.Block.Height) || b.ownRecent[c.Hash]) {
		return deep, nil
	}
	if c.Block != nil {
		return shallow, nil
	}
	ancestors := b.ancestorsOf([]wire.OutPoint{c.OutPoint})
	for _, t := range ancestors {
		if !b.spendsOnlyOwn(t.MsgTx) {
			return 0, errStrangers
		}
	}
	for _, t := range ancestors {
		if len(b.rivalsOf(inputsOf(t.MsgTx))) > 1 {
			return 0, errContested
		}
	}
	if len(ancestors) > maxAncestors {
		return 0, errLongChain
	}
	if b.checkFamilies(ancestors, 0, nil) != nil {
		return 0, errFullFamily
	}
	if b.checkVersion3(ancestors, 0, nil) != nil {
		return 0, errVersion3Full
	}
	return unconfirmedChange, nil
}

func (p *pool) withhold(c *coin, reason error) {
	if p.withheld == nil {
		p.withheld = make(map[string][]*coin)
	}
	p.withheld[reason.Error()] = append(p.withheld[reason.Error()], c)
}

func (p *pool) withholdIf(reason error, applies func(*coin) bool) {
	p.coins = slices.DeleteFunc(p.coins, func(c *coin) bool {
		if !applies(c) {
			return false
		}
		p.withhold(c, reason)
		return true
	})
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
