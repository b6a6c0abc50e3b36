package chain

import (
	"fmt"
	"maps"
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

var (
	regtest = &chaincfg.RegressionNetParams
	now     = time.Unix(1_900_000_000, 0)
)

// A block is a header in a naive tree, which btcd's rules can walk.
type block struct {
	header wire.BlockHeader
	hash   chainhash.Hash
	height int32
	work   *big.Int
	parent *block
}

func genesis(params *chaincfg.Params) *block {
	h := params.GenesisBlock.Header
	return &block{header: h, hash: h.BlockHash(), work: blockchain.CalcWork(h.Bits)}
}

func (b *block) Height() int32                { return b.height }
func (b *block) Bits() uint32                 { return b.header.Bits }
func (b *block) Timestamp() int64             { return b.header.Timestamp.Unix() }
func (b *block) Parent() blockchain.HeaderCtx { return b.RelativeAncestorCtx(1) }

func (b *block) RelativeAncestorCtx(distance int32) blockchain.HeaderCtx {
	if distance > b.height {
		return nil
	}
	return b.at(b.height - distance)
}

func (b *block) at(height int32) *block {
	for b.height > height {
		b = b.parent
	}
	return b
}

func (b *block) child(h wire.BlockHeader) *block {
	return &block{h, h.BlockHash(), b.height + 1, new(big.Int).Add(b.work, blockchain.CalcWork(h.Bits)), b}
}

// draft returns an unsolved child with b's difficulty.
func (b *block) draft(seconds int64, salt byte) wire.BlockHeader {
	return wire.BlockHeader{
		Version: 4, PrevBlock: b.hash, MerkleRoot: chainhash.Hash{salt},
		Timestamp: time.Unix(b.Timestamp()+seconds, 0), Bits: b.Bits(),
	}
}

// solve finds a nonce that meets h's target, or one that misses it.
func solve(h wire.BlockHeader, meet bool) wire.BlockHeader {
	target := blockchain.CompactToBig(h.Bits)
	for ; ; h.Nonce++ {
		if hash := h.BlockHash(); (blockchain.HashToBig(&hash).Cmp(target) <= 0) == meet {
			return h
		}
	}
}

// grow mines count blocks on b. Each salt gives another branch.
func (b *block) grow(count int, salt byte) *block {
	for range count {
		b = b.child(solve(b.draft(600, salt), true))
	}
	return b
}

// above returns the headers that lead from height to b.
func (b *block) above(height int32) (headers []*wire.BlockHeader) {
	for ; b.height > height; b = b.parent {
		headers = append(headers, &b.header)
	}
	slices.Reverse(headers)
	return headers
}

// answer replies to a getheaders message as a node whose tip is b.
func (b *block) answer(locator []*chainhash.Hash) []*wire.BlockHeader {
	from := b
	for from.height > 0 && !slices.ContainsFunc(locator, func(h *chainhash.Hash) bool { return *h == from.hash }) {
		from = from.parent
	}
	headers := b.above(from.height)
	return headers[:min(len(headers), wire.MaxBlockHeadersPerMsg)]
}

func forkHeight(a, b *block) int32 {
	height := min(a.height, b.height)
	a = a.at(height)
	b = b.at(height)
	for a.hash != b.hash {
		a = a.parent
		b = b.parent
	}
	return a.height
}

// A fixture is a chain with its pages in a map.
type fixture struct {
	*Chain
	tb     testing.TB
	stored map[int32][]byte
	reads  int
}

func newFixture(tb testing.TB, params *chaincfg.Params) *fixture {
	f := &fixture{tb: tb, stored: make(map[int32][]byte)}
	var err error
	f.Chain, err = Open(params, f, 0)
	require.NoError(tb, err)
	return f
}

func (f *fixture) HeaderPage(index int32) ([]byte, error) {
	f.reads++
	if page, ok := f.stored[index]; ok {
		return page, nil
	}
	return nil, fmt.Errorf("no page %d", index)
}

func (f *fixture) reopen() {
	var err error
	f.Chain, err = OpenFrom(f.params, f, f.Base(), f.Height())
	require.NoError(f.tb, err)
}

func (f *fixture) send(b *Branch, headers ...*wire.BlockHeader) (Result, error) {
	result, err := f.Connect(b, headers, now)
	maps.Copy(f.stored, f.Flush())
	return result, err
}

// sync asks a peer for headers as the package comment says to, and returns the
// number of messages.
func (f *fixture) sync(b *Branch, peer *block) (messages int) {
	for {
		locator := f.Locator(b)
		require.LessOrEqual(f.tb, len(locator), 101)
		headers := peer.answer(locator)
		result, err := f.send(b, headers...)
		require.NoError(f.tb, err)
		messages++
		if len(headers) < wire.MaxBlockHeadersPerMsg || !result.Advanced {
			return messages
		}
	}
}

func (f *fixture) requireChain(tip *block) {
	f.tb.Helper()
	require.Equal(f.tb, tip.height, f.Height())
	require.Zero(f.tb, tip.work.Cmp(f.workAt(tip.height)))
	for b := tip; b != nil; b = b.parent {
		if f.Hash(b.height) != b.hash || f.Header(b.height) != b.header {
			f.tb.Fatalf("wrong header at height %d (%v)", b.height, f.Err())
		}
	}
}
