package integration

import (
	"testing"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/lookup"
)

func TestOlderHeadersAreFetchedForTheElectrumServer(t *testing.T) {
	t.Parallel()
	w := newRealWorld(t)
	c := w.youngClient(t, spvnode.Bloom, spvnode.Birthday{Height: 14_000})
	inside, err := lookup.Open(c.Node)
	check(t, err)
	expectHeaders(t, c.sync(w.server), firstCheckpoint)
	check(t, inside.Read(func(at lookup.Snapshot) {
		for _, height := range []int32{0, 5, firstCheckpoint - 1, w.height()} {
			if header := at.Header(height); header.BlockHash() != w.Block(height).BlockHash() {
				t.Errorf("wrong header at %d", height)
			}
		}
	}))
}
