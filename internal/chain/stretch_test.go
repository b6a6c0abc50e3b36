package chain

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func withCheckpoints(params *chaincfg.Params, tip *block, heights ...int32) *chaincfg.Params {
	with := *params
	for _, height := range heights {
		with.Checkpoints = append(with.Checkpoints, chaincfg.Checkpoint{Height: height, Hash: &tip.at(height).hash})
	}
	return &with
}

// start takes the first message of a peer, by the shortcut.
func (f *fixture) start(b *Branch, peer *block) {
	f.tb.Helper()
	result, err := f.send(b, peer.answer(f.Shortcut(b))...)
	require.NoError(f.tb, err)
	require.Zero(f.tb, result.Fork)
}

func (f *fixture) fill(s *Stretch, peer *block) error {
	err := f.Fill(s, peer.answer(s.Locator()))
	maps.Copy(f.stored, f.Flush())
	return err
}

// reach fetches all gaps side by side, and returns the number of round trips.
func (f *fixture) reach(need Need, peer *block) (trips int) {
	f.tb.Helper()
	for ; !f.Reaches(need); trips++ {
		gaps := f.Gaps(need)
		require.NotEmpty(f.tb, gaps)
		for _, s := range gaps {
			require.NoError(f.tb, f.fill(s, peer))
		}
	}
	require.Empty(f.tb, f.Gaps(need))
	return trips
}

func (f *fixture) requireFrom(base int32, tip *block) {
	f.tb.Helper()
	require.Equal(f.tb, [2]int32{base, tip.height}, [2]int32{f.Base(), f.Height()})
	for b := tip; b != nil && b.height >= base; b = b.parent {
		if f.Hash(b.height) != b.hash || f.Header(b.height) != b.header {
			f.tb.Fatalf("wrong header at height %d (%v)", b.height, f.Err())
		}
	}
	require.Equal(f.tb, tip.at(0).header, f.Header(0))
	if base > 2 {
		require.Zero(f.tb, f.Hash(base-2))
	}
}

func TestChainBeginsAtACheckpointAndFillsInWhatIsNeeded(t *testing.T) {
	tip := genesis(regtest).grow(15_000, 0)
	f := newFixture(t, withCheckpoints(regtest, tip, 3000, 8000, 11_000, 14_500))
	var b Branch
	f.start(&b, tip)
	require.True(t, f.BelowMinimumWork())
	f.sync(&b, tip)
	require.False(t, f.BelowMinimumWork())
	f.reopen()
	f.requireFrom(11_001, tip)
	require.Len(t, f.stored, 15_000/PageSize-11_001/PageSize+1)
	require.Zero(t, f.reach(Need{Height: 11_001}, tip))

	born := tip.at(9000).header.Timestamp
	require.Zero(t, f.HeightAt(born), "the only safe answer so far")
	f.reach(Need{Height: tip.height, Time: born}, tip)
	f.requireFrom(8001, tip)
	require.InDelta(t, 9000-20, f.HeightAt(born), 8)

	require.Equal(t, 3, f.reach(Need{}, tip), "as long as the longest stretch")
	f.reopen()
	f.requireFrom(0, tip)
}

// Checkpoints fall anywhere in their pages, and stretches arrive in any order,
// between restarts and reorgs at the tip.
func TestStretchesJoinInAnyOrder(t *testing.T) {
	trunk := genesis(regtest).grow(4100, 0)
	for seed := range uint64(40) {
		r := rand.New(rand.NewPCG(seed, 0))
		var heights []int32
		for h := int32(0); h < 1500; {
			h += []int32{1, 1 + r.Int32N(20), 1 + r.Int32N(600), PageSize - h%PageSize, PageSize - (h+1)%PageSize}[r.IntN(5)]
			heights = append(heights, h)
		}
		f := newFixture(t, withCheckpoints(regtest, trunk, append(heights, 4090)...))
		anchor := heights[r.IntN(len(heights))]
		for slices.Contains(heights, anchor+1) {
			anchor++
		}
		tip := trunk.at(anchor + 1)
		f.start(new(Branch), tip)
		for step := 0; !f.Reaches(Need{}); step++ {
			switch gaps := f.Gaps(Need{}); r.IntN(8) {
			case 0:
				f.reopen()
			case 1:
				if next, _ := f.checkpointAbove(anchor); tip.height+1 < next.Height {
					tip = trunk.at(anchor).grow(int(tip.height-anchor)+1, byte(step+1))
					f.sync(new(Branch), tip)
				}
			default:
				require.NoError(t, f.fill(gaps[r.IntN(len(gaps))], trunk), "seed %d", seed)
			}
			require.Equal(t, tip.hash, f.Hash(f.Height()), "seed %d", seed)
		}
		f.requireFrom(0, tip)
		f.sync(new(Branch), trunk)
		f.reopen()
		f.requireFrom(0, trunk)
	}
}

