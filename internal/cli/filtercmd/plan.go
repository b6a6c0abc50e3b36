package filtercmd

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/bloom"
)

func planCommand() *cli.Command {
	return &cli.Command{
		Name:  "plan",
		Usage: "size a classic filter, or with --need name the smallest kind",
		Flags: []cli.Flag{
			countFlag("items", "size it for `N` keys (required)", 0, maxItems),
			rateFlag(), needFlag(), memoryFlag(),
			&cli.StringFlag{
				Name:  "size",
				Value: "least",
				Usage: "the `RULE` for the bits: least, power-of-two or whole-bits (a key)",
			},
			jsonFlag(),
		},
		Action: plan,
	}
}

func plan(c *cli.Context) error {
	if err := checkArgs(c, 0, 0); err != nil {
		return err
	}
	if err := checkRates(c, "fp"); err != nil {
		return err
	}
	items := c.Int("items")
	if items < 1 {
		return usage("plan needs --items N, the number of keys")
	}
	needs, err := needsOf(c)
	if err != nil {
		return err
	}
	if c.IsSet("need") {
		return choose(c, items, needs)
	}
	planners := map[string]func(int, float64) (bloom.Plan, error){
		"least": bloom.PlanClassic, "power-of-two": bloom.PlanPowerOfTwo, "whole-bits": bloom.PlanWholeBits,
	}
	planner, ok := planners[c.String("size")]
	if !ok {
		return usage("--size %q is unknown; choose least, power-of-two or whole-bits", c.String("size"))
	}
	p, err := planner(items, c.Float64("fp"))
	if err != nil {
		return err
	}
	return printResult(c, newPlanResult(c, p.Bits, p.Hashes, p.Rate))
}

func newPlanResult(c *cli.Context, bits uint64, hashes int, rate float64) planResult {
	return planResult{
		Bits:       bits,
		Bytes:      (bits + 7) / 8,
		Hashes:     hashes,
		Rate:       rate,
		BitsPerKey: float64(bits) / float64(c.Int("items")),
		LowerBound: bloom.LowerBound(c.Float64("fp")),
	}
}

type planResult struct {
	Bits       uint64  `json:"bits"`
	Bytes      uint64  `json:"bytes"`
	Hashes     int     `json:"hashes"`
	Rate       float64 `json:"fp"`
	BitsPerKey float64 `json:"bits_per_key"`
	LowerBound float64 `json:"lower_bound"`
}

func (r planResult) String() string {
	return fmt.Sprintf("size        %d bits (%d bytes)\nhashes      %d\nbits a key  %.2f (lower bound %.2f)\nrate     "+
		"   %.4g\n",
		r.Bits, r.Bytes, r.Hashes, r.BitsPerKey, r.LowerBound, r.Rate)
}
