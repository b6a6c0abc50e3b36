package chain

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func TestNewChain(t *testing.T) {
	f := newFixture(t, regtest)
	f.requireChain(genesis(regtest))
	require.Nil(t, f.Flush())
	require.Equal(t, []*chainhash.Hash{regtest.GenesisHash}, f.Locator(new(Branch)))
	require.Zero(t, f.Hash(1))
	require.Zero(t, f.Header(-1))
	require.NoError(t, f.Err())
	require.Zero(t, f.reads)
}

func TestLongChainIsReadLazily(t *testing.T) {
	tip := genesis(regtest).grow(100*PageSize, 0)
	f := newFixture(t, regtest)
	require.Equal(t, 13, f.sync(new(Branch), tip))
	require.Less(t, f.reads, 5, "locators keep to cached pages")

	f.reads = 0
	f.reopen()
	require.Equal(t, 1, f.reads)
	var b Branch
	require.Equal(t, []*wire.BlockHeader{&tip.header}, tip.answer(f.Locator(&b)))
	require.Less(t, f.reads, 12)
	f.sync(&b, tip)
	require.Equal(t, tip.height, f.Shared(&b))
	require.Nil(t, f.Flush())

	f.requireChain(tip)
	require.LessOrEqual(t, len(f.cache), cachedPages+1)

	height, ok := f.Find(tip.at(tip.height-9).hash, 10)
	require.True(t, ok)
	require.Equal(t, tip.height-9, height)
	_, ok = f.Find(tip.at(tip.height-10).hash, 10)
	require.False(t, ok)

	require.InDelta(t, 5000-20, f.HeightAt(tip.at(5000).header.Timestamp), 8)
	require.InDelta(t, tip.height-6, f.HeightAt(now), 6)
	require.Zero(t, f.HeightAt(time.Unix(0, 0)))
}

func TestLocatorFitsAtAnyHeight(t *testing.T) {
	require.LessOrEqual(t, 2*len(sampleHeights(math.MaxInt32, 0))+2, 101)
}

func TestDeepReorg(t *testing.T) {
	old := genesis(regtest).grow(7000, 0)
	tip := old.at(300).grow(6701, 1)
	f := newFixture(t, regtest)
	var mover, stayer, idle Branch
	f.sync(&idle, old)
	f.sync(&mover, old)
	f.sync(&stayer, old)

	f.sync(&mover, tip) // most of its messages end below its old tip
	f.requireChain(tip)
	require.Equal(t, tip.height, f.Shared(&mover))
	require.Equal(t, int32(300), f.Shared(&stayer))
	require.Equal(t, int32(300), f.Shared(&idle))

	// The peer that stayed needs only its new headers to win the chain back.
	old = old.grow(2, 0)
	result, err := f.send(&stayer, old.above(7000)...)
	require.NoError(t, err)
	require.Equal(t, Result{Fork: 300, Added: 6702, Advanced: true}, result)
	require.Equal(t, int32(300), f.Shared(&mover))
	require.Equal(t, int32(7000), f.Shared(&idle))
	f.reopen()
	f.requireChain(old)
}

func TestReplyBuildsOnUndoneHeaders(t *testing.T) {
	first := genesis(regtest).grow(5000, 0)
	f := newFixture(t, regtest)
	f.sync(new(Branch), first)
	var b Branch
	locator := f.Locator(&b)
	f.sync(new(Branch), first.at(10).grow(4991, 1))

	first = first.grow(2, 0)
	_, err := f.send(&b, first.answer(locator)...)
	require.NoError(t, err)
	f.requireChain(first)
}

func TestAnnouncementsAndRepeats(t *testing.T) {
	tip := genesis(regtest).grow(50, 0)
	side := tip.at(40).grow(3, 1)
	f := newFixture(t, regtest)
	var b Branch
	f.sync(&b, tip)
	for i, headers := range [][]*wire.BlockHeader{tip.above(0), tip.at(20).above(19), side.above(40), side.above(40)} {
		result, err := f.send(&b, headers...)
		require.NoError(t, err)
		require.Equal(t, Result{Fork: 50, Advanced: i == 2}, result)
		require.Equal(t, int32(50), f.Shared(&b))
	}

	tip = tip.grow(3, 0)
	_, err := f.send(&b, &tip.header)
	require.ErrorIs(t, err, ErrUnconnected)
	result, err := f.send(&b, &tip.at(51).header, &tip.header)
	require.ErrorIs(t, err, ErrInvalid)
	require.Equal(t, Result{Fork: 50, Added: 1, Advanced: true}, result)
	f.sync(&b, tip)
	f.requireChain(tip)
}

func TestLaggingPeerIsPlaced(t *testing.T) {
	tip := genesis(regtest).grow(300, 0)
	f := newFixture(t, regtest)
	f.sync(new(Branch), tip)
	for peer := tip; peer != nil; peer = peer.parent {
		var b Branch
		f.sync(&b, peer)
		if f.Shared(&b) == 0 {
			f.sync(&b, peer)
		}
		require.Equal(t, peer.height, f.Shared(&b))
	}
}

