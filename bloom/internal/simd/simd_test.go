package simd

import (
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// Without this, the tests that compare levels could pass by running only Go.
func TestArm64HasNEON(t *testing.T) {
	if runtime.GOARCH != "arm64" || !assembly {
		t.Skip("this is for arm64 with assembly")
	}
	require.Equal(t, []Level{Go, NEON}, slices.Collect(Each()))
	require.Equal(t, NEON, Best)
}
