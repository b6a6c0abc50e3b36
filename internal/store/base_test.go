package store

import (
	"testing"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/chain"
)

func TestChainFromACheckpointSurvivesReopeningAndRepair(t *testing.T) {
	headers := mineHeaders(params.GenesisBlock.Header, 4100, 0) // from height 1
	anchored := *params
	for _, height := range []int32{2500, 4090} {
		point := chaincfg.Checkpoint{Height: height, Hash: new(headers[height-1].BlockHash())}
		anchored.Checkpoints = append(anchored.Checkpoints, point)
	}
	dir := t.TempDir()
	var s *Store
	var c *chain.Chain
	reopen := func(base, height int32) {
		t.Helper()
		if s != nil {
			require.NoError(t, s.Close())
		}
		var err error
		s, err = Open(dir, network)
		require.NoError(t, err)
		snapshot, err := s.Load()
		require.NoError(t, err)
		require.Equal(t, [2]int32{base, height}, [2]int32{snapshot.Base, snapshot.Height})
		c, err = chain.OpenFrom(&anchored, s, base, height)
		require.NoError(t, err)
		for h := max(base, 1); h <= height; h++ {
			require.Equal(t, *headers[h-1], c.Header(h))
		}
	}
	commit := func(err error) {
		t.Helper()
		require.NoError(t, err)
		require.NoError(t, s.Commit(&Batch{Base: new(c.Base()), Height: c.Height(), Pages: c.Flush()}))
	}
	begin := func() {
		var b chain.Branch
		c.Shortcut(&b)
		_, err := c.Connect(&b, headers[2500:], now)
		commit(err)
	}
	damage := func(index int32) {
		require.NoError(t, s.db.Put([]byte(numberedKey(kindPage, index)), []byte("damaged"), nil))
		_, err := s.HeaderPage(index)
		require.ErrorIs(t, err, ErrDamaged)
	}
	defer func() { s.Close() }()

	reopen(0, 0)
	begin()
	commit(c.Fill(c.Gaps(chain.Need{})[0], headers[:2000]))
	reopen(2501, 4100)
	damage(12)
	reopen(2501, 12*chain.PageSize-1)
	damage(2501 / chain.PageSize)
	reopen(0, 0)

	begin()
	before := s.head
	for range 2 { // the second time over the pages of the first
		commit(c.Fill(c.Gaps(chain.Need{})[0], headers[:2000]))
	}
	commit(c.Fill(c.Gaps(chain.Need{})[0], headers[2000:4000]))
	reopen(0, 4100)

	// Damage may uncover an old head, whose base is no longer where its page begins.
	require.NoError(t, s.db.Put([]byte(headKey), before.encode(), nil))
	damage(12)
	reopen(0, 0)
}
