package api

import (
	"bytes"
	"net/http"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

func TestHeaderAndBlock(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		d.world.Mined(d.world.SpendAll(d.world.Mined(d.world.Payment(0))))
		tip, height := d.world.Tip()
		assert.Equal(t, http.StatusBadGateway, d.send("GET /v1/block?height=5&timeout=1", "").status, "there is no peer")
		d.run(d.world.HonestPeer(t).Addr())

		ctx := t.Context()
		same(d, nil, func(b Backend) (spvnode.BlockHeader, error) { return b.BestBlock(ctx) })
		same(d, nil, func(b Backend) (spvnode.BlockHeader, error) { return b.HeaderAt(ctx, 0) })
		same(d, nil, func(b Backend) (spvnode.BlockHeader, error) { return b.HeaderOf(ctx, tip) })
		same(d, spvnode.ErrNotFound, func(b Backend) (spvnode.BlockHeader, error) { return b.HeaderAt(ctx, height+1) })
		same(d, spvnode.ErrNotFound, func(b Backend) (spvnode.BlockHeader, error) { return b.HeaderOf(ctx, chainhash.Hash{1}) })

		var want, got bytes.Buffer
		require.NoError(t, d.world.Block(height).Serialize(&want))
		require.NoError(t, world.Must(d.client.Block(ctx, tip)).Serialize(&got))
		assert.Equal(t, want.Bytes(), got.Bytes())

		for _, query := range []string{"hash=abc", "height=-1", "height=1&hash=" + tip.String()} {
			assert.Equal(t, http.StatusBadRequest, d.send("GET /v1/block?"+query, "").status, query)
		}
	})
}
