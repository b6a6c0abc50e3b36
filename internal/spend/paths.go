package spend

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/miniscript"
	"github.com/spvnode/spvnode/internal/spend/signing"
	"github.com/spvnode/spvnode/internal/text/units"
)

// A TaprootPath says how coins with a script tree will be signed: [AnyPath],
// [KeyPath], or the number of a leaf, counted from 1 as the descriptor has them.
type TaprootPath int

// The paths that are not leaves.
const (
	AnyPath TaprootPath = 0
	KeyPath TaprootPath = -1
)

// ParseTaprootPath reads "", "key" or a leaf's number.
func ParseTaprootPath(text string) (TaprootPath, error) {
	leaf, err := strconv.Atoi(text)
	switch {
	case text == "":
		return AnyPath, nil
	case text == "key":
		return KeyPath, nil
	case err == nil && leaf > 0:
		return TaprootPath(leaf), nil
	}
	return 0, fmt.Errorf("%.40q is not a taproot path: give key, or the number of a leaf, counting from 1", text)
}

// A pathChoice is the ways in which signers may spend one coin of a draft.
type pathChoice struct {
	paths []signing.Path
	locks miniscript.Locks // that they need
}

// choosePaths returns how e is to be signed, or why it cannot be. Unless a timelock is
// named, that is without one if possible. The reason completes the words "the coin".
func (o Options) choosePaths(e *descriptor.Expansion) (pathChoice, error) {
	paths, err := o.TaprootPath.filter(e)
	if err != nil {
		return pathChoice{}, err
	}
	var all []miniscript.Locks
	for _, p := range paths {
		all = append(all, p.Timelocks()...)
	}
	all = miniscript.SortLocks(all)
	switch {
	case len(all) > 0:
	case e.Kind == descriptor.Opaque:
		return pathChoice{}, errors.New("is watched by an address that does not tell its script (watch its descriptor)")
	case e.Miniscript != nil || len(signing.Leaves(e)) > 0:
		return pathChoice{}, errors.New("takes the preimage of a hash to spend, which spvnode cannot supply")
	default:
		return pathChoice{}, errors.New("has a key that nobody can sign for")
	}

	chosen := slices.IndexFunc(all, func(l miniscript.Locks) bool {
		return o.Timelock == 0 || l.Older == o.Timelock || l.After == o.Timelock
	})
	if chosen < 0 {
		return pathChoice{}, fmt.Errorf("has no path with the timelock %d (%s)", o.Timelock, listTimelocks(all))
	}
	locks := all[chosen]
	paths = slices.DeleteFunc(paths, func(p signing.Path) bool { return !slices.Contains(p.Timelocks(), locks) })
	return pathChoice{paths: paths, locks: locks}, nil
}

func (choice TaprootPath) filter(e *descriptor.Expansion) ([]signing.Path, error) {
	paths := signing.PathsOf(e)
	leaves := signing.Leaves(e)
	switch {
	case len(leaves) == 0 || choice == AnyPath:
		return paths, nil
	case int(choice) > len(leaves):
		return nil, fmt.Errorf("has no leaf %d", choice)
	case choice != KeyPath:
		return slices.DeleteFunc(paths, func(p signing.Path) bool { return p.Leaf != &leaves[choice-1] }), nil
	case len(paths) == 0 || paths[0].Leaf != nil:
		return nil, errors.New("has no key path")
	}
	return paths[:1], nil
}

func listTimelocks(all []miniscript.Locks) string {
	var names []string
	add := func(fragment string, number uint32) {
		name := fmt.Sprintf("%s(%d)", fragment, number)
		if number != 0 && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	for _, l := range all {
		add("older", l.Older)
		add("after", l.After)
	}
	if len(names) == 0 {
		return "it has none"
	}
	return "it has " + strings.Join(names, " and ")
}

// weights returns those of the lightest and the heaviest input that signers can make.
// A draft's lock time is up to the tip's height, which may open further ways to sign.
func (c pathChoice) weights(tip int32) (lightest, heaviest int) {
	met := c.locks
	if !met.AfterIsTime() {
		met.After = max(met.After, uint32(tip))
	}
	var weights []int
	for _, p := range c.paths {
		weights = append(weights, p.Placeholder(met).Weight())
	}
	return slices.Min(weights), slices.Max(weights)
}

// checkOpen returns why the next block could not spend c under its locks.
func (b *builder) checkOpen(c *coin) error {
	const secondsPerPeriod = 1 << wire.SequenceLockTimeGranularity
	locks := c.locks
	var height int32   // of the first block that can
	var when time.Time // the median time that the block before it must have

	switch {
	case locks.OlderCount() == 0:
	case c.Block == nil:
		return errors.New("is time-locked from the block that confirms it")
	case locks.OlderIsTime():
		when = b.confirmedAt[c.Block.Height].Add(time.Duration(locks.OlderCount()) * secondsPerPeriod * time.Second)
	default:
		height = c.Block.Height + int32(locks.OlderCount())
	}
	if !locks.AfterIsTime() {
		height = max(height, int32(locks.After)+1)
	} else if after := time.Unix(int64(locks.After)+1, 0); after.After(when) {
		when = after
	}

	switch {
	case height > b.height+1:
		return fmt.Errorf("is time-locked for %s more", units.Plural(height-b.height-1, "block"))
	case when.After(b.medianTime):
		return fmt.Errorf("is time-locked until the blocks' median time reaches %s", formatTime(when))
	}
	return nil
}

func formatTime(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") }
