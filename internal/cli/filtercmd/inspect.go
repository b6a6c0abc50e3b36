package filtercmd

import (
	"fmt"
	"math"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/bloom"
)

func inspectCommand() *cli.Command {
	return &cli.Command{
		Name:        "inspect",
		Usage:       "show a filter's size, density, estimated keys and rate",
		ArgsUsage:   "FILTER|HEX|-",
		Description: "A BIP37 filterload payload in hex serves as a filter, as the argument itself or in a file.",
		Flags:       readFlags(jsonFlag()),
		Action: func(c *cli.Context) error {
			if err := checkArgs(c, 1, 1); err != nil {
				return err
			}
			f, err := load(c, c.Args().First())
			if err != nil {
				return err
			}
			result := describe(f.Filter)
			result.Update = f.update
			return printResult(c, result)
		},
	}
}

type description struct {
	Kind    string  `json:"kind"`
	Bits    uint64  `json:"bits"`
	Bytes   uint64  `json:"bytes"`
	Hashes  int     `json:"hashes"`
	Density float64 `json:"density"`
	Keys    *uint64 `json:"estimated_keys"` // null when every bit is set
	Rate    float64 `json:"fp"`
	Tweak   *uint32 `json:"tweak,omitempty"`
	Update  string  `json:"update,omitempty"`
}

func describe(f bloom.Filter) description {
	stats := f.Stats()
	d := description{
		Kind:    stats.Kind,
		Bits:    stats.Bits,
		Bytes:   (stats.Bits + 7) / 8,
		Hashes:  stats.Hashes,
		Density: stats.Density,
		Rate:    stats.Rate,
	}
	if !math.IsInf(stats.Keys, 0) {
		d.Keys = new(uint64(math.Round(stats.Keys)))
	}
	if bip37, ok := f.(*bloom.BIP37); ok {
		d.Tweak = new(bip37.Tweak())
	}
	return d
}

func (d description) String() string {
	var text strings.Builder
	row := func(name, value string) { fmt.Fprintf(&text, "%-16s%s\n", name, value) }
	row("kind", d.Kind)
	row("size", fmt.Sprintf("%d bits (%d bytes)", d.Bits, d.Bytes))
	row("hashes", fmt.Sprint(d.Hashes))
	if d.Tweak != nil {
		row("tweak", fmt.Sprint(*d.Tweak))
	}
	if d.Update != "" {
		row("update", d.Update)
	}
	row("density", fmt.Sprintf("%.4f", d.Density))
	keys := "unknown: every bit is set"
	if d.Keys != nil {
		keys = fmt.Sprint(*d.Keys)
	}
	row("estimated keys", keys)
	row("rate", fmt.Sprintf("%.4g", d.Rate))
	return text.String()
}
