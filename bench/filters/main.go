// Command filters measures the bloom package: its speed against other Go
// libraries, and each kind's false-positive rate, size and speed. It prints
// Markdown tables, and exits with 1 if a rate or a ratio misses its target.
//
//	go run ./filters -charts ../docs
package main

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sys/cpu"
)

func main() {
	turns := flag.Int("turns", 20, "turns that each piece of work gets; its fastest run counts")
	only := flag.String("only", "", "print just one table: rivals or kinds")
	charts := flag.String("charts", "", "folder to write the kinds' SVG charts to")
	flag.Parse()
	if flag.NArg() > 0 || *turns < 1 || (*only != "" && *only != "rivals" && *only != "kinds") {
		flag.Usage()
		os.Exit(2)
	}
	fmt.Printf("%s %s/%s, processor has AVX2: %v, %d turns\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, cpu.X86.HasAVX2, *turns)
	var err error
	if *only != "kinds" {
		err = reportRivals(*turns)
	}
	if *only != "rivals" {
		err = errors.Join(err, reportKinds(*turns, *charts))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// randomKeys returns n 20-byte keys, the same on every run.
func randomKeys(seed byte, n int) [][]byte {
	keys, data := make([][]byte, n), make([]byte, 20*n)
	must(rand.NewChaCha8([32]byte{seed}).Read(data))
	for i := range keys {
		keys[i] = data[20*i:][:20]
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
