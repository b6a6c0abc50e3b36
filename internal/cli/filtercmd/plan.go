package filtercmd

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/bloom"
)

func planCommand() *cli.Command {
	return &cli.Command{
		Name:  "plan",
		Usage: "size a classic filter",
		Flags: []cli.Flag{
			countFlag("items", "size it for `N` keys (required)", 0, maxItems),
			rateFlag(),
			&cli.StringFlag{Name: "size", Value: "least", Usage: "the `RULE` for the bits: least, power-of-two or whole-bits (a key)"},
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
	planner, ok := map[string]func(int, float64) (bloom.Plan, error){
		"least": bloom.PlanClassic, "power-of-two": bloom.PlanPowerOfTwo, "whole-bits": bloom.PlanWholeBits,
	}[c.String("size")]
	if !ok {
		return usage("--size %q is unknown; choose least, power-of-two or whole-bits", c.String("size"))
	}
	p, err := planner(items, c.Float64("fp"))
	if err != nil {
		return err
	}
	return printResult(c, planResult{
		Bits: p.Bits, Bytes: (p.Bits + 7) / 8, Hashes: p.Hashes, Rate: p.Rate,
		BitsPerKey: float64(p.Bits) / float64(items), LowerBound: bloom.LowerBound(c.Float64("fp")),
	})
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
	return fmt.Sprintf("size        %d bits (%d bytes)\nhashes      %d\nbits a key  %.2f (lower bound %.2f)\nrate        %.4g\n",
		r.Bits, r.Bytes, r.Hashes, r.BitsPerKey, r.LowerBound, r.Rate)
}
