package filtercmd

import (
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/bloom"
	"github.com/spvnode/spvnode/internal/text/units"
)

func needFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "need", Usage: "choose the smallest kind for these `NEEDS`, with commas between: " +
		"add, delete, grow, merge, fixed (no keys come later), send (the file's size counts)"}
}

func memoryFlag() cli.Flag {
	return maxSizeFlag("with --need: choose a filter of at most this `SIZE` in memory, such as 64MiB")
}

func needsOf(c *cli.Context) (bloom.Needs, error) {
	needs := bloom.Needs{MaxBytes: c.Int64("max-size")}
	add := false
	if !c.IsSet("need") {
		if c.IsSet("max-size") {
			return needs, usage("--max-size is only for --need")
		}
		return needs, nil
	}
	named := map[string]*bool{
		"add":    &add,
		"delete": &needs.Delete,
		"grow":   &needs.Grow,
		"merge":  &needs.Merge,
		"fixed":  &needs.Fixed,
		"send":   &needs.Send,
	}
	list := strings.Join(c.StringSlice("need"), ",")
	for name := range strings.SplitSeq(list, ",") {
		need, ok := named[strings.ToLower(strings.TrimSpace(name))]
		if !ok {
			return needs, usage("--need %q is unknown; choose from add, delete, grow, merge, fixed and send", name)
		}
		*need = true
	}
	if add && needs.Fixed {
		return needs, usage("a fixed set takes no more keys; leave add or fixed out of --need")
	}
	if _, err := bloom.Choose(1, 0.5, needs); errors.Is(err, errors.ErrUnsupported) {
		return needs, usage("--need %s: %v", list, err)
	}
	return needs, nil
}

func choose(c *cli.Context, items int, needs bloom.Needs) error {
	if c.IsSet("size") {
		return usage("--size is for a classic filter, and --need chooses the kind; leave one out")
	}
	choices, err := bloom.Choose(items, c.Float64("fp"), needs)
	if err != nil {
		return err
	}
	var all []choiceResult
	for _, choice := range choices {
		all = append(all, choiceResult{
			Kind:       choice.Kind,
			planResult: newPlanResult(c, choice.Bits, choice.Hashes, choice.Rate),
			FileBytes:  choice.FileBytes,
			Compress:   choice.Compress,
		})
	}
	all[0].Others = all[1:]
	return printResult(c, all[0])
}

type choiceResult struct {
	Kind string `json:"kind"`
	planResult
	FileBytes uint64         `json:"file_bytes"`
	Compress  bool           `json:"compress"`
	Others    []choiceResult `json:"others,omitempty"` // larger kinds that also meet the needs
}

func (r choiceResult) file() string {
	text := "about " + units.Bytes(int64(r.FileBytes))
	if r.Compress {
		text += ", compressed"
	}
	return text
}

func (r choiceResult) String() string {
	text := fmt.Sprintf("kind        %s\n%vfile        %s\n", r.Kind, r.planResult, r.file())
	for _, other := range r.Others {
		text += fmt.Sprintf("or          %s: %.2f bits a key, rate %.4g, file %s\n",
			other.Kind, other.BitsPerKey, other.Rate, other.file())
	}
	return text
}
