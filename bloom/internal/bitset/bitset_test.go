package bitset

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestFieldsAgreeWithSingleBits(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for width := uint64(1); width <= 64; width++ {
		for at := uint64(0); at+width <= 128; at++ {
			array := Array{[]uint64{random.Uint64(), random.Uint64()}, 128}
			value := random.Uint64() >> (64 - width)
			want := New(128)
			for i := range uint64(128) {
				set := array.Has(i)
				if i >= at && i < at+width {
					set = value>>(i-at)&1 != 0
				}
				if set {
					want.Set(i)
				}
			}
			array.SetField(at, width, value)
			require.Equal(t, want, array)
			require.Equal(t, value, array.Field(at, width))
		}
	}
}