func TestDateIsPlacedAsByTheWholeChain(t *testing.T) {
	tip := genesis(regtest).grow(4100, 0)
	params := withCheckpoints(regtest, tip, 500, 505, 1000, 4090)
	whole := newFixture(t, params)
	whole.sync(new(Branch), tip)
	for _, height := range []int32{0, 499, 510, 520, 530, 999, 1010, 1018, 1019, 1020, 1500} {
		f := newFixture(t, params)
		born := tip.at(height).header.Timestamp
		f.start(new(Branch), tip)
		f.sync(new(Branch), tip)
		f.reach(Need{Height: tip.height}.And(Need{Height: tip.height + 1, Time: born}), tip)
		require.Equal(t, whole.HeightAt(born), f.HeightAt(born), "born at %d", height)
		require.GreaterOrEqual(t, f.HeightAt(born), f.Base())
		require.Greater(t, f.Base(), height-550, "no stretch too many")
	}
}

func TestFalseStretchNeverJoins(t *testing.T) {
	tip := genesis(regtest).grow(7000, 0)
	forged := tip.at(100).grow(6900, 1)
	f := newFixture(t, withCheckpoints(regtest, tip, 4500, 6999))
	f.start(new(Branch), tip)
	s := f.Gaps(Need{})[0]
	require.NoError(t, f.fill(s, forged))
	require.NoError(t, f.fill(s, forged))
	require.ErrorIs(t, f.fill(s, forged), ErrInvalid)
	require.ErrorIs(t, f.fill(s, tip.at(700)), ErrBehind)
	unworked := solve(tip.at(700).draft(600, 0), false)
	require.ErrorIs(t, f.Fill(s, []*wire.BlockHeader{&unworked}), ErrInvalid)

	// An honest peer that takes over from a liar is not blamed for its headers.
	require.NoError(t, f.fill(s, forged))
	require.EqualValues(t, 4501, f.Base())
	f.reach(Need{}, tip)
	f.reopen()
	f.requireFrom(0, tip.at(6500))
}

func TestBadFirstMessageLeavesTheChainEmpty(t *testing.T) {
	tip := genesis(regtest).grow(2100, 0)
	f := newFixture(t, withCheckpoints(regtest, tip, 50, 2090))
	var liar, level, behind Branch
	f.Shortcut(&liar)
	unworked := solve(tip.at(50).draft(600, 0), false)
	_, err := f.send(&liar, &unworked)
	require.ErrorIs(t, err, ErrInvalid)
	f.requireChain(tip.at(0))

	require.Empty(t, tip.at(50).answer(f.Shortcut(&level)))
	_, err = f.send(&level)
	require.NoError(t, err)
	require.Len(t, tip.at(50).answer(f.Shortcut(&level)), 50, "a peer whose tip is an anchor is asked without")

	f.start(new(Branch), tip)
	_, err = f.send(&behind, tip.at(40).answer(f.Shortcut(&behind))...)
	require.ErrorIs(t, err, ErrBehind)
}

// Between an anchor and the last checkpoint the rules are partly blind.
func TestRulesAreWholeAboveTheLastCheckpoint(t *testing.T) {
	for _, network := range []*chaincfg.Params{&chaincfg.MainNetParams, &chaincfg.TestNet3Params, &chaincfg.TestNet4Params} {
		params := easy(network)
		o := oracle{params: params, now: now}
		r := rand.New(rand.NewPCG(1, 0))
		valid := func(parent *block, seconds int64) wire.BlockHeader {
			h := parent.draft(seconds, 0)
			h.Bits = o.requiredBits(h, parent)
			return solve(h, true)
		}
		tip := genesis(params)
		for tip.height < 90 {
			tip = tip.child(valid(tip, []int64{100, 300, 400, 1300}[r.IntN(4)]))
		}
		for last := int32(48); last < 62; last++ {
			for anchor := last - 26; anchor < last; anchor++ {
				f := newFixture(t, withCheckpoints(params, tip, anchor, last))
				var b Branch
				f.start(&b, tip.at(last))
				require.Contains(t, []int32{0, anchor + 1}, f.Base())
				for h := last; h < last+14; h++ {
					wrong := tip.at(h + 1).header
					wrong.Bits--
					_, err := f.send(&b, new(solve(wrong, true)))
					require.ErrorContains(t, err, "difficulty bits", "%s at %d from %d", params.Name, h+1, anchor)
					_, err = f.send(&b, &tip.at(h+1).header)
					require.NoError(t, err)
				}
			}
		}
	}
}

