package spend

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/spend/coinselect"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/internal/text/units"
)

// A plan is a transaction before its coins are chosen.
type plan struct {
	outputs []output // of fixed amounts

	// The rest of the money goes to restTo as a payment, or else to changeTo, or else to
	// a fresh address of the coins' change branch.
	restTo   *Payment
	changeTo []byte

	given    []*coin // spent in any case
	optional []*coin // may be added

	replaces *ledgerTx
	replaced *fee.Replaced
}

// An output is one of a draft, in the making.
type output struct {
	Payment
	change bool
}

// A funding is a plan with its coins.
type funding struct {
	plan
	coinselect.Selection
	coins     []*coin
	ancestors []*ledgerTx
	shortfall int64 // the part of the fee that is for them
}

// fund chooses the coins. They are of one account if that is enough.
func (b *builder) fund(ctx context.Context, p plan) (funding, error) {
	all := concat(p.given, p.optional)
	var total int64
	for _, c := range all {
		total += c.Value
		if !isMoney(c.Value) || !isMoney(total) {
			return funding{}, errors.New("the coins come to more than the 21 million bitcoins that there are, " +
				"so a peer has invented some")
		}
	}

	together := [][]*coin{p.optional}
	if len(p.given) > 0 || areOfOneAccount(p.optional) {
		return b.fundFromOneOf(ctx, p, together)
	}
	apart := groupBy(p.optional, func(c *coin) *account { return c.account })
	f, err := b.fundFromOneOf(ctx, p, apart)
	if isShortOfCoins(err) {
		return b.fundFromOneOf(ctx, p, together)
	}
	return f, err
}

// concat spares copying a large wallet's coins when none are given.
func concat(given, optional []*coin) []*coin {
	if len(given) == 0 {
		return optional
	}
	return slices.Concat(given, optional)
}

func areOfOneAccount(coins []*coin) bool {
	return !slices.ContainsFunc(coins, func(c *coin) bool { return c.account != coins[0].account })
}

func isShortOfCoins(err error) bool {
	return errors.Is(err, coinselect.ErrTooLittle) || errors.Is(err, coinselect.ErrTooHeavy)
}

// groupBy keeps the order of the coins.
func groupBy[K comparable](coins []*coin, keyOf func(*coin) K) [][]*coin {
	var groups [][]*coin
	positions := make(map[K]int)
	for _, c := range coins {
		key := keyOf(c)
		if _, known := positions[key]; !known {
			positions[key] = len(groups)
			groups = append(groups, nil)
		}
		groups[positions[key]] = append(groups[positions[key]], c)
	}
	return groups
}

// fundFromOneOf takes the coins from one of the groups. It prefers coins that no other
// payment claims, then deep ones, and then the cheapest.
func (b *builder) fundFromOneOf(ctx context.Context, p plan, groups [][]*coin) (funding, error) {
	failure := coinselect.ErrTooLittle
	for _, withClaimed := range []bool{false, true} {
		for _, maxDepth := range []depth{deep, shallow, unconfirmedChange} {
			var sets []coinSet
			for _, group := range groups {
				allowed := filter(group, func(c *coin) bool {
					return c.depth <= maxDepth && (withClaimed || !c.claimed)
				})
				sets = append(sets, b.setsToSearch(allowed)...)
			}

			var best *funding
			for _, set := range sets {
				if err := ctx.Err(); err != nil {
					return funding{}, err
				}
				f, err := b.fundFrom(p, set)
				switch {
				case err == nil && (best == nil || f.CheaperThan(best.Selection)):
					best = &f
				case err != nil && isShortOfCoins(failure) && !errors.Is(err, coinselect.ErrTooLittle):
					failure = err // it tells the user more
				}
			}
			if best != nil {
				return *best, nil
			}
		}
	}
	return funding{}, failure
}

// A coinSet is coins that can be spent together.
type coinSet struct {
	coins     []*coin
	maxWeight int // of the transaction; zero for the usual limit
}

