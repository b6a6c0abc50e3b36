package main

import (
	"context"
	"fmt"

	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/testnet"
)

// largeWalletSize is scaled so that the huge wallet stays ten times it.
func (l *lab) largeWalletSize() int { return l.scaled(100_000, lookAhead) }

func largeWallet(ctx context.Context, l *lab) (contest, error) {
	w, err := l.world(ctx, l.scaledPlan(testnet.Busy()))
	if err != nil {
		return contest{}, err
	}
	c := contest{work: fmt.Sprintf("%s addresses over %s from btcd: bloom mode against full",
		units.Count(l.largeWalletSize()), w.size())}
	for i, mode := range []string{"bloom", "full"} {
		if c.sides[i], _, err = l.listSync(mode+" mode", w, l.largeWalletSize(), mode); err != nil {
			break
		}
	}
	return c, err
}

func hugeWallet(ctx context.Context, l *lab) (contest, error) {
	w, err := l.world(ctx, l.scaledPlan(testnet.Busy()))
	if err != nil {
		return contest{}, err
	}
	return l.tenfoldAddresses("Bloom sync", w, "bloom")
}

func (l *lab) tenfoldAddresses(work string, w *world, mode string) (c contest, err error) {
	for i, size := range []int{10 * l.largeWalletSize(), l.largeWalletSize()} {
		if c.sides[i], _, err = l.listSync(units.Plural(size, "address"), w, size, mode); err != nil {
			break
		}
	}
	c.work = fmt.Sprintf("%s of %s from btcd: %s against %s", work, w.size(), c.sides[0].name, c.sides[1].name)
	return c, err
}

// autoAgainstTheBest leaves out bloom mode, which takes minutes at this size.
func autoAgainstTheBest(ctx context.Context, l *lab) (contest, error) {
	w, err := l.world(ctx, l.scaledPlan(testnet.Busy()))
	if err != nil {
		return contest{}, err
	}
	size := 2 * l.largeWalletSize()
	var sides [3]side
	for i, mode := range []string{"auto", "compact", "full"} {
		if sides[i], _, err = l.listSync(mode+" mode", w, size, mode); err != nil {
			return contest{}, err
		}
	}
	return contest{
		work: fmt.Sprintf("%s addresses over %s from btcd: auto mode against the quicker of compact and full",
			units.Count(size), w.size()),
		sides: [2]side{sides[0], quicker("the quicker mode", sides[1], sides[2])},
	}, nil
}

// quicker runs two sides, and counts the one that took less time.
func quicker(name string, a, b side) side {
	return side{
		name:   name,
		byHand: a.byHand + "\n" + b.byHand,
		run: func(ctx context.Context) (sample, error) {
			first, err := a.run(ctx)
			if err != nil {
				return first, err
			}
			second, err := b.run(ctx)
			if first[elapsed] < second[elapsed] {
				return first, err
			}
			return second, err
		},
	}
}

func hugeWalletOnDefaults(ctx context.Context, l *lab) (contest, error) {
	w, err := l.world(ctx, l.scaledPlan(testnet.Busy()))
	if err != nil {
		return contest{}, err
	}
	return l.tenfoldAddresses("Sync on default settings", w, "auto")
}

func reusedAddress(ctx context.Context, l *lab) (contest, error) {
	const perBlock = 100
	blocks := l.scaled(120, 2)
	w, err := l.world(ctx, plan{Shape: testnet.Shape{Blocks: blocks, Txs: perBlock}, oneAddress: true})
	if err != nil {
		return contest{}, err
	}
	c := contest{work: fmt.Sprintf("%s to one address, and nothing else, in %s from btcd: bloom mode against full",
		units.Plural(len(w.truth.History), "payment"), units.Plural(blocks, "block"))}
	for i, mode := range []string{"bloom", "full"} {
		watch := []string{"watch", "add", w.wallet.Address(0, 0)}
		c.sides[i] = l.firstSync(mode+" mode", w, watch, syncCommand(w.peers, "--mode", mode))
	}
	return c, nil
}
