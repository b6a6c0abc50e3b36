package integration

import (
	"testing"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/electrum"
)

func TestOlderHeadersAreFetchedForTheElectrumServer(t *testing.T) {
	t.Parallel()
	w := newRealWorld(t)
	c := w.youngClient(t, spvnode.Bloom, spvnode.Birthday{Height: 14_000})
	inside, err := electrum.Open(c.Node)
	check(t, err)
	expectHeaders(t, c.sync(w.server), firstCheckpoint)
	check(t, inside.Read(func(at electrum.Snapshot) {
		for _, height := range []int32{0, 5, firstCheckpoint - 1, w.height()} {
			if header := at.Header(height); header.BlockHash() != w.Block(height).BlockHash() {
				t.Errorf("wrong header at %d", height)
			}
		}
	}))
}
