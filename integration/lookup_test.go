package integration

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/electrum"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

func TestOlderHeadersAreFetchedForTheElectrumServer(t *testing.T) {
	world.Run(t, func(t *testing.T, base *world.World) {
		w := newRealWorld(t, base)
		node := w.youngClient(t, spvnode.Bloom, spvnode.Birthday{Height: 14_000})
		inside, err := electrum.Open(node.Node)
		require.NoError(t, err)
		expectHeaders(t, node.SyncWith(w.server), firstCheckpoint)
		require.NoError(t, inside.Read(func(at electrum.Snapshot) {
			for _, height := range []int32{0, 5, firstCheckpoint - 1, w.Height()} {
				if header := at.Header(height); header.BlockHash() != w.Block(height).BlockHash() {
					t.Errorf("wrong header at %d", height)
				}
			}
		}))
	})
}