func TestEachPublicNetworkCanBeginNearItsLastCheckpoint(t *testing.T) {
	for _, params := range []*chaincfg.Params{
		&chaincfg.MainNetParams, &chaincfg.TestNet3Params, &chaincfg.TestNet4Params, &chaincfg.SigNetParams,
	} {
		f := newFixture(t, params)
		require.Len(t, f.anchors(), len(f.checkpoints)-1, params.Name)
		require.LessOrEqual(t, len(f.Shortcut(new(Branch))), 101)
		require.True(t, f.BelowMinimumWork())
		require.True(t, f.Stale(params.GenesisBlock.Header.Timestamp.Add(time.Minute)), "though its tip is recent")
	}
}

func TestCheckpointBeatsMoreWork(t *testing.T) {
	params := easy(&chaincfg.SigNetParams)
	o := oracle{params: params, now: now}
	mine := func(count int, seconds int64) *block {
		tip := genesis(params)
		for range count {
			h := tip.draft(seconds, 0)
			h.Bits = o.requiredBits(h, tip)
			tip = tip.child(solve(h, true))
		}
		return tip
	}
	honest := mine(50, 700)
	forged := mine(45, 10)
	require.Positive(t, forged.work.Cmp(honest.work))
	f := newFixture(t, withCheckpoints(params, honest, 48))
	f.sync(new(Branch), forged)
	require.True(t, f.BelowMinimumWork())
	f.sync(new(Branch), honest)
	f.requireChain(honest)
}

func TestNoPeerKeepsMoreThanTheCapInMemory(t *testing.T) {
	if testing.Short() {
		t.Skip("mines 400,000 headers")
	}
	const length = maxRival + 4000
	f := newFixture(t, regtest)
	feed := func(b *Branch, headers []*wire.BlockHeader) (err error) {
		for ; len(headers) > 0 && err == nil; headers = headers[min(len(headers), 2000):] {
			_, err = f.send(b, headers[:min(len(headers), 2000)]...)
			require.LessOrEqual(t, len(b.last.rival), maxRival)
		}
		return err
	}
	var first, second Branch
	require.NoError(t, feed(&first, genesis(regtest).grow(length, 0).above(0)))
	require.ErrorIs(t, feed(&second, genesis(regtest).grow(length, 1).above(0)), ErrBranchTooLong)

	// Nor are the headers kept that a reorg of such depth undoes.
	f.Locator(&first)
	deep := f.Hash(f.Height() - 1)
	f.adopt(path{rival: []entry{pack(&genesis(regtest).grow(1, 2).header)}})
	require.Zero(t, f.Shared(&first))
	require.Empty(t, first.last.rival)
	_, placed := f.pathTo(&first, deep)
	require.False(t, placed)
}

// An older version, which lacked a checkpoint, may have stored a chain that misses it.
func TestStoredChainThatMissesACheckpointGivesWay(t *testing.T) {
	honest := genesis(regtest).grow(700, 0)
	forged := honest.at(300).grow(600, 1)
	f := newFixture(t, regtest)
	f.sync(new(Branch), forged)
	var err error
	f.Chain, err = OpenFrom(withCheckpoints(regtest, honest, 200, 400, 600), f, 0, f.Height())
	require.NoError(t, err)
	require.True(t, f.BelowMinimumWork())

	var liar Branch
	f.sync(&liar, forged)
	next := forged.grow(1, 1)
	_, err = f.send(&liar, &next.header)
	require.ErrorIs(t, err, ErrInvalid)

	f.sync(new(Branch), honest.at(450))
	f.requireChain(honest.at(450))
	_, err = f.send(&liar, &next.header)
	require.ErrorIs(t, err, ErrInvalid, "it does not come back by being above the next checkpoint")
	f.sync(new(Branch), honest)
	f.requireChain(honest)
	require.False(t, f.BelowMinimumWork())
}
