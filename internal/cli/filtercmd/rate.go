package filtercmd

import (
	"fmt"
	"math"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/bloom"
)

// rateSlack is how far above its planned rate a filter may end up by chance.
const rateSlack = 1.15

func wantedRateFlag() cli.Flag {
	return &cli.Float64Flag{
		Name:        "fp",
		Usage:       "warn if the false-positive rate passes `RATE`",
		DefaultText: "judged from the filter",
	}
}

func checkWantedRate(c *cli.Context) error {
	if !c.IsSet("fp") {
		return nil
	}
	return checkRates(c, "fp")
}

// warnOfRate warns if a change has raised a filter's rate too far.
func warnOfRate(c *cli.Context, before float64, after bloom.Stats, remedy string) {
	spoilt := overfull(after)
	limit := "the filter was sized for"
	if c.IsSet("fp") {
		spoilt = after.Rate > rateSlack*c.Float64("fp")
		limit = fmt.Sprint("--fp ", c.Float64("fp"))
	}
	if spoilt && after.Rate > before {
		warn(c, "the false-positive rate rose from %.3g to %.3g, which is more than %s; %s",
			before, after.Rate, limit, remedy)
	}
}

// overfull reports whether a filter has more keys than it was sized for. A file
// does not keep the planned rate, but the number of hashes follows from it.
func overfull(stats bloom.Stats) bool {
	planned := min(math.Ldexp(2, -stats.Hashes), 0.5)
	switch stats.Kind {
	case "scalable", "cuckoo", "decaying", "rolling": // these keep their own rate
		return false
	case "multiset": // the hashes are for one set
		return math.Pow(stats.Density, float64(stats.Hashes)) > rateSlack*planned
	case "blocked": // its hashes change only in steps of 8, from about the default rate
		planned *= 2
	}
	return stats.Rate > rateSlack*planned
}
