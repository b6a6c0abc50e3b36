package filtercmd

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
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
			rateFlag(),
			countFlag("items", "size the filter for `N` keys (default: count them)", 0, maxItems),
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
	all := kinds()
	i := slices.IndexFunc(all, func(k kind) bool { return strings.EqualFold(k.name, c.String("kind")) })
	if i < 0 {
		return kind{}, usage("--kind %q is unknown; choose one of %s", c.String("kind"), strings.Join(KindNames(), ", "))
	}
	k := all[i]
	for _, other := range all {
		if other.flag != "" && other.flag != k.flag && c.IsSet(other.flag) {
			return k, usage("--%s is only for --kind %s", other.flag, other.name)
		}
	}
	switch {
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
	if err := checkOutput(c, c.Args().First(), c.String("except")); err != nil {
		return err
	}
	keys, err := openKeys(c, c.Args().First())
	if err != nil {
		return err
	}
	defer keys.finish(c)
	keys.valued, keys.distinct = k.valued, k.distinct

	j := job{c, keys, c.Int("items"), c.Float64("fp")}
	if j.n == 0 && k.sizing == growing {
		j.n = firstStageKeys
	} else if j.n == 0 && k.sizing == fixed {
		if j.n, err = countKeys(keys); err != nil {
			return err
		}
	}
	f, count, err := k.build(j)
	if err != nil {
		return err
	}
	// Lines beyond --items do no harm while they are repeats.
	switch rate := f.Stats().Rate; {
	case k.sizing == fixed && count > j.n && rate > 1.15*j.p:
		return fmt.Errorf("%s has %d keys, which in a filter sized for %d give the rate %.3g; raise --items or leave it out",
			keys.name, count, j.n, rate)
	case count == 0:
		warn(c, "%s has no keys", keys.name)
	case rate > 2*j.p:
		warn(c, "the rate is %.3g, not %v, because so small a filter fills unevenly; a larger --items lowers it", rate, j.p)
	}
	return save(c, f)
}

func countKeys(keys *keyFile) (int, error) {
	if keys.file == nil {
		if err := keys.spool(keys.terminal); err != nil {
			return 0, err
		}
	}
	return keys.each("counting", func(entry) error { return nil })
}