// setsToSearch keeps the change of each unconfirmed transaction of version 3 apart from
// all other unconfirmed coins. Since a search goes by weight, it also tries without the
// coins whose ancestors must be paid for.
func (b *builder) setsToSearch(coins []*coin) []coinSet {
	ordinary := filter(coins, func(c *coin) bool { return !b.hasVersion3Parent(c) })
	sets := []coinSet{{coins: ordinary}}
	if paidFor := filter(ordinary, func(c *coin) bool { return c.shortfall == 0 }); len(paidFor) < len(ordinary) {
		sets = append(sets, coinSet{coins: paidFor})
	}
	for _, change := range groupBy(filter(coins, b.hasVersion3Parent), func(c *coin) chainhash.Hash { return c.Hash }) {
		confirmed := filter(coins, func(c *coin) bool { return c.depth != unconfirmedChange })
		sets = append(sets, coinSet{coins: append(confirmed, change...), maxWeight: maxVersion3ChildWeight})
	}
	return sets
}

// fundFrom searches a set. The search must guess at the change's script and at what
// ancestors lack, so what it finds is priced again.
func (b *builder) fundFrom(p plan, set coinSet) (funding, error) {
	available := concat(p.given, set.coins)
	if len(available) == 0 {
		return funding{}, coinselect.ErrTooLittle
	}
	goal := b.goal(p, available)
	goal.MaxWeight = set.maxWeight
	if valueOf(available) < goal.Amount {
		return funding{}, coinselect.ErrTooLittle
	}

	candidates := priced(set.coins)
	for i, c := range set.coins {
		candidates[i].Value -= c.shortfall
	}
	selection, err := coinselect.Select(goal, candidates)
	switch {
	case err != nil && set.maxWeight > 0:
		return funding{}, coinselect.ErrTooLittle
	case errors.Is(err, coinselect.ErrTooHeavy):
		err = fmt.Errorf("%w, at over %s vB: pay it in parts", err, units.Count(fee.VSize(fee.MaxWeight)))
		return funding{}, advice.Add(err, "--coin chooses the coins")
	case err != nil:
		return funding{}, err
	}

	p.given = slices.Clone(p.given)
	for _, i := range selection.Coins {
		p.given = append(p.given, set.coins[i])
	}
	return b.price(p)
}

// price works out the fee and the change of a plan that spends its given coins alone.
func (b *builder) price(p plan) (funding, error) {
	goal := b.goal(p, p.given)
	selection, err := coinselect.Select(goal, nil)
	if err != nil {
		return funding{}, err
	}
	f := funding{
		plan:      p,
		Selection: selection,
		coins:     p.given,
		ancestors: b.ancestorsOf(outpointsOf(p.given)),
		shortfall: goal.Terms.Ancestors,
	}
	if f.Change > 0 && p.restTo == nil && p.changeTo == nil {
		if err := b.checkChangeBranch(mainCoin(f.coins).account); err != nil {
			return funding{}, err
		}
	}
	return f, b.checkAncestors(f.ancestors, f.Weight, p.replaces)
}

// goal describes a plan to coin selection, with change like the main one of the coins.
func (b *builder) goal(p plan, coins []*coin) *coinselect.Goal {
	const versionAndLockTime = 8
	goal := &coinselect.Goal{
		Weight: 4 * (versionAndLockTime + wire.VarIntSerializeSize(uint64(len(p.outputs)))),
		Terms: fee.Terms{
			Rate:      b.Rate,
			Ancestors: b.shortfall(b.ancestorsOf(outpointsOf(p.given)), b.Rate),
			Replaced:  p.replaced,
		},
		Change: b.describeRest(p, mainCoin(coins)),
		Given:  priced(p.given),
	}
	for _, out := range p.outputs {
		goal.Amount += out.Value
		goal.Weight += fee.OutputWeight(out.Script)
	}
	return goal
}
