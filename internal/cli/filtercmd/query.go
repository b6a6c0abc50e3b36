package filtercmd

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"math/bits"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/bloom"
)

func queryCommand() *cli.Command {
	return &cli.Command{
		Name:      "query",
		Usage:     "print the lines that may be members",
		ArgsUsage: "FILTER FILE|-",
		Flags: readFlags(
			hexFlag(),
			boolFlag("invert", "print the lines that do not match instead"),
			boolFlag("values", "follow each line with a tab and its count, sets or value"),
			jsonFlag(),
		),
		Action: query,
	}
}

func query(c *cli.Context) error {
	if err := checkArgs(c, 2, 2); err != nil {
		return err
	}
	invert := c.Bool("invert")
	if invert && c.Bool("values") {
		return usage("lines that do not match have no values; leave out --invert or --values")
	}
	f, err := load(c, c.Args().First())
	if err != nil {
		return err
	}
	out := &matchPrinter{
		out:      bufio.NewWriterSize(c.App.Writer, 64<<10),
		json:     c.Bool("json"),
		terminal: isTerminal(c.App.Writer),
	}
	if c.Bool("values") {
		out.values = valuesOf(f.Filter)
		if out.values == nil {
			return fmt.Errorf("a %s filter holds no values; --values is for counting, layered, multiset and bloomier",
				f.Stats().Kind)
		}
	}
	keys, err := openKeys(c, c.Args().Get(1))
	if err != nil {
		return err
	}
	defer keys.finish(c)
	keys.beforeRead = out.out.Flush
	if out.terminal {
		keys.terminal = nil // a bar would mix with the results
	}
	_, err = keys.each("querying", func(e entry) error {
		if f.Contains(e.key) == invert {
			return nil
		}
		return out.print(e)
	})
	if err != nil {
		_ = out.out.Flush() // the matches so far still hold; err says more
		return err
	}
	return out.finish()
}

// valuesOf returns what looks up the numbers that f has for a key, or nil.
func valuesOf(f bloom.Filter) func(key []byte) []uint64 {
	switch f := f.(type) {
	case interface{ Count(key []byte) int }:
		return func(key []byte) []uint64 { return []uint64{uint64(f.Count(key))} }
	case *bloom.Bloomier:
		return func(key []byte) []uint64 {
			value, _ := f.Get(key)
			return []uint64{value}
		}
	case *bloom.MultiSet:
		return func(key []byte) (sets []uint64) {
			for mask := f.Sets(key); mask != 0; mask &= mask - 1 {
				sets = append(sets, uint64(bits.TrailingZeros64(mask)))
			}
			return sets
		}
	}
	return nil
}

// matchPrinter streams lines as text, or as one JSON array.
type matchPrinter struct {
	out            *bufio.Writer
	json, terminal bool
	values         func(key []byte) []uint64
	started        bool
}

func (p *matchPrinter) print(e entry) error {
	if p.json {
		return p.printJSON(e)
	}
	text := append(p.out.AvailableBuffer(), e.line...)
	if p.terminal && (!utf8.Valid(text) || strings.ContainsFunc(string(text), isControl)) {
		text = strconv.AppendQuote(nil, string(text))
	}
	if p.values != nil {
		separator := byte('\t')
		for _, value := range p.values(e.key) {
			text = append(text, separator)
			text = strconv.AppendUint(text, value, 10)
			separator = ','
		}
	}
	_, err := p.out.Write(append(text, '\n'))
	return err
}

func isControl(r rune) bool { return r != '\t' && unicode.IsControl(r) }

func (p *matchPrinter) printJSON(e entry) (err error) {
	if !utf8.Valid(e.line) {
		return errors.New("JSON cannot hold text that is not UTF-8; convert the file, or leave out --json")
	}
	var item []byte
	if p.values == nil {
		item, err = json.Marshal(string(e.line))
	} else {
		item, err = json.Marshal(struct {
			Key    string   `json:"key"`
			Values []uint64 `json:"values"`
		}{Key: string(e.line), Values: p.values(e.key)})
	}
	if err != nil {
		return err
	}
	separator := "["
	if p.started {
		separator = ","
	}
	p.started = true
	_, err = fmt.Fprintf(p.out, "%s%s", separator, item)
	return err
}

func (p *matchPrinter) finish() error {
	if p.json && p.started {
		fmt.Fprintln(p.out, "]")
	} else if p.json {
		fmt.Fprintln(p.out, "[]")
	}
	return p.out.Flush()
}
