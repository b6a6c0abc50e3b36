package main

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/spvnode/spvnode/internal/text/units"
	"github.com/spvnode/spvnode/testnet"
)

const (
	megabyte = 1e6

	usualRows = "usual"
	allRows   = "all"
)

type preparer func(context.Context, *lab) (contest, error)

// A row is a comparison and what it must show.
type row struct {
	name    string
	prepare preparer
	targets []target
	slow    bool // takes many minutes, so it runs only when asked for
}

// table lists the rows. Those that keep a million blocks in memory come last.
func table() []row {
	within := func(m metric, ratio float64) target { return target{metric: m, bound: atMost, limit: ratio} }
	better := func(m metric, ratio float64) target { return target{metric: m, bound: atLeast, limit: ratio} }
	below := func(m metric, size float64) target {
		return target{metric: m, bound: under, limit: size, absolute: true}
	}
	capped := func(m metric, size float64) target {
		return target{metric: m, bound: atMost, limit: size, absolute: true}
	}
	lessMemory := target{metric: memory, bound: under, limit: 1}
	busy := testnet.Busy()
	long := testnet.Long()
	return append([]row{
		{name: "bloom-busy", prepare: bloomSync(busy), targets: []target{within(elapsed, 1.15), within(received, 1.06)}},
		{name: "bloom-long", prepare: bloomSync(long), targets: []target{within(elapsed, 1.25), within(received, 1.05)}},
		{name: "compact-busy", prepare: compactSync(busy), targets: []target{within(elapsed, 0.8), lessMemory}},
		{name: "compact-long", prepare: compactSync(long), targets: []target{within(elapsed, 0.8), lessMemory}},
		{name: "link-busy", prepare: slowLink(busy), targets: []target{within(elapsed, 1.3)}},
		{name: "link-long", prepare: slowLink(long), targets: []target{within(elapsed, 1.3)}},
		{name: "peers", prepare: fourPeers, targets: []target{better(elapsed, 2.5)}},
		{name: "full", prepare: fullBlocks, targets: []target{within(processor, 1.5)}},
		{name: "tenfold-blocks", prepare: tenfoldBlocks, targets: []target{within(elapsed, 11)}},
		{name: "tenfold-txs", prepare: tenfoldTransactions, targets: []target{within(elapsed, 11)}},
		{name: "wallet-100k", prepare: largeWallet, slow: true,
			targets: []target{better(received, 5), below(memory, 300*megabyte)}},
		{name: "wallet-1m", prepare: hugeWallet, targets: []target{within(elapsed, 10), within(memory, 10)}, slow: true},
		{name: "large-auto", prepare: autoAgainstTheBest, targets: []target{within(elapsed, 1.5)}},
		{name: "large-tip", prepare: followTheTip, targets: []target{within(exchanged, 1.2)}},
		{name: "large-reused", prepare: reusedAddress, targets: []target{within(exchanged, 1.2)}},
		{name: "large-memory", prepare: hugeWalletOnDefaults, targets: []target{capped(memory, 300*megabyte)}},
		{name: "real-birthday", prepare: bornAtTheTip, targets: []target{within(received, 0.3)}},
		{name: "real-far", prepare: headersFromAfar, targets: []target{capped(roundTrips, 30)}},
		{name: "headers", prepare: millionHeaders,
			targets: []target{within(elapsed, 2), below(memory, 150*megabyte), below(disk, 100*megabyte)}},
		{name: "store-balance", prepare: largeStore("`balance`", askBalance), targets: []target{within(elapsed, 3)}},
		{name: "store-sync", prepare: largeStore("`sync` with nothing new", syncAgain),
			targets: []target{within(elapsed, 3)}},
	}, append(crowdRows(), ledgerRows()...)...)
}

func (r row) answersTo(name string) bool {
	return name == allRows || (name == usualRows && !r.slow) || name == r.name || strings.HasPrefix(r.name, name+"-")
}

