package spend

import (
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/units"
)

const (
	// maxAncestors is how many unconfirmed ones nodes allow a transaction.
	maxAncestors = 24

	// Before version 31, Bitcoin Core also limits each transaction's descendants. A
	// transaction may have maxFamilyVSize with its ancestors, and with its descendants.
	maxDescendants = 24
	maxFamilyVSize = 101_000

	// While a transaction of version 3 is unconfirmed, nodes take one child of it: of
	// version 3, with no other unconfirmed ancestor, and no heavier than this (BIP431).
	version3               = 3
	maxVersion3ChildWeight = 4000
)

var (
	errVersion3 = errors.New("nodes would refuse the transaction by the rules for version 3 (BIP431)")

	// These complete the words "the coin".
	errVersion3Full = errors.New("is unconfirmed change of a transaction of version 3 that can take no child " +
		"(wait until it is mined)")
	errVersion3Alone = errors.New("is unconfirmed change of a transaction of version 3, " +
		"which goes only with confirmed coins, in at most 1,000 vB (wait until it is mined)")
)

func isVersion3(t *ledgerTx) bool { return t.Version == version3 }

func (b *builder) hasVersion3Parent(c *coin) bool {
	if c.Block != nil {
		return false
	}
	parent := b.txs[c.Hash]
	return parent != nil && parent.mayBeMined && isVersion3(parent)
}

// checkAncestors returns why nodes would not take a transaction of that weight on top of
// the ancestors. It may be a replacement.
func (b *builder) checkAncestors(ancestors []*ledgerTx, weight int, replaces *ledgerTx) error {
	if len(ancestors) > maxAncestors {
		return fmt.Errorf("the coins rest on over %d unconfirmed transactions, more than nodes accept: "+
			"wait until some are mined", maxAncestors)
	}
	if err := b.checkFamilies(ancestors, fee.VSize(weight), replaces); err != nil {
		return err
	}
	return b.checkVersion3(ancestors, weight, replaces)
}

// checkFamilies returns why the ancestors have no room for one more descendant of that size.
// Those that only recipients know of cannot be counted.
func (b *builder) checkFamilies(ancestors []*ledgerTx, vsize int, replaces *ledgerTx) error {
	const tooMany = "more than nodes accept: wait until some are mined"
	if len(ancestors) == 0 {
		return nil
	}
	if b.costOf(ancestors...).vsize+vsize > maxFamilyVSize {
		return fmt.Errorf("with the unconfirmed transactions that its coins rest on, this has over %s vB, %s",
			units.Count(maxFamilyVSize), tooMany)
	}
	var evicted []*ledgerTx
	if replaces != nil {
		evicted = b.withDescendants(replaces)
	}
	for _, ancestor := range ancestors {
		family := slices.DeleteFunc(b.withDescendants(ancestor), func(t *ledgerTx) bool {
			return !t.isPending() || slices.Contains(evicted, t)
		})
		if len(family) > maxDescendants || b.costOf(family...).vsize+vsize > maxFamilyVSize {
			return fmt.Errorf("transaction %s would have over %d unconfirmed descendants, or over %s vB with them, %s",
				ancestor.id, maxDescendants, units.Count(maxFamilyVSize), tooMany)
		}
	}
	return nil
}

func (b *builder) checkVersion3(ancestors []*ledgerTx, weight int, replaces *ledgerTx) error {
	i := slices.IndexFunc(ancestors, isVersion3)
	if i < 0 {
		return nil
	}
	parent := ancestors[i]
	hasOtherChild := slices.ContainsFunc(b.childrenOf(parent), func(t *ledgerTx) bool {
		return t != replaces && t.isPending()
	})
	var rule string
	switch {
	case len(ancestors) > 1:
		rule = "must be the only unconfirmed transaction that a payment rests on"
	case hasOtherChild:
		rule = "has a child already, and can have only one"
	case weight > maxVersion3ChildWeight:
		rule = fmt.Sprintf("takes a child of at most 1,000 vB, and this has %s", units.Count(fee.VSize(weight)))
	default:
		return nil
	}
	return fmt.Errorf("%w: transaction %s %s. Wait until it is mined", errVersion3, parent.id, rule)
}

