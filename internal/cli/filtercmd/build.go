package filtercmd

import (
	"fmt"
	"math"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/bloom"
)

// firstStageKeys is where a scalable filter starts without --items.
const firstStageKeys = 4096

func buildCommand() *cli.Command {
	return &cli.Command{
		Name:      "build",
		Usage:     "build a filter from one key a line",
		ArgsUsage: "FILE|-",
		Description: "Lines for multiset and bloomier are a key, a tab and a number.\n" +
			"Filters that are to be merged need the same --kind, --items and --fp.",
		Flags: append([]cli.Flag{
			&cli.StringFlag{Name: "kind", Value: "classic", Usage: "the `KIND`: " + strings.Join(KindNames(), ", ")},
			needFlag(), memoryFlag(), rateFlag(),
			countFlag("items", "size the filter for `N` keys (default: count the distinct ones)", 0, maxItems),
			hexFlag(),
			&cli.Uint64Flag{Name: "tweak", Usage: "bip37: add `N` to each hash's seed"},
			countFlag("depth", "layered: count up to `N` sights", 2, 255),
			countFlag("sets", "multiset: there are `N` sets, numbered from 0", 64, 64),
			&cli.Float64Flag{Name: "miss", Value: 0.01, Usage: "decaying: the `RATE` of keys lost after --items more"},
			&cli.StringFlag{Name: "except", Usage: "cascade: a `FILE` of keys that must never match"},
		}, outputFlags()...),
		Action: build,
	}
}

// KindNames lists the values of --kind.
func KindNames() (names []string) {
	for _, k := range kinds() {
		names = append(names, k.name)
	}
	return names
}

// chosenKind returns the kind asked for, if the other flags suit it.
func chosenKind(c *cli.Context) (kind, error) {
	k, ok := kindNamed(c.String("kind"))
	if !ok {
		return k, usage("--kind %q is unknown; choose one of %s", c.String("kind"), strings.Join(KindNames(), ", "))
	}
	for _, other := range kinds() {
		if other.flag != "" && other.flag != k.flag && c.IsSet(other.flag) {
			return k, usage("--%s is only for --kind %s", other.flag, other.name)
		}
	}
	switch {
	case c.IsSet("kind") && c.IsSet("need"):
		return k, usage("--need chooses the kind; leave out --kind or --need")
	case c.IsSet("items") && k.sizing == whole:
		return k, usage("a %s filter is sized by its keys; leave out --items", k.name)
	case c.Uint64("tweak") > math.MaxUint32:
		return k, usage("--tweak must fit in 32 bits")
	case k.flag == "except" && c.String("except") == "":
		return k, usage("a cascade needs --except FILE, the keys that must never match")
	}
	return k, checkRates(c, "fp", "miss")
}

func build(c *cli.Context) error {
	if err := checkArgs(c, 1, 1, c.String("except")); err != nil {
		return err
	}
	k, err := chosenKind(c)
	if err != nil {
		return err
	}
	needs, err := needsOf(c)
	if err != nil {
		return err
	}
	if needs.Fixed && c.IsSet("items") {
		return usage("a fixed set is sized by its keys; leave out --items")
	}
	if err := checkOutput(c, c.Args().First(), c.String("except")); err != nil {
		return err
	}
	keys, err := openKeys(c, c.Args().First())
	if err != nil {
		return err
	}
	defer keys.finish(c)
	keys.valued = k.valued
	keys.distinct = k.distinct

	j := job{Context: c, keys: keys, items: c.Int("items"), rate: c.Float64("fp")}
	if j.items == 0 {
		if j.items, err = itemsFor(k.sizing, keys); err != nil {
			return err
		}
	}
	compress := c.Bool("compress")
	if c.IsSet("need") {
		choices, err := bloom.Choose(j.items, j.rate, needs)
		if err != nil {
			return err
		}
		k = kindOfChoice(choices[0])
		compress = compress || choices[0].Compress
		keys.distinct = k.distinct
	}
	f, count, err := k.build(j)
	if err != nil {
		return err
	}
	// Lines beyond --items do no harm while they are repeats.
	rate := f.Stats().Rate
	switch {
	case k.sizing == fixed && c.IsSet("items") && count > j.items && rate > rateSlack*j.rate:
		return fmt.Errorf("%s has %d keys, which in a filter sized for %d give the rate %.3g; "+
			"raise --items or leave it out",
			keys.name, count, j.items, rate)
	case count == 0:
		warn(c, "%s has no keys", keys.name)
	case rate > 2*j.rate:
		warn(c, "the rate is %.3g, not %v, because so small a filter fills unevenly; a larger --items lowers it",
			rate, j.rate)
	}
	return saveAs(c, f, compress)
}

// kindOfChoice returns the kind that the planner named, at the size it gave.
func kindOfChoice(choice bloom.Choice) kind {
	k, _ := kindNamed(choice.Kind)
	if k.sizing != whole {
		k.build = func(j job) (bloom.Filter, int, error) { return j.addAll(choice.Build(nil)) }
	}
	return k
}

// itemsFor returns what stands in for --items.
func itemsFor(how sizing, keys *keyFile) (int, error) {
	switch how {
	case whole:
		return 0, nil
	case growing:
		return firstStageKeys, nil
	}
	if keys.file == nil {
		if err := keys.spool(keys.terminal); err != nil {
			return 0, fmt.Errorf("keeping a copy of %s to count its keys, which --items would avoid: %w", keys.name, err)
		}
	}
	distinct := newDistinctCounter(sampleHashes)
	lines, err := keys.each("counting", func(e entry) error {
		distinct.add(bloom.Hash(e.key) + e.value)
		return nil
	})
	if how == recent {
		return lines, err
	}
	return min(distinct.atMost(), lines), err
}
