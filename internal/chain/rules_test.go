package chain

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

// An oracle judges headers with btcd's own functions.
type oracle struct {
	blockchain.MedianTimeSource
	params *chaincfg.Params
	now    time.Time
}

func (o oracle) AdjustedTime() time.Time       { return o.now }
func (o oracle) ChainParams() *chaincfg.Params { return o.params }
func (o oracle) span() int64                   { return int64(o.params.TargetTimespan / time.Second) }
func (o oracle) MinRetargetTimespan() int64    { return o.span() / o.params.RetargetAdjustmentFactor }
func (o oracle) MaxRetargetTimespan() int64    { return o.span() * o.params.RetargetAdjustmentFactor }

func (o oracle) BlocksPerRetarget() int32 {
	return int32(o.params.TargetTimespan / o.params.TargetTimePerBlock)
}

func (o oracle) FindPreviousCheckpoint() (blockchain.HeaderCtx, error) { return nil, nil }

func (o oracle) VerifyCheckpoint(height int32, hash *chainhash.Hash) bool {
	for _, point := range o.params.Checkpoints {
		if point.Height == height {
			return *point.Hash == *hash
		}
	}
	return true
}

func (o oracle) judge(h *wire.BlockHeader, parent *block) error {
	if err := blockchain.CheckBlockHeaderContext(h, parent, blockchain.BFNone, o, false); err != nil {
		return err
	}
	return blockchain.CheckBlockHeaderSanity(h, o.params.PowLimit, o, blockchain.BFNone)
}

// requiredBits reads the difficulty that btcd demands out of its refusal.
func (o oracle) requiredBits(h wire.BlockHeader, parent *block) (bits uint32) {
	h.Bits = 0
	text := o.judge(&h, parent).Error()
	_, _ = fmt.Sscan(text[strings.LastIndex(text, " "):], &bits)
	return bits
}

// easy returns a network's rules with a low difficulty and 12-block periods.
func easy(network *chaincfg.Params) *chaincfg.Params {
	params := *network
	first := *network.GenesisBlock
	params.PowLimit = regtest.PowLimit
	params.PowLimitBits = regtest.PowLimitBits
	first.Header.Bits = params.PowLimitBits
	params.GenesisBlock = &first
	params.Checkpoints = nil
	params.TargetTimespan = 12 * params.TargetTimePerBlock
	if params.BIP0034Height > 1 {
		params.BIP0034Height = 100
		params.BIP0066Height = 200
		params.BIP0065Height = 300
	}
	return &params
}

// candidate returns a child of tip that is often just on either side of a rule.
func candidate(r *rand.Rand, o oracle, tip *block) wire.BlockHeader {
	median := blockchain.CalcPastMedianTime(tip).Unix() - tip.Timestamp()
	gaps := []int64{1, 30, 100, 300, 1200, 1201, -600, -601, median, median + 1, 7200, 7201}
	if tip.height/48%2 == 0 {
		gaps = gaps[:10] // fast periods raise the difficulty
	}
	gap := gaps[r.IntN(len(gaps))]
	if tip.Bits() < 0x20080000 {
		gap += 3000 // but it must stay quick to mine
	}
	h := tip.draft(gap, 0)
	h.Bits = o.requiredBits(h, tip)
	switch r.IntN(12) {
	case 0:
		h.Version = r.Int32N(6) - 1
	case 1:
		h.Bits = []uint32{tip.Bits(), o.params.PowLimitBits, h.Bits - 1, 0x2100ffff}[r.IntN(4)]
	case 2:
		return solve(h, false)
	}
	return solve(h, true)
}

func TestRulesEqualBtcd(t *testing.T) {
	for _, network := range []*chaincfg.Params{
		&chaincfg.MainNetParams, &chaincfg.TestNet3Params, &chaincfg.TestNet4Params, &chaincfg.SigNetParams, regtest,
	} {
		t.Run(network.Name, func(t *testing.T) {
			params := easy(network)
			r := rand.New(rand.NewPCG(1, 2))
			f := newFixture(t, params)
			tip := genesis(params)
			broken, difficulties := map[blockchain.ErrorCode]bool{}, map[uint32]bool{}
			for tip.height < 1500 {
				o := oracle{params: params, now: tip.header.Timestamp}
				h := candidate(r, o, tip)
				_, got := f.Connect(new(Branch), []*wire.BlockHeader{&h}, o.now)
				rule, refused := errors.AsType[blockchain.RuleError](o.judge(&h, tip))
				switch {
				case !refused:
					require.NoError(t, got)
					tip = tip.child(h)
					difficulties[h.Bits] = true
					continue
				case rule.ErrorCode == blockchain.ErrTimeTooNew:
					require.ErrorIs(t, got, ErrFuture)
				default:
					require.ErrorIs(t, got, ErrInvalid, "btcd says: %v", rule)
				}
				broken[rule.ErrorCode] = true
			}
			f.requireChain(tip)
			require.Equal(t, params.EnforceBIP94, broken[blockchain.ErrTimewarpAttack])
			delete(broken, blockchain.ErrTimewarpAttack)
			require.Len(t, broken, 5, "difficulty, work, old, future and version")
			require.Equal(t, params.PoWNoRetargeting, len(difficulties) < 10)

			// The same headers in bulk, as a rival that is judged by its own ancestors.
			f = newFixture(t, params)
			other := genesis(params)
			for range 11 {
				other = other.grow(1, 9)
			}
			f.sync(new(Branch), other)
			var b Branch
			for _, part := range [][]*wire.BlockHeader{tip.above(0)[:7], tip.above(7)} {
				_, err := f.send(&b, part...)
				require.NoError(t, err)
			}
			f.requireChain(tip)
		})
	}
}