// A cost is the fee and size of one or more transactions.
type cost struct {
	fee   int64
	vsize int
}

func (c cost) plus(other cost) cost {
	return cost{fee: c.fee + other.fee, vsize: c.vsize + other.vsize}
}

func (c cost) rate() fee.Rate { return fee.RateOf(c.fee, c.vsize) }

// costOf takes an unknown fee for none.
func (b *builder) costOf(txs ...*ledgerTx) cost {
	var sum cost
	for _, t := range txs {
		if _, known := b.costs[t]; !known {
			paid, _ := feeOf(t.MsgTx, b.spentBy(t.MsgTx))
			vsize, _ := b.signedSize(t)
			b.costs[t] = cost{fee: min(max(paid, 0), fee.MaxFee), vsize: vsize}
		}
		sum = sum.plus(b.costs[t])
	}
	return sum
}

// warnOfGuesses tells where costOf had to guess.
func (b *builder) warnOfGuesses(txs []*ledgerTx) {
	for _, t := range txs {
		if _, known := feeOf(t.MsgTx, b.spentBy(t.MsgTx)); !known {
			b.warnings.addf("the fee of transaction %s is unknown, since it spends others' coins, "+
				"so it is taken to pay none", t.id)
		}
		if _, guessed := b.signedSize(t); guessed {
			b.warnings.addf("transaction %s is held without its signatures, "+
				"so its size is taken as for one signature to an input", t.id)
		}
	}
}

// signedSize allows for the witnesses that the ledger does not keep.
func (b *builder) signedSize(t *ledgerTx) (vsize int, guessed bool) {
	const usualWitness = 108 // of one signature and its key
	weight := fee.Weight(t.MsgTx)
	if t.HasWitness() {
		return fee.VSize(weight), false
	}
	framing := 0 // the marker, the flag, and each input's count of items
	for _, in := range t.TxIn {
		nested := len(in.SignatureScript) > 0 && txscript.IsWitnessProgram(in.SignatureScript[1:])
		if len(in.SignatureScript) > 0 && !nested {
			continue
		}
		framing = 2 + len(t.TxIn)
		if c := b.spentCoin(in.PreviousOutPoint); c != nil && c.err == nil {
			weight += c.weight - 4*in.SerializeSize() - 1
		} else {
			weight += usualWitness - 1
			guessed = true
		}
	}
	return fee.VSize(weight + framing), guessed
}

// laggingAncestors returns those that a miner would not take at the rate without a further
// child. The others are left out, so that a rich ancestor's fee cannot hide a poor one's.
func (b *builder) laggingAncestors(ancestors []*ledgerTx, rate fee.Rate) []*ledgerTx {
	lagging := slices.Clone(ancestors)
	for len(lagging) > 0 {
		// A miner takes the transaction that pays best together with its own ancestors.
		var best []*ledgerTx
		for _, t := range lagging {
			family := append(b.ancestorsOf(inputsOf(t.MsgTx)), t)
			family = slices.DeleteFunc(family, func(member *ledgerTx) bool { return !slices.Contains(lagging, member) })
			if best == nil || b.costOf(family...).rate() > b.costOf(best...).rate() {
				best = family
			}
		}
		if b.costOf(best...).rate() < rate {
			break
		}
		lagging = slices.DeleteFunc(lagging, func(t *ledgerTx) bool { return slices.Contains(best, t) })
	}
	return lagging
}

// shortfall returns what a transaction must add to its fee, so that the rate holds for
// its unconfirmed ancestors too.
func (b *builder) shortfall(ancestors []*ledgerTx, rate fee.Rate) int64 {
	lagging := b.costOf(b.laggingAncestors(ancestors, rate)...)
	return max(rate.For(lagging.vsize)-lagging.fee, 0)
}
