// Command store measures how the bytes that a node writes grow with what it holds. It
// prints a Markdown table, and exits with 1 if ten times the size writes over 3 times as
// much. It needs Linux, whose /proc counts the bytes.
//
//	go run ./store
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/units"
)

const maxRatio = 3

// A row is one job, measured at a size and at ten times that.
type row struct {
	job     string
	noun    string // of the size
	size    int
	measure func(size int) (bytesEach int64, err error)
}

func rows(labels, wallets, blocks int) []row {
	block := func(mode spvnode.Mode) row {
		return row{
			job:     fmt.Sprintf("An empty block, in %s mode", mode),
			noun:    "wallet",
			size:    wallets,
			measure: func(size int) (int64, error) { return bytesPerEmptyBlock(mode, size, blocks) },
		}
	}
	reservation := row{job: "A reservation with a label", noun: "label", size: labels, measure: bytesPerReservation}
	return []row{reservation, block(spvnode.Compact), block(spvnode.Bloom)}
}

func main() {
	labels := flag.Int("labels", 500, "reserved addresses in the smaller store, each with a label")
	wallets := flag.Int("wallets", 10, "in the smaller store")
	blocks := flag.Int("blocks", 100, "over which the mean is taken")
	flag.Parse()
	if flag.NArg() > 0 || min(*labels, *wallets, *blocks) < 1 {
		flag.Usage()
		os.Exit(2)
	}
	if err := report(rows(*labels, *wallets, *blocks)); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func report(rows []row) error {
	fmt.Println("| Job | Size | Bytes written | At ten times the size | Ratio |\n|---|---|--:|--:|--:|")
	var missed error
	for _, r := range rows {
		small, err := r.measure(r.size)
		if err != nil {
			return err
		}
		large, err := r.measure(10 * r.size)
		if err != nil {
			return err
		}
		ratio := float64(large) / float64(small)
		fmt.Printf("| %s | %s | %s | %s | %.1fx |\n",
			r.job, units.Plural(r.size, r.noun), units.Count(small), units.Count(large), ratio)
		if ratio > maxRatio {
			missed = errors.Join(missed, fmt.Errorf("%s: %.1fx is over %dx", r.job, ratio, maxRatio))
		}
	}
	return missed
}
