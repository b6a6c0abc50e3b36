package store

import (
	"fmt"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/chain"
)

// storeHeaders syncs headers into a new folder as a node would.
func storeHeaders(b *testing.B, headers []*wire.BlockHeader) (dir string) {
	n, _ := openNode(b, b.TempDir())
	var branch chain.Branch
	for message := range slices.Chunk(headers, wire.MaxBlockHeadersPerMsg) {
		n.chain.Locator(&branch)
		_, err := n.chain.Connect(&branch, message, now)
		require.NoError(b, err)
		n.commit(&Batch{Height: n.chain.Height(), Pages: n.chain.Flush()})
	}
	require.NoError(b, n.Close())
	return n.dir
}

func BenchmarkHeaders(b *testing.B) {
	headers := mineHeaders(params.GenesisBlock.Header, 1_000_000, 0)
	b.Run("hash 1000000", func(b *testing.B) {
		for b.Loop() {
			for _, h := range headers {
				h.BlockHash()
			}
		}
	})
	b.Run("store 1000000", func(b *testing.B) {
		var dir string
		for b.Loop() {
			dir = storeHeaders(b, headers)
		}
		size := 0
		for _, data := range capture(b, dir) {
			size += len(data)
		}
		b.ReportMetric(float64(size)/1e6, "MB-on-disk")
	})
	for _, count := range []int{1000, 1_000_000} {
		b.Run(fmt.Sprint("open ", count), func(b *testing.B) {
			dir := storeHeaders(b, headers[:count])
			for b.Loop() {
				n, _ := openNode(b, dir)
				n.chain.Locator(new(chain.Branch))
				require.NoError(b, n.Close())
			}
		})
	}
}

func BenchmarkCommitScanPosition(b *testing.B) {
	n, _ := openNode(b, b.TempDir())
	n.commit(n.mine(0, 100))
	for i := int32(0); b.Loop(); i++ {
		if err := n.Commit(&Batch{Height: 100, Scanned: i % 100}); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkWatches(b *testing.B) {
	for _, count := range []int{100_000, 1_000_000} {
		var batch Batch
		for i := range count {
			batch.Watches = append(batch.Watches, watch(i))
		}
		add := func(b *testing.B) (dir string) {
			n, _ := openNode(b, b.TempDir())
			n.commit(&batch)
			require.NoError(b, n.Close())
			return n.dir
		}
		b.Run(fmt.Sprint("add ", count), func(b *testing.B) {
			for b.Loop() {
				add(b)
			}
		})
		b.Run(fmt.Sprint("open ", count), func(b *testing.B) {
			dir := add(b)
			for b.Loop() {
				n, _ := openNode(b, dir)
				require.NoError(b, n.Close())
			}
		})
	}
}
