package spend

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/spend/coinselect"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/wallet"
)

// A coin is an output of the wallet, with what spending it takes.
type coin struct {
	*ledger.Coin
	*shape
}

func (c coin) place() *place { return &place{c.Place, c.Script} }

func (c coin) priced() coinselect.Coin {
	return coinselect.Coin{Value: c.Value, Weight: c.weight, Witness: c.witness}
}

func priced(coins []coin) []coinselect.Coin {
	list := make([]coinselect.Coin, len(coins))
	for i, c := range coins {
		list[i] = c.priced()
	}
	return list
}

func valueOf(coins []coin) (total int64) {
	for _, c := range coins {
		total += c.Value
	}
	return total
}

// The reasons to leave a coin alone. Like a shape's, each completes the words "the coin".
var (
	errImmature  = errors.New("is an immature coinbase, with under 100 confirmations")
	errSpending  = errors.New("is being spent by a pending transaction (bump or abandon that)")
	errFrozen    = errors.New("is marked unspendable (frozen) by its label")
	errStrangers = errors.New("is an unconfirmed payment from someone else (wait, or choose it by name)")
	errContested = errors.New("is unconfirmed change of a transaction that has a replacement (wait until one is mined)")
	errLongChain = errors.New("is at the end of too long a chain of unconfirmed transactions")
	errKeyless   = errors.New("is watched as an address, without keys (choose it by name)")
	errTooSmall  = errors.New("is worth less than the fee to spend it")
)

// Coins are tried in these groups, each together with those before it.
const (
	settled   = iota // our own with one confirmation, and others' with six
	confirmed        // others' with fewer
	ownChange        // unconfirmed
	groups
)

// A purse is the wallet's coins, sorted by how readily they are spent.
type purse struct {
	groups   [groups][]coin
	withheld map[string][]coin // by the reason
}

// coinAt returns an output that the wallet has or had.
func (b *builder) coinAt(op wire.OutPoint, out *wire.TxOut) (c coin, ours bool) {
	if out == nil || !isMoney(out.Value) {
		return c, false
	}
	p := b.placeOf(out.PkScript)
	if p == nil {
		return c, false
	}
	return coin{&ledger.Coin{Coin: wallet.Coin{OutPoint: op, Value: out.Value, Script: out.PkScript}, Place: p.Place}, b.shapeOf(p)}, true
}

// admit returns an unspent coin, and why it cannot be spent even by name.
func (b *builder) admit(unspent *ledger.Coin) (coin, error) {
	c := coin{Coin: unspent}
	switch c.shape = b.shapeOf(c.place()); {
	case c.SpentBy != nil:
		return c, errSpending
	case b.frozen(c.OutPoint, c.Script):
		return c, errFrozen
	case c.Immature:
		return c, errImmature
	}
	return c, c.err
}

// named returns the coins that the user chose.
func (b *builder) named(outpoints []wire.OutPoint) (coins []coin, err error) {
	wanted := setOf(outpoints)
	if len(wanted) < len(outpoints) {
		return nil, errors.New("a coin is named twice")
	}
	unspent := b.view().Coins()
	for i := range unspent {
		if !wanted[unspent[i].OutPoint] {
			continue
		}
		c, err := b.admit(&unspent[i])
		if err != nil {
			return nil, fmt.Errorf("the coin %s %w", c.OutPoint, err)
		}
		coins = append(coins, c)
		delete(wanted, c.OutPoint)
	}
	if i := slices.IndexFunc(outpoints, func(op wire.OutPoint) bool { return wanted[op] }); i >= 0 {
		return nil, advice.Add(fmt.Errorf("wallet %q has no unspent coin %s", b.Name, outpoints[i]), "see `spvnode utxos`")
	}
	return coins, nil
}

func (b *builder) purse() *purse {
	p, coins := &purse{withheld: make(map[string][]coin)}, b.view().Coins()
	hasKeys := slices.ContainsFunc(coins, func(c ledger.Coin) bool { return b.Ledger.List().Keyed(c.Place.Branch) })
	var (
		parent    chainhash.Hash // coins of one parent come together, and share a group
		group     int
		untrusted error
	)
	for i := range coins {
		c, err := b.admit(&coins[i])
		if c.Hash != parent {
			parent = c.Hash
			group, untrusted = b.groupOf(&coins[i])
		}
		if err = cmp.Or(err, untrusted); err == nil && c.keyless && hasKeys {
			err = errKeyless // it may be someone else's, and no device would find its key
		}
		if err != nil {
			p.withhold(c, err)
		} else {
			p.groups[group] = append(p.groups[group], c)
		}
	}
	return p
}

func (b *builder) groupOf(c *ledger.Coin) (int, error) {
	const deep = 6
	if c.Block != nil {
		if b.Height-c.Block.Height+1 >= deep {
			return settled, nil
		} else if r := b.Ledger.Record(c.Hash); r != nil && b.madeHere(r) {
			return settled, nil
		}
		return confirmed, nil
	}
	ancestors := b.unconfirmedAncestors([]chainhash.Hash{c.Hash})
	switch {
	case slices.ContainsFunc(ancestors, func(r *wallet.Record) bool { return !b.madeHere(r) }):
		return 0, errStrangers
	case slices.ContainsFunc(ancestors, b.hasRival):
		return 0, errContested
	case len(ancestors) > maxAncestors:
		return 0, errLongChain
	}
	return ownChange, nil
}

func (p *purse) withhold(c coin, reason error) {
	p.withheld[reason.Error()] = append(p.withheld[reason.Error()], c)
}

// dropTooSmall withholds the coins that would add nothing towards a goal.
func (p *purse) dropTooSmall(g *coinselect.Goal) {
	for i := range p.groups {
		p.groups[i] = slices.DeleteFunc(p.groups[i], func(c coin) bool {
			small := !g.Worthwhile(c.priced())
			if small {
				p.withhold(c, errTooSmall)
			}
			return small
		})
	}
}

func (p *purse) all() []coin { return slices.Concat(p.groups[:]...) }

// whyWithheld lists the money that is left alone, or returns "".
func (p *purse) whyWithheld() string {
	var parts []string
	for _, reason := range slices.Sorted(maps.Keys(p.withheld)) {
		coins := p.withheld[reason]
		parts = append(parts, fmt.Sprintf("%s BTC in %s %s", units.BTC(valueOf(coins)), units.Plural(len(coins), "coin"), reason))
	}
	return strings.Join(parts, "; ")
}