func pickRows(list string) ([]row, error) {
	names := strings.Split(list, ",")
	rows := table()
	for _, name := range names {
		if !slices.ContainsFunc(rows, func(r row) bool { return r.answersTo(name) }) {
			return nil, fmt.Errorf("no row is named %q: choose from %s", name, rowNames())
		}
	}
	return slices.DeleteFunc(rows, func(r row) bool { return !slices.ContainsFunc(names, r.answersTo) }), nil
}

func rowNames() string {
	var names []string
	for _, r := range table() {
		names = append(names, r.name)
	}
	return fmt.Sprintf("%s, %s or %s (all but the slowest)", strings.Join(names, ", "), allRows, usualRows)
}

// scaledPlan scales the number of blocks and leaves the wallet as it is.
func (l *lab) scaledPlan(shape testnet.Shape) plan {
	shape.Blocks = l.scaled(shape.Blocks, 20)
	return plan{Shape: shape}
}

// descriptorSync is spvnode's first sync of the world's descriptor.
func (l *lab) descriptorSync(name string, w *world, peers []string, flags ...string) side {
	return l.firstSync(name, w, w.watchDescriptor(), syncCommand(peers, flags...))
}

func bloomSync(shape testnet.Shape) preparer {
	return func(ctx context.Context, l *lab) (contest, error) {
		w, err := l.world(ctx, l.scaledPlan(shape))
		if err != nil {
			return contest{}, err
		}
		return contest{
			work:  fmt.Sprintf("Bloom sync of %s from btcd, against the bare client", w.size()),
			sides: [2]side{l.descriptorSync("spvnode", w, w.peers), l.bareClient(w, w.peers[0])},
		}, nil
	}
}

// listSync is spvnode's first sync of a file of addresses, which it also returns.
func (l *lab) listSync(name string, w *world, addresses int, mode string) (side, string, error) {
	file, err := l.addressFile(w, addresses)
	return l.firstSync(name, w, []string{"watch", "import", file}, syncCommand(w.peers, "--mode", mode)), file, err
}

func compactSync(shape testnet.Shape) preparer {
	return func(ctx context.Context, l *lab) (contest, error) {
		w, err := l.world(ctx, l.scaledPlan(shape))
		if err != nil {
			return contest{}, err
		}
		ours, file, err := l.listSync("spvnode", w, lookAhead, "compact")
		return contest{
			work:  fmt.Sprintf("Compact sync of %d addresses over %s from btcd, against neutrino", lookAhead, w.size()),
			sides: [2]side{ours, l.neutrino(w, file, w.peers)},
		}, err
	}
}

func slowLink(shape testnet.Shape) preparer {
	const roundTrip = 100 * time.Millisecond
	return func(ctx context.Context, l *lab) (contest, error) {
		w, err := l.world(ctx, l.scaledPlan(shape))
		if err != nil {
			return contest{}, err
		}
		proxy, err := l.proxy(w, roundTrip)
		if err != nil {
			return contest{}, err
		}
		return contest{
			work: fmt.Sprintf("Bloom sync of %s from btcd over 100 ms round trips, against the bare client", w.size()),
			sides: [2]side{
				confirmBytes(proxy, l.descriptorSync("spvnode", w, []string{proxy.Addr()})),
				confirmBytes(proxy, l.bareClient(w, proxy.Addr())),
			},
		}, nil
	}
}

// confirmBytes fails a run whose count of bytes is not the proxy's.
func confirmBytes(proxy *testnet.Proxy, s side) side {
	const unread = 1000 // a client may exit with a last few messages on their way
	run := s.run
	s.run = func(ctx context.Context) (sample, error) {
		_, before := proxy.Bytes()
		got, err := run(ctx)
		_, after := proxy.Bytes()
		if err == nil && math.Abs(got[received]-float64(after-before)) > unread {
			err = fmt.Errorf("it counted %.0f bytes received, but the proxy %d", got[received], after-before)
		}
		return got, err
	}
	return s
}

