package siphash

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/bloom/internal/simd"
)

func TestRowsHashAsSingleMessagesDo(t *testing.T) {
	for level := range simd.Each() {
		source := rand.NewChaCha8([32]byte{})
		for length := range 70 {
			key := Key{source.Uint64(), source.Uint64()}
			width := Words(length)
			groups := length % 7
			rows, want, got := make([]Row, width*groups), make([]Row, groups), make([]Row, groups)
			for i := range groups * Lanes {
				message := make([]byte, length)
				_, _ = source.Read(message)
				want[i/Lanes][i%Lanes] = Sum(key, message)
				for word := range width {
					rows[i/Lanes*width+word][i%Lanes] = Word(message, word)
				}
			}
			SumRows(key, rows, width, got)
			require.Equal(t, want, got, "%v, %d bytes", level, length)
		}
	}
}
