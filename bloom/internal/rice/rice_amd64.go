//go:build !purego

package rice

import "github.com/spvnode/spvnode/bloom/internal/simd"

func (r *Reader) fillShort(values []uint64, limit uint64) int {
	if simd.Best < simd.AVX2 {
		return r.fillShortGo(values, limit)
	}
	return fillShortBMI2(r, values, limit)
}

//go:noescape
func fillShortBMI2(r *Reader, values []uint64, limit uint64) int
