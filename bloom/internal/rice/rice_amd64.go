//go:build !purego

package rice

import "github.com/spvnode/spvnode/bloom/internal/simd"

// maxPairShift is the largest shift at which two codes nearly always fit in 56 bits.
const maxPairShift = 22

func (r *Reader) fillShort(values []uint64, limit uint64) int {
	if simd.Best < simd.AVX2 || r.Shift > maxPairShift || len(values) < 2 || r.Pos/8+16 > uint64(len(r.Data)) {
		return r.fillShortGo(values, limit)
	}
	return fillPairs(r, values, limit)
}

// fillPairs is fillShortGo for two codes at a time, and may stop sooner.
//
//go:noescape
func fillPairs(r *Reader, values []uint64, limit uint64) int