func TestSlowPeerSkipsWhatOthersSent(t *testing.T) {
	tip := genesis(regtest).grow(9000, 0)
	f := newFixture(t, regtest)
	var slow Branch
	_, err := f.send(&slow, tip.answer(f.Locator(&slow))...)
	require.NoError(t, err)
	f.sync(new(Branch), tip)
	require.Equal(t, 1, f.sync(&slow, tip))
	require.Equal(t, tip.height, f.Shared(&slow))
}

// Peers mine, switch branches, announce, and answer late, in a random order.
func TestRandomPeersAgainstModel(t *testing.T) {
	type peer struct {
		Branch
		tip, shown *block
		asked      []*chainhash.Hash
	}
	for seed := range uint64(40) {
		r := rand.New(rand.NewPCG(seed, 0))
		f := newFixture(t, regtest)
		best := genesis(regtest)
		peers := []*peer{{tip: best}, {tip: best}, {tip: best}}
		for step := range 150 {
			p := peers[r.IntN(len(peers))]
			var headers []*wire.BlockHeader
			switch action := r.IntN(5); {
			case action == 0:
				base := peers[r.IntN(len(peers))].tip
				base = base.at(max(base.height-r.Int32N(1+r.Int32N(300)), 0))
				p.tip = base.grow(int(max(p.tip.height-base.height, 0))+1+r.IntN(40), byte(step))
			case action == 1:
				headers = p.tip.above(max(p.tip.height-1-r.Int32N(8), 0))
			case p.asked == nil:
				p.asked = f.Locator(&p.Branch)
			default:
				headers = p.tip.answer(p.asked)
				p.asked = nil
				if len(headers) > 0 {
					_, placed := f.pathTo(&p.Branch, headers[0].PrevBlock)
					require.True(t, placed, "seed %d", seed)
				}
			}
			result, err := f.send(&p.Branch, headers...)
			want := Result{Fork: best.height, Advanced: result.Advanced}
			if err != nil {
				require.ErrorIs(t, err, ErrUnconnected)
			} else if len(headers) > 0 {
				p.shown = p.tip
				if p.tip.work.Cmp(best.work) > 0 {
					want.Fork = forkHeight(best, p.tip)
					want.Added = int(p.tip.height - want.Fork)
					best = p.tip
				}
			}
			require.Equal(t, want, result, "seed %d", seed)
			require.Equal(t, best.hash, f.Hash(f.Height()))
			if q := peers[r.IntN(len(peers))]; q.shown != nil {
				require.GreaterOrEqual(t, f.Shared(&q.Branch), forkHeight(best, q.shown), "seed %d", seed)
				require.LessOrEqual(t, f.Shared(&q.Branch), min(q.shown.height, best.height), "seed %d", seed)
			}
		}
		f.reopen()
		f.requireChain(best)
	}
}

func TestDamagedPageIsSticky(t *testing.T) {
	tip := genesis(regtest).grow(3*PageSize-1, 0)
	other := newFixture(t, regtest)
	other.sync(new(Branch), genesis(regtest).grow(3*PageSize, 1))
	for name, damage := range map[string]func([]byte) []byte{
		"cut":     func(p []byte) []byte { return p[:len(p)-packedSize] },
		"empty":   func([]byte) []byte { return nil },
		"flipped": func(p []byte) []byte { p = bytes.Clone(p); p[500] ^= 1; return p },
		"foreign": func([]byte) []byte { return other.stored[1] },
	} {
		f := newFixture(t, regtest)
		f.sync(new(Branch), tip)
		f.stored[1] = damage(f.stored[1])
		f.reopen()
		require.Zero(t, f.Hash(PageSize), name)
		require.ErrorIs(t, f.Err(), ErrDamaged, name)
		require.Zero(t, f.Hash(tip.height), name)
		result, err := f.send(new(Branch), tip.grow(1, 0).above(tip.height)...)
		require.ErrorIs(t, err, ErrDamaged, name)
		require.Equal(t, Result{Fork: tip.height}, result, name)
	}
}

func BenchmarkConnect(b *testing.B) {
	headers := genesis(regtest).grow(100_000, 0).above(0)
	b.Run("hash only", func(b *testing.B) {
		for b.Loop() {
			for _, h := range headers {
				h.BlockHash()
			}
		}
	})
	b.Run("validate and pack", func(b *testing.B) {
		for b.Loop() {
			f := newFixture(b, regtest)
			branch := new(Branch)
			for message := range slices.Chunk(headers, wire.MaxBlockHeadersPerMsg) {
				f.Locator(branch)
				_, err := f.send(branch, message...)
				require.NoError(b, err)
			}
		}
	})
}

func BenchmarkOpenNew(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		_, _ = Open(regtest, nil, 0)
	}
}
