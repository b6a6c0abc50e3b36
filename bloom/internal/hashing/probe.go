package hashing

import "math"

// MaxProbes is the most places that a key may be looked for in.
const MaxProbes = 64

// Probe yields any number of hashes from two, as Kirsch and Mitzenmacher do:
// at, at+step, at+2·step and so on.
type Probe struct{ at, step, mix uint64 }

// NewProbe returns the first probe of a key's hash.
func NewProbe(hash uint64) Probe { return Probe{at: hash, step: Remix(hash), mix: 1} }

// Next also returns the probe after it; by value, so it stays in registers.
func (p Probe) Next() (uint64, Probe) {
	// Reduce reads the top bits. Left alone they would form an arithmetic
	// series, whose repeats spoil low rates in small filters.
	return (p.at ^ p.at<<32) * p.mix, Probe{at: p.at + p.step, step: p.step, mix: p.mix}
}

// Probes says how many probes a key has, and whether they are mixed.
//
// Among m cells, about 3 keys in m² still have all their plain probes bunched
// in a few, and match almost anything. Mixing cures that. It is used only where
// this would show in the rate, so that other filters can be merged with those
// of format version 1, which never mix.
type Probes struct {
	Count int
	mix   uint64
}

const mixedFlag = 1 << 8

// NewProbes returns count probes that suit an array of so many cells.
func NewProbes(count int, cells uint64) Probes {
	if m := float64(cells); m*m < math.Ldexp(32, count) {
		return Probes{Count: count, mix: Golden}
	}
	return Probes{Count: count, mix: 1}
}

// RestoreProbes undoes [Probes.Param], and reports whether param is valid.
func RestoreProbes(param uint64) (Probes, bool) {
	count := param &^ mixedFlag
	mix := uint64(1)
	if param&mixedFlag != 0 {
		mix = Golden
	}
	return Probes{Count: int(count), mix: mix}, count >= 1 && count <= MaxProbes
}

// Param returns the number that stands for p in a file.
func (p Probes) Param() uint64 {
	if p.Mixed() {
		return uint64(p.Count) | mixedFlag
	}
	return uint64(p.Count)
}

// Mixed reports whether the probes are mixed.
func (p Probes) Mixed() bool { return p.mix == Golden }

// First returns the first probe of a key's hash.
func (p Probes) First(hash uint64) Probe { return Probe{at: hash, step: Remix(hash), mix: p.mix} }