func fourPeers(ctx context.Context, l *lab) (contest, error) {
	shape := testnet.Long()
	shape.Blocks = 10_000
	p := l.scaledPlan(shape)
	p.scripted = 4
	p.merkleBlockDelay = 2 * time.Millisecond
	w, err := l.world(ctx, p)
	if err != nil {
		return contest{}, err
	}
	return contest{
		work: fmt.Sprintf("Four scripted peers that take 2 ms a merkle block, `--cross-check 1`, %s, against one",
			w.size()),
		sides: [2]side{
			l.descriptorSync("four peers", w, w.peers, "--cross-check", "1"),
			l.descriptorSync("one peer", w, w.peers[:1], "--cross-check", "1"),
		},
	}, nil
}

// betweenWorlds compares the same side in two worlds.
func (l *lab) betweenWorlds(ctx context.Context, work string, plans [2]plan, sideIn func(*world) side) (contest, error) {
	c := contest{work: work}
	for i, p := range plans {
		w, err := l.world(ctx, p)
		if err != nil {
			return c, err
		}
		c.sides[i] = sideIn(w)
	}
	c.work += fmt.Sprintf(": %s against %s", c.sides[0].name, c.sides[1].name)
	return c, nil
}

func tenfoldBlocks(ctx context.Context, l *lab) (contest, error) {
	large := l.scaledPlan(testnet.Long())
	small := large
	small.Blocks /= 10
	return l.betweenWorlds(ctx, "Bloom sync from btcd", [2]plan{large, small}, func(w *world) side {
		return l.descriptorSync(w.size(), w, w.peers)
	})
}

// tenfoldTransactions keeps the blocks the same in number and size. The payments
// go to consecutive addresses, so discovery grows with them.
func tenfoldTransactions(ctx context.Context, l *lab) (contest, error) {
	small := l.scaledPlan(testnet.Shape{Blocks: 1000, Txs: 10})
	small.Sweeps = min(l.scaled(200, 2), 200) // the chain's fund could not pay for many more
	small.Payments = 3 * small.Sweeps
	large := small
	large.Payments = 10 * small.Payments
	large.Sweeps = 10 * small.Sweeps
	return l.betweenWorlds(ctx, "Bloom sync of "+small.size()+" from btcd", [2]plan{large, small}, func(w *world) side {
		return l.descriptorSync(units.Plural(len(w.truth.History), "wallet transaction"), w, w.peers)
	})
}

// headerPlans returns the chains of a million headers and of a thousand.
func (l *lab) headerPlans() (plans [2]plan) {
	for i, headers := range []int{l.scaled(1_000_000, 1000), 1000} {
		plans[i] = plan{Shape: testnet.Shape{Blocks: headers - testnet.BaseHeight}, newWallet: true}
		if l.headersPeer == scriptedPeer {
			plans[i].scripted = 1
		}
	}
	return plans
}

func millionHeaders(ctx context.Context, l *lab) (contest, error) {
	w, err := l.world(ctx, l.headerPlans()[0])
	if err != nil {
		return contest{}, err
	}
	return contest{
		work:  fmt.Sprintf("%s from %s for a new wallet, against a client that only hashes them", w.size(), w.server()),
		sides: [2]side{l.descriptorSync("spvnode", w, w.peers), l.headerClient(w)},
	}, nil
}

func largeStore(command string, work func(context.Context, node) (sample, error)) preparer {
	return func(ctx context.Context, l *lab) (contest, error) {
		plans := l.headerPlans()
		return l.betweenWorlds(ctx, command+" on a store synced from "+plans[0].server(), plans, func(w *world) side {
			return l.onOldStore(w, work)
		})
	}
}

func askBalance(ctx context.Context, n node) (sample, error) { return n.balance(ctx) }

func syncAgain(ctx context.Context, n node) (sample, error) {
	return n.sync(ctx, syncCommand(n.world.peers))
}
