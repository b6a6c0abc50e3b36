//go:build !purego

package siphash

import "github.com/spvnode/spvnode/bloom/internal/simd"

func sumRows(key Key, rows []Row, width int, out []Row) {
	if simd.Best < simd.AVX2 {
		sumRowsGo(key, rows, width, out)
		return
	}
	var state [4]uint64
	state[0], state[1], state[2], state[3] = key.state()
	if simd.Best == simd.AVX512 {
		paired := len(out) &^ 1
		sumPairsAVX512(&state, rows, width, out[:paired])
		rows = rows[paired*width:]
		out = out[paired:]
	}
	sumRowsAVX2(&state, rows, width, out)
}

//go:noescape
func sumRowsAVX2(state *[4]uint64, rows []Row, width int, out []Row)

//go:noescape
func sumPairsAVX512(state *[4]uint64, rows []Row, width int, out []Row)
