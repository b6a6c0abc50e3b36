package filtercmd

import (
	"errors"
	"fmt"
	"math"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/bloom"
)

func mergeCommand() *cli.Command {
	return &cli.Command{
		Name:      "merge",
		Usage:     "unite or intersect like filters",
		ArgsUsage: "FILTER FILTER...",
		Flags: readFlags(append(outputFlags(), wantedRateFlag(),
			boolFlag("intersect", "keep only the keys that are in every filter"))...),
		Action: lockingOutput(merge),
	}
}

func merge(c *cli.Context) error {
	merged, err := loadFirst(c, 2, math.MaxInt)
	if err != nil {
		return err
	}
	before := merged.Stats().Rate
	combine := bloom.Union
	if c.Bool("intersect") {
		combine = bloom.Intersect
	}
	for _, path := range c.Args().Tail() {
		next, err := load(c, path)
		if err != nil {
			return err
		}
		if err := combine(merged.Filter, next.Filter); errors.Is(err, bloom.ErrUnlike) {
			return fmt.Errorf("%s and %s are %w; build them with the same --kind, --items and --fp",
				merged.name, next.name, err)
		} else if err != nil {
			return err
		}
	}
	warnOfRate(c, before, merged.Stats(), "build the parts with --items for all the keys together")
	return save(c, merged.Filter)
}

func foldCommand() *cli.Command {
	return &cli.Command{
		Name:      "fold",
		Usage:     "halve a filter, which keeps its keys and raises its rate",
		ArgsUsage: "FILTER",
		Flags:     readFlags(append(outputFlags(), wantedRateFlag(), countFlag("times", "halve it `N` times", 1, 64))...),
		Action:    lockingOutput(fold),
	}
}

func fold(c *cli.Context) error {
	times := c.Int("times")
	f, err := loadFirst(c, 1, 1)
	if err != nil {
		return err
	}
	before := f.Stats().Rate
	for i := range times {
		if err := bloom.Fold(f.Filter); err != nil {
			return fmt.Errorf("%s, fold %d of %d: %w", f.name, i+1, times, err)
		}
	}
	warnOfRate(c, before, f.Stats(), "fold it fewer times, or not at all")
	return save(c, f.Filter)
}

// lockingOutput is for a command whose arguments are all filters.
func lockingOutput(action cli.ActionFunc) cli.ActionFunc {
	return func(c *cli.Context) error {
		unlock, err := lockOutput(c, c.Args().Slice()...)
		if err != nil {
			return err
		}
		defer unlock()
		return action(c)
	}
}

// loadFirst checks the arguments and --out, and loads the first filter.
func loadFirst(c *cli.Context, least, most int) (loaded, error) {
	if err := checkArgs(c, least, most); err != nil {
		return loaded{}, err
	}
	if err := checkWantedRate(c); err != nil {
		return loaded{}, err
	}
	if err := checkOutput(c); err != nil {
		return loaded{}, err
	}
	return load(c, c.Args().First())
}
