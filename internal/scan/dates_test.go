package scan

import (
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/chain"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/ledger/ledgertest"
	"github.com/spvnode/spvnode/wallet"
)

// mineHeaders returns count headers after parent, evenly spaced from start on.
func mineHeaders(parent *wire.BlockHeader, count int, start time.Time, spacing time.Duration) (headers []*wire.BlockHeader) {
	for i := range count {
		parent = &wire.BlockHeader{
			Version:   4,
			PrevBlock: parent.BlockHash(),
			Timestamp: start.Add(time.Duration(i+1) * spacing),
			Bits:      parent.Bits,
		}
		for blockchain.HashToBig(new(parent.BlockHash())).Cmp(blockchain.CompactToBig(parent.Bits)) > 0 {
			parent.Nonce++
		}
		headers = append(headers, parent)
	}
	return headers
}

func TestDateOfARescanIsPlacedAgainWhenAFalseChainGivesWay(t *testing.T) {
	const anchor, last, paid = 2000, 2030, 500
	params := chaincfg.RegressionNetParams
	now := time.Unix(1_900_000_000, 0)
	genesis := &params.GenesisBlock.Header
	honest := slices.Insert(mineHeaders(genesis, last, genesis.Timestamp, 10*time.Minute), 0, genesis)
	for _, height := range []int32{anchor, last} {
		params.Checkpoints = append(params.Checkpoints,
			chaincfg.Checkpoint{Height: height, Hash: new(honest[height].BlockHash())})
	}
	c, err := chain.Open(&params, nil, 0)
	require.NoError(t, err)
	l, err := ledger.Open(&params, new(ledgertest.Memory))
	require.NoError(t, err)
	s, err := New(Config{}, c, l, 0, nil, now)
	require.NoError(t, err)
	_, err = l.Add([]wallet.Watch{{Wallet: "w", Descriptor: "raw(51)", Birthday: last}}, s.PlaceDate)
	require.NoError(t, err)
	show := func(headers []*wire.BlockHeader) {
		var b chain.Branch
		c.Shortcut(&b)
		_, err := c.Connect(&b, headers, now)
		require.NoError(t, err)
	}

	show(mineHeaders(honest[anchor], 25, genesis.Timestamp, time.Second))
	require.NoError(t, s.RescanSince(honest[paid].Timestamp))
	show(honest[anchor+1:])
	s.undoAbove(anchor)
	for _, stretch := range c.Gaps(s.headersNeeded()) {
		require.NoError(t, c.Fill(stretch, honest[1:anchor+1]))
	}
	require.NoError(t, l.Resolve(s.PlaceDate))
	birthday, resolved := l.Birthday()
	require.True(t, resolved)
	require.InDelta(t, paid-20, birthday, 20)
}
