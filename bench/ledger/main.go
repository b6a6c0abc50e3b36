// Command ledger measures how the costs of a large wallet grow. It prints Markdown
// tables, and exits with 1 if a figure misses its limit.
//
//	go run ./ledger [pages] [address] [import] [derive]
//
// pages times a page of each list and a reservation, and address a one-shot
// "spvnode address --new", each in a small and a large shop. import takes the peak
// memory of "spvnode watch import". derive times another wallet's balance while a wide
// watch is added. The default is all four.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"time"

	"github.com/spvnode/spvnode/internal/text/units"
)

const (
	maxRatio       = 3
	maxImportBytes = 600e6
	maxWaitShare   = 0.1
)

// sizes are those that the limits are stated for, unless -divide makes them smaller.
type sizes struct {
	smallList, smallHistory, large int
	imported, derived              int
}

func sizesDividedBy(divisor int) sizes {
	return sizes{
		smallList:    2000 / divisor,
		smallHistory: 500 / divisor,
		large:        20_000 / divisor,
		imported:     1_000_000 / divisor,
		derived:      100_000 / divisor,
	}
}

func main() {
	divisor := flag.Int("divide", 1, "make every size this many times smaller, up to 100")
	flag.Parse()
	if *divisor < 1 || *divisor > 100 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(flag.Args(), sizesDividedBy(*divisor)); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(names []string, size sizes) error {
	dir, err := os.MkdirTemp("", "spvnode-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	l := &lab{dir: dir, sizes: size}
	reports := map[string]func() error{
		"pages":   l.reportPages,
		"address": l.reportAddress,
		"import":  l.reportImport,
		"derive":  l.reportDerive,
	}
	if len(names) == 0 {
		names = []string{"pages", "address", "import", "derive"}
	}
	var missed error
	for _, name := range names {
		report := reports[name]
		if report == nil {
			return fmt.Errorf("there is no measurement named %q", name)
		}
		missed = errors.Join(missed, report())
		fmt.Println()
	}
	return missed
}

// A timing is how long a job takes.
type timing struct {
	job  string
	time time.Duration
}

// compare prints the timings of the same jobs in a small and a large shop.
func compare(measure func(payments int) ([]timing, error), smallSize, largeSize int) error {
	small, err := measure(smallSize)
	if err != nil {
		return err
	}
	large, err := measure(largeSize)
	if err != nil {
		return err
	}
	fmt.Printf("| Job | %s payments | %s payments | Ratio |\n", units.Count(smallSize), units.Count(largeSize))
	fmt.Println("|---|--:|--:|--:|")
	var missed error
	for i, s := range small {
		ratio := float64(large[i].time) / float64(s.time)
		fmt.Printf("| %s | %v | %v | %.1fx |\n", s.job, round(s.time), round(large[i].time), ratio)
		if ratio > maxRatio {
			missed = errors.Join(missed, fmt.Errorf("%s: %.1fx is over %dx", s.job, ratio, maxRatio))
		}
	}
	return missed
}

func round(d time.Duration) time.Duration {
	if d < 10*time.Millisecond {
		return d.Round(time.Microsecond)
	}
	return d.Round(time.Millisecond)
}

func (l *lab) reportPages() error { return compare(l.timePages, l.smallList, l.large) }

func (l *lab) reportAddress() error { return compare(l.timeAddressCommand, l.smallHistory, l.large) }

func (l *lab) reportImport() error {
	used, err := l.importAddresses(l.imported)
	if err != nil {
		return err
	}
	fmt.Printf("Importing %s addresses took %v, and peaked at %d MB.\n",
		units.Count(l.imported), round(used.elapsed), used.peakBytes/1e6)
	if used.peakBytes > maxImportBytes {
		return fmt.Errorf("the import is over %d MB", int(maxImportBytes/1e6))
	}
	return nil
}

func (l *lab) reportDerive() error {
	adding, longestWait, err := l.balanceWhileDeriving(l.derived)
	if err != nil {
		return err
	}
	share := float64(longestWait) / float64(adding)
	fmt.Printf("Deriving %s addresses took %v. Another wallet's balance waited at most %v, or %.1f%% of that.\n",
		units.Count(l.derived), round(adding), round(longestWait), 100*share)
	if share >= maxWaitShare {
		return fmt.Errorf("the balance waited for %.0f%% of the time or more", 100*maxWaitShare)
	}
	return nil
}
