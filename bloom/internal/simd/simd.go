// Package simd says which vector instructions the filters may use.
//
// Every routine in assembly has a twin in Go that gives the same bits. The
// assembly checks no bounds: it relies on the sizes that were checked when its
// table was made.
package simd

import (
	"iter"
	"runtime"

	"golang.org/x/sys/cpu"
)

// Level is a set of instructions.
type Level uint8

// The levels. AVX2 stands for BMI2 and LZCNT too, and AVX512 includes AVX2.
const (
	Go Level = iota
	NEON
	AVX2
	AVX512
)

func (l Level) String() string { return [...]string{"Go", "NEON", "AVX2", "AVX-512"}[l] }

var available = detect()

// Best is the level in use. A table keeps the level at which it was made.
var Best = available[len(available)-1]

func detect() []Level {
	switch x86 := &cpu.X86; {
	case !assembly:
		return []Level{Go}
	case runtime.GOARCH == "arm64":
		return []Level{Go, NEON}
	case !x86.HasAVX2 || !x86.HasBMI2:
		return []Level{Go}
	case !x86.HasAVX512F || !x86.HasAVX512DQ:
		return []Level{Go, AVX2}
	default:
		return []Level{Go, AVX2, AVX512}
	}
}

// Each makes each level of this processor the best in turn, starting with Go.
// It is for tests that do not run in parallel.
func Each() iter.Seq[Level] {
	return func(yield func(Level) bool) {
		defer func(before Level) { Best = before }(Best)
		for _, Best = range available {
			if !yield(Best) {
				return
			}
		}
	}
}
