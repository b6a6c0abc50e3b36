package filtercmd

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/bloom"
)

// mostRisk is the chance of losing a member at which remove stops.
const mostRisk = 0.1

func changeFlags(own cli.Flag) []cli.Flag {
	return readFlags(own, hexFlag(),
		&cli.StringFlag{Name: "out", Usage: "write to `FILTER`, or to standard output with -, " +
			"and leave the first as it is"},
		compressFlag(), jsonFlag())
}

func addCommand() *cli.Command {
	return &cli.Command{
		Name:        "add",
		Usage:       "add keys to a filter file",
		ArgsUsage:   "FILTER FILE|-",
		Description: "Lines for a multiset are a key, a tab and a set. The file changes only if every key was added.",
		Flags:       changeFlags(wantedRateFlag()),
		Action:      func(c *cli.Context) error { return change(c, addKeys) },
	}
}

func removeCommand() *cli.Command {
	return &cli.Command{
		Name:      "remove",
		Usage:     "remove keys from a counting or cuckoo filter file",
		ArgsUsage: "FILTER FILE|-",
		Description: "Remove only keys that were added. Any other that the filter matches by chance takes a\n" +
			"member with it, so remove refuses a list in which many keys are not in the filter.",
		Flags:  changeFlags(boolFlag("force", "go on although many keys are not in the filter")),
		Action: func(c *cli.Context) error { return change(c, removeKeys) },
	}
}

// change applies the keys to the filter, and saves it only if all went well.
func change(c *cli.Context, apply func(*cli.Context, loaded, *keyFile) error) error {
	if err := cmp.Or(checkArgs(c, 2, 2), checkWantedRate(c)); err != nil {
		return err
	}
	path := c.Args().First()
	inPlace := !c.IsSet("out")
	if inPlace {
		unlock, err := lockFilter(c.Context, path)
		if err != nil {
			return err
		}
		defer unlock()
		if err := c.Set("out", path); err != nil {
			return err
		}
	} else {
		unlock, err := lockOutput(c, path)
		if err != nil {
			return err
		}
		defer unlock()
	}
	if err := checkOutput(c, c.Args().Get(1)); err != nil {
		return err
	}
	f, err := load(c, path)
	if err != nil {
		return err
	}
	if inPlace && f.update != "" {
		return usage("%s is a filterload payload, which a filter file would replace; give --out FILTER", f.name)
	}
	keys, err := openKeys(c, c.Args().Get(1))
	if err != nil {
		return err
	}
	defer keys.finish(c)
	k, _ := kindNamed(f.Stats().Kind)
	keys.valued = k.valued
	keys.distinct = k.distinct
	if err := apply(c, f, keys); err != nil {
		return err
	}
	compress := f.compressed
	if c.IsSet("compress") {
		compress = c.Bool("compress")
	}
	return saveAs(c, f.Filter, compress)
}

func addKeys(c *cli.Context, f loaded, keys *keyFile) error {
	before := f.Stats()
	add := adderOf(f.Filter)
	if add == nil {
		return fmt.Errorf("%s is a %s filter, which holds a fixed set; build it again from all the keys",
			f.name, before.Kind)
	}
	count, err := keys.each("adding", add)
	if errors.Is(err, bloom.ErrFull) {
		return fmt.Errorf("%w: %s is full, or has this key 8 times, and is unchanged; build it again with more --items",
			err, f.name)
	}
	if err != nil {
		return err
	}
	warnIfEmpty(c, keys, count)
	warnOfRate(c, before.Rate, f.Stats(), "build it again with more --items, or with --kind scalable")
	return nil
}

// warnIfEmpty is for the empty file that a failed export leaves.
func warnIfEmpty(c *cli.Context, keys *keyFile, count int) {
	if count == 0 {
		warn(c, "%s has no keys", keys.name)
	}
}

// adderOf returns what adds a line to f, or nil if f is fixed.
func adderOf(f bloom.Filter) func(entry) error {
	switch f := f.(type) {
	case bloom.Adder:
		return func(e entry) error {
			f.Add(e.key)
			return nil
		}
	case *bloom.Cuckoo:
		return func(e entry) error { return f.Add(e.key) }
	case *bloom.MultiSet:
		return func(e entry) error {
			if f.Add(e.key, int(min(e.value, math.MaxInt))) != nil {
				return fmt.Errorf("there is no set %d among the filter's --sets, which are numbered from 0", e.value)
			}
			return nil
		}
	}
	return nil
}

func removeKeys(c *cli.Context, f loaded, keys *keyFile) error {
	before := f.Stats()
	remover, ok := f.Filter.(interface{ Remove(key []byte) bool })
	if !ok {
		return fmt.Errorf("%s is a %s filter, which cannot remove keys; build it with --kind cuckoo or counting",
			f.name, before.Kind)
	}
	missing := 0
	count, err := keys.each("removing", func(e entry) error {
		if !remover.Remove(e.key) {
			missing++
		}
		return nil
	})
	if err != nil {
		return err
	}
	if missing == 0 {
		warnIfEmpty(c, keys, count)
		return nil
	}
	// For each stranger that was turned away, some passed for members.
	if missing < count && float64(missing)*before.Rate > mostRisk && !c.Bool("force") {
		return fmt.Errorf("%d of the %d keys are not in %s, so others may be false positives, "+
			"whose removal loses members; "+
			"the filter is unchanged: list only keys that were added, or give --force", missing, count, f.name)
	}
	warn(c, "%s: keys that were not in the filter: %d of %d", keys.name, missing, count)
	return nil
}
