package spend

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/spend/coinselect"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/advice"
)

var errNoChangeBranch = errors.New("no change branch with the keys and script of the coins")

// A sink is where the rest of a transaction's money goes.
type sink struct {
	script  []byte
	fresh   *place   // if set, script only stands for an address of this change branch
	payment *Payment // if set, the rest is no change, and must be paid
}

// changeFor returns the change branch of the account that holds most of the coins'
// value. No other account comes into question, even one of the same keys: fewer
// signers might spend from it, or the owner's own wallet might never show it.
func (b *builder) changeFor(coins []coin) (sink, error) {
	held := make(map[account]int64)
	funded := make(map[int]bool) // by branch
	for _, c := range coins {
		held[c.account] += c.Value
		funded[c.Place.Branch] = true
	}
	paired := make(map[string]bool) // the descriptors of the coins, and their other branches
	for branch := range funded {
		d := b.descriptorOf(branch)
		other, _ := d.OtherBranch()
		paired[d.String()] = true
		paired[other] = true
	}

	var best *place
	var bestRank int64
	for _, p := range b.changeBranches() {
		value, ofTheCoins := held[b.shapeOf(p).account]
		if !ofTheCoins {
			continue
		}
		d := b.descriptorOf(p.Branch)
		rank := value
		if d.AgainstOrigin() {
			rank = -1 // the user's own wallet never shows this type of address
		}
		winsTie := rank == bestRank && paired[d.String()]
		if best == nil || rank > bestRank || winsTie {
			best = p
			bestRank = rank
		}
	}
	if best == nil {
		err := fmt.Errorf("wallet %q has %w: watch its change descriptor too, or spend all", b.Name, errNoChangeBranch)
		return sink{}, advice.Add(err, "or give --change-address")
	}
	return sink{script: best.script, fresh: best}, nil
}

// changeBranches returns the first address of each change branch that the wallet
// could spend from again.
func (b *builder) changeBranches() []*place {
	var places []*place
	for _, branch := range b.Ledger.List().RangedBranches() {
		watch := b.watchOf(branch)
		if !watch.Change || watch.Wallet != b.Name {
			continue
		}
		for script := range b.Ledger.ScriptsOf(branch, 0, 1) {
			p := &place{ledger.Place{Branch: branch}, script}
			if b.shapeOf(p).err == nil && b.address(script) != "" {
				places = append(places, p)
			}
		}
	}
	return places
}

// change describes the sink to coin selection.
func (b *builder) change(to sink, payments int) coinselect.Change {
	longerCount := wire.VarIntSerializeSize(uint64(payments+1)) - wire.VarIntSerializeSize(uint64(payments))
	c := coinselect.Change{Weight: fee.OutputWeight(to.script) + 4*longerCount, Least: fee.Dust(to.script, fee.DustRate)}
	if c.Required = to.payment != nil || payments == 0; c.Required {
		return c
	}
	// Change that would hardly pay for spending it goes to the miner.
	rate := min(max(b.terms.Rate, fee.DustRate), fee.LongTermRate)
	c.Least = fee.Dust(to.script, rate)
	c.SpendCost = c.Least - rate.For(fee.OutputWeight(to.script)/4)
	if p := b.placeOf(to.script); p != nil && b.shapeOf(p).err == nil {
		c.SpendCost = rate.For(fee.VSize(b.shapeOf(p).weight))
	}
	c.Least = max(c.Least, c.SpendCost+1)
	return c
}

// freshScript picks the branch's first address that nothing has paid, and that
// no draft which could be mined beside this one would pay.
func (b *builder) freshScript(to sink, inputs []wire.OutPoint, payments []Payment) ([]byte, error) {
	taken := b.Drafts.changeHeld(inputs)
	var first []byte
	for index := range b.Ledger.Unused(to.fresh.Branch) {
		scripts, err := b.descriptorOf(to.fresh.Branch).Scripts(index)
		if err != nil {
			return nil, err
		}
		script := scripts[slices.IndexFunc(scripts, func(s []byte) bool { return len(s) == len(to.script) })]
		if !taken[string(script)] && !slices.ContainsFunc(payments, func(p Payment) bool { return bytes.Equal(p.Script, script) }) {
			return script, nil
		}
		if first == nil {
			first = script
		}
	}
	// An address used twice is better than one beyond the gap, which no wallet finds.
	if first == nil {
		return nil, advice.Add(errors.New("every change address within the gap limit has a pending payment: wait until one is mined"), "or give --change-address")
	}
	return first, nil
}

// warnOfChange tells when change leaves the keys that the coins had.
func (b *builder) warnOfChange(script []byte, coins []coin) {
	p := b.placeOf(script)
	if p == nil {
		b.warnf("the change goes to %s, which wallet %q does not watch: make sure that it is yours", b.address(script), b.Name)
		return
	}
	account := b.shapeOf(p).account
	if !slices.ContainsFunc(coins, func(c coin) bool { return c.account == account }) {
		b.warnf("the change goes to %s, which has other keys, another script type or other spending rules than the coins", b.address(script))
	}
}

// warnOfSigning tells what may keep a signer from signing e as it was priced.
func (b *builder) warnOfSigning(paths []path) {
	e := paths[0].output
	if e.Kind == descriptor.Opaque {
		b.warnf("a coin is watched as an address, so the PSBT names no key for it, and the fee is for one signature by a compressed key: hardware signers need its descriptor watched")
		return
	}
	if !slices.ContainsFunc(paths, func(p path) bool {
		return slices.ContainsFunc(p.Keys, func(k descriptor.Key) bool { return k.Known })
	}) {
		b.warnf("the watched key has no origin, so a hardware signer will not find it: watch the descriptor with its master fingerprint and path, as in wpkh([d34db33f/84h/0h/0h]xpub.../<0;1>/*)")
	}
	if b.TaprootPath != AnyPath {
		return
	}
	weight := heaviest(paths).weight()
	if slices.ContainsFunc(paths, func(p path) bool { return p.placeholder().weight() < weight }) {
		b.warnf("the fee is for the costliest way to sign the taproot coins: choose a taproot path to pay only for that one")
	}
	for _, leaf := range leavesOf(e) {
		if leaf.Form == descriptor.Miniscript {
			b.warnf("the leaf with the miniscript %s() is left out of the PSBT, since spvnode cannot spend it", leaf.Name)
		}
	}
}