func TestRealMainnetHeaders(t *testing.T) {
	dir, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/btcsuite/btcd").Output()
	require.NoError(t, err)
	data, err := os.ReadFile(filepath.Join(strings.TrimSpace(string(dir)), "blockchain/testdata/blk_0_to_14131.dat"))
	require.NoError(t, err)

	params := &chaincfg.MainNetParams
	tip := genesis(params)
	for len(data) > 8 && binary.LittleEndian.Uint32(data) == uint32(wire.MainNet) {
		var h wire.BlockHeader
		require.NoError(t, h.Deserialize(bytes.NewReader(data[8:])))
		if h.PrevBlock == tip.hash {
			require.NoError(t, oracle{params: params, now: now}.judge(&h, tip))
			tip = tip.child(h)
		}
		data = data[8+binary.LittleEndian.Uint32(data[4:]):]
	}
	require.GreaterOrEqual(t, tip.height, int32(14130))

	f := newFixture(t, params)
	f.sync(new(Branch), tip)
	f.reopen()
	f.requireChain(tip)
	require.Equal(t, *params.Checkpoints[0].Hash, f.Hash(11111))
	require.True(t, f.Stale(tip.header.Timestamp), "later checkpoints are still ahead")

	// Real timestamps are out of order here and there.
	for b := tip; b.height > 0; b = b.at(max(b.height-97, 0)) {
		require.LessOrEqual(t, f.HeightAt(b.header.Timestamp.Add(2*time.Hour)), b.height)
	}
}

func TestCheckpoints(t *testing.T) {
	params := *regtest
	tip := genesis(&params).grow(30, 0)
	params.Checkpoints = []chaincfg.Checkpoint{{Height: 20, Hash: &tip.at(20).hash}}
	f := newFixture(t, &params)

	var early Branch
	result, err := f.send(&early, tip.at(10).grow(15, 1).above(0)...)
	require.ErrorIs(t, err, ErrInvalid)
	require.ErrorContains(t, err, "height 20")
	require.Equal(t, Result{Fork: 0, Added: 19, Advanced: true}, result)
	require.True(t, f.Stale(tip.header.Timestamp))

	f.sync(new(Branch), tip)
	require.False(t, f.Stale(tip.header.Timestamp.Add(24*time.Hour)))
	require.True(t, f.Stale(tip.header.Timestamp.Add(25*time.Hour)))
	_, err = f.send(new(Branch), tip.at(19).grow(50, 2).above(19)...)
	require.ErrorIs(t, err, ErrInvalid)
	require.ErrorContains(t, err, "forks below the checkpoint")
	f.requireChain(tip)

	allowed := tip.at(20).grow(11, 3)
	f.sync(new(Branch), allowed)
	f.requireChain(allowed)
}

// slowThenFast returns a long chain at the least difficulty, and a shorter one
// with more work.
func slowThenFast(params *chaincfg.Params) (slow, fast *block) {
	mine := func(count int, gap int64) *block {
		b := genesis(params)
		for range count {
			h := b.draft(gap, 0)
			h.Bits = oracle{params: params}.requiredBits(h, b)
			b = b.child(solve(h, true))
		}
		return b
	}
	return mine(60, 700), mine(30, 1)
}

func TestMostWorkBeatsMostBlocks(t *testing.T) {
	params := easy(&chaincfg.MainNetParams)
	slow, fast := slowThenFast(params)
	f := newFixture(t, params)
	var first, second Branch
	f.sync(&first, slow)
	f.sync(&second, fast)
	f.sync(&first, slow)
	f.reopen()
	f.requireChain(fast)
}

func TestLowWorkBranchIsCapped(t *testing.T) {
	params := easy(&chaincfg.MainNetParams)
	slow, fast := slowThenFast(params)
	f := newFixture(t, params)
	f.sync(new(Branch), fast)
	f.cache[0].entries[30].packed[43] = 0x1d // as if the tip were far harder, which is slow to mine

	var b Branch
	for sent := int32(0); ; sent = slow.height {
		for range 2000 {
			slow = slow.child(solve(slow.draft(700, 0), true))
		}
		result, err := f.Connect(&b, slow.above(sent), now)
		require.Equal(t, int32(30), f.Height())
		if err != nil {
			require.ErrorIs(t, err, ErrBranchTooLong)
			require.False(t, result.Advanced)
			break
		}
		require.LessOrEqual(t, len(b.last.rival), rivalAllowance+60)
	}
	require.Greater(t, slow.height, int32(rivalAllowance))
	require.Empty(t, b.last.rival)
}
