// Package discovery tests the node among strangers, in virtual time: a crowd of
// honest peers of different speeds, and a simulated public network. Run it with
// -v for the figures.
//
// SPVNODE_SEEDS says how many seeds each test tries, and SPVNODE_LONG=1 gives the
// long tests their full size.
package discovery

import (
	"cmp"
	"fmt"
	"os"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/world"
)

var long = os.Getenv("SPVNODE_LONG") == "1"

func seeds(t *testing.T) int {
	count, err := strconv.Atoi(cmp.Or(os.Getenv("SPVNODE_SEEDS"), "1"))
	require.NoError(t, err, "SPVNODE_SEEDS")
	require.Positive(t, count, "SPVNODE_SEEDS")
	return count
}

// withEachSeed runs a test in virtual time for each seed.
func withEachSeed(t *testing.T, name string, test func(t *testing.T, w *world.World, seed uint64)) {
	for seed := range uint64(seeds(t)) {
		world.RunNamed(t, fmt.Sprintf("%s/seed %d", name, seed), func(t *testing.T, w *world.World) { test(t, w, seed) })
	}
}
