// Command filters measures the bloom package: its speed against other Go
// libraries, and each kind's false-positive rate, size and speed. It prints
// Markdown tables, and exits with 1 if a rate or a ratio misses its target.
//
//	go run ./filters -only rivals -rows 'Fuse.*miss' -keys 10000,10000000
//	go run ./filters -only kinds -charts ../docs
package main

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/cpu"

	"github.com/spvnode/spvnode/internal/text/units"
)

func main() {
	turns := flag.Int("turns", 20, "turns that each piece of work gets; its fastest run counts")
	only := flag.String("only", "", "print just one table: rivals or kinds")
	charts := flag.String("charts", "", "folder to write the kinds' SVG charts to")
	rows := regexp.MustCompile("")
	sizes := []int{10_000}
	flag.Func("rows", "measure only the rows whose name matches this regular `expression`, in any case",
		func(text string) (err error) {
			rows, err = regexp.Compile("(?i)" + text)
			return err
		})
	flag.Func("keys", "the `numbers` of keys against the rivals, with commas between (default 10000)",
		func(text string) error {
			sizes = nil
			for number := range strings.SplitSeq(text, ",") {
				n, err := units.ParseCount(number, runKeys, 1_000_000_000)
				if err != nil {
					return err
				}
				sizes = append(sizes, int(n))
			}
			return nil
		})
	flag.Parse()
	if flag.NArg() > 0 || *turns < 1 || (*only != "" && *only != "rivals" && *only != "kinds") {
		flag.Usage()
		os.Exit(2)
	}
	fmt.Printf("%s %s/%s, AVX2: %v, AVX-512: %v, purego: %v, %d turns\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, cpu.X86.HasAVX2, cpu.X86.HasAVX512F, pureGo(), *turns)
	var err error
	if *only != "kinds" {
		err = reportRivals(*turns, rows, sizes)
	}
	if *only != "rivals" {
		err = errors.Join(err, reportKinds(*turns, rows, *charts))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func pureGo() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.ContainsFunc(info.Settings, func(s debug.BuildSetting) bool {
		return s.Key == "-tags" && strings.Contains(s.Value, "purego")
	})
}

// randomKeys returns n 20-byte keys, the same on every run.
func randomKeys(seed byte, n int) [][]byte {
	keys := make([][]byte, n)
	data := make([]byte, 20*n)
	must(rand.NewChaCha8([32]byte{seed}).Read(data))
	for i := range keys {
		keys[i] = data[20*i:][:20]
	}
	return keys
}

func randomIntegers(seed byte, n int) []uint64 {
	keys := make([]uint64, n)
	source := rand.NewChaCha8([32]byte{seed})
	for i := range keys {
		keys[i] = source.Uint64()
	}
	return keys
}

// fastest gives the pieces of work turns, one after another, so that all meet
// the same load on the machine. A turn is some runs in a row, the first of which
// warm the caches. It returns each one's best run in nanoseconds.
func fastest(turns, runs int, work ...func()) []float64 {
	best := slices.Repeat([]float64{math.Inf(1)}, len(work))
	runtime.GC()
	for range turns {
		for i, run := range work {
			for range runs {
				start := time.Now()
				run()
				best[i] = min(best[i], float64(time.Since(start)))
			}
		}
	}
	return best
}

// must is for calls whose arguments are fixed, and right.
func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
