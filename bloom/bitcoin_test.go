package bloom

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	btcbloom "github.com/btcsuite/btcd/btcutil/v2/bloom"
	"github.com/btcsuite/btcd/btcutil/v2/gcs"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func TestBIP37MatchesBtcutilBitForBit(t *testing.T) { forLevels(t, testBIP37MatchesBtcutil) }

func testBIP37MatchesBtcutil(t *testing.T) {
	forSeeds(t, 200, func(t *testing.T, random *rand.Rand) {
		size := min(1+random.IntN(1<<random.IntN(18)), bip37MaxBytes)
		hashes := 1 + random.IntN(bip37MaxHashes)
		tweak := random.Uint32()
		// Dense bits make queries reach the last hashes before they fail.
		data := bytes.Repeat([]byte{0xff}, size)
		for range size * 8 / hashes {
			data[random.IntN(size)] &^= 1 << random.IntN(8)
		}
		ours := must(LoadBIP37(data, hashes, tweak))
		theirs := btcbloom.LoadFilter(wire.NewMsgFilterLoad(data, uint32(hashes), tweak, wire.BloomUpdateNone))
		for length := range 70 {
			key := randomBytes(random, length+length/69*451)
			require.Equal(t, theirs.Matches(key), ours.Contains(key))
			theirs.Add(key)
			ours.Add(key)
		}
		require.Equal(t, theirs.MsgFilterLoad().Filter, ours.Bytes())
		require.Equal(t, hashes, ours.Hashes())
		require.Equal(t, tweak, ours.Tweak())
	})
}

func TestPlanBIP37MatchesBtcutil(t *testing.T) {
	forSeeds(t, 200, func(t *testing.T, random *rand.Rand) {
		p := math.Pow(10, -9*random.Float64())
		n := 1 + random.IntN(min(BIP37Capacity(p), 1<<random.IntN(20)))
		size, hashes, err := PlanBIP37(n, p)
		require.NoError(t, err)
		theirs := btcbloom.NewFilter(uint32(n), 0, p, wire.BloomUpdateNone).MsgFilterLoad()
		if theirs.HashFuncs > 0 {
			require.Len(t, theirs.Filter, size)
			require.EqualValues(t, theirs.HashFuncs, hashes)
		} else {
			require.Equal(t, 1, hashes)
			require.LessOrEqual(t, ExpectedRate(uint64(size)*8, hashes, n), 1.1*p)
		}
	})
}

func TestBIP37Limits(t *testing.T) {
	require.Equal(t, 12019, BIP37Capacity(0.00001))
	require.Zero(t, BIP37Capacity(1))
	for _, p := range []float64{0.999, 0.5, 0.49, 0.01, 1e-9, 1e-20} {
		for _, n := range []int{0, 1, BIP37Capacity(p)} {
			size, hashes, err := PlanBIP37(n, p)
			require.NoError(t, err)
			_, err = NewBIP37(size, hashes, 0)
			require.NoError(t, err)
		}
		_, _, err := PlanBIP37(BIP37Capacity(p)+1, p)
		require.ErrorIs(t, err, ErrFull)
	}
	for _, size := range [][2]int{{0, 1}, {36001, 1}, {1, 0}, {1, 51}} {
		_, err := LoadBIP37(make([]byte, size[0]), size[1], 0)
		require.ErrorIs(t, err, ErrSize)
	}
}

func TestBIP37CopiesItsBytes(t *testing.T) {
	data := []byte{0x0f, 0x0f, 0x0f}
	f := must(LoadBIP37(data, 3, 0))
	clear(data)
	clear(f.Bytes())
	require.Equal(t, 0.5, f.Density())
	require.Equal(t, 0.125, f.Rate())
}

func TestBIP158Vectors(t *testing.T) {
	file, err := os.ReadFile("../../shared/vectors/bip158-testnet-19.json")
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("the BIP158 vectors are not in ../shared/vectors")
	}
	require.NoError(t, err)
	var rows [][]json.RawMessage
	require.NoError(t, json.Unmarshal(file, &rows))
	require.Greater(t, len(rows), 1)
	for _, row := range rows[1:] {
		var blockHex, filterHex string
		var spent []string
		require.NoError(t,
			errors.Join(json.Unmarshal(row[2], &blockHex), json.Unmarshal(row[3], &spent), json.Unmarshal(row[5], &filterHex)))
		var block wire.MsgBlock
		require.NoError(t, block.Deserialize(bytes.NewReader(must(hex.DecodeString(blockHex)))))
		var scripts [][]byte
		for _, tx := range block.Transactions {
			for _, out := range tx.TxOut {
				if opReturn := []byte{0x6a}; !bytes.HasPrefix(out.PkScript, opReturn) {
					scripts = append(scripts, out.PkScript)
				}
			}
		}
		for _, script := range spent {
			scripts = append(scripts, must(hex.DecodeString(script)))
		}
		scripts = slices.DeleteFunc(scripts, func(script []byte) bool { return len(script) == 0 })
		hash := block.BlockHash()
		key := [16]byte(hash[:])
		filter := must(hex.DecodeString(filterHex))
		require.Equal(t, filter, must(NewBIP158(key, scripts)).Bytes(), "block %s", row[0])
		requireHolds(t, must(LoadBIP158(key, filter)), scripts)
		require.True(t, must(NewMatcher(scripts).MatchAll(key, filter)))
	}
}

func TestBIP158MatchesBtcutil(t *testing.T) { forLevels(t, testBIP158MatchesBtcutil) }

func testBIP158MatchesBtcutil(t *testing.T) {
	forSeeds(t, 60, func(t *testing.T, random *rand.Rand) {
		key := [16]byte(randomBytes(random, 16))
		members := append(randomKeys(random, random.IntN(1<<random.IntN(11))), randomBytes(random, random.IntN(8)),
			randomBytes(random, 300))
		filter := must(must(gcs.BuildGCSFilter(bip158Shift, bip158Modulus, key, members)).NBytes())
		require.Equal(t, filter, must(NewBIP158(key, members)).Bytes())

		theirs := must(gcs.FromNBytes(bip158Shift, bip158Modulus, filter))
		strangers := randomKeys(random, 1+random.IntN(600))
		require.Equal(t, must(theirs.ZipMatchAny(key, strangers)), must(NewMatcher(strangers).MatchAny(key, filter)))
		oneMember := slices.Insert(slices.Clone(strangers), random.IntN(len(strangers)+1), members[random.IntN(len(members))])
		require.True(t, must(NewMatcher(oneMember).MatchAny(key, filter)))

		require.True(t, must(NewMatcher(members).MatchAll(key, filter)))
		oneStranger := slices.Insert(slices.Clone(members), random.IntN(len(members)+1), strangers[0])
		require.False(t, must(NewMatcher(oneStranger).MatchAll(key, filter)))
	})
}

func TestMatcherFindsEachKeyInEveryPlace(t *testing.T) {
	keys := numberedKeys(1, 601)
	matcher := NewMatcher(keys)
	for i := range keys {
		require.True(t, must(matcher.MatchAny([16]byte{}, must(NewBIP158([16]byte{}, keys[i:i+1])).Bytes())), "key %d", i)
	}
}

func TestMatcherWithNothing(t *testing.T) {
	none, some := NewMatcher(nil), NewMatcher(numberedKeys(1, 3))
	empty := []byte{0}
	filled := must(NewBIP158([16]byte{}, numberedKeys(1, 3))).Bytes()
	require.False(t, must(none.MatchAny([16]byte{}, filled)))
	require.True(t, must(none.MatchAll([16]byte{}, empty)))
	require.True(t, must(some.MatchAll([16]byte{}, filled)))
	require.False(t, must(some.MatchAny([16]byte{}, empty)))
	require.False(t, must(some.MatchAll([16]byte{}, empty)))
}

func TestMalformedBIP158Filters(t *testing.T) {
	keys := numberedKeys(1, 300)
	good := must(NewBIP158([16]byte{}, keys)).Bytes()
	filters := [][]byte{
		append(slices.Clone(good), 0),
		{0, 0},
		{0xfd, 1, 0, 0, 0, 0},
		append([]byte{0xfe, 0x2c, 1, 0, 0}, good[3:]...),
		bytes.Repeat([]byte{0xff}, 100),
		append([]byte{1}, bytes.Repeat([]byte{0xff}, 100)...),
		{1, 0xc0, 0, 0}, // 2<<19 is past the range of one value
	}
	for length := range good {
		filters = append(filters, good[:length])
	}
	matcher := NewMatcher(keys)
	for _, filter := range filters {
		_, anyErr := matcher.MatchAny([16]byte{}, filter)
		_, allErr := matcher.MatchAll([16]byte{}, filter)
		_, loadErr := LoadBIP158([16]byte{}, filter)
		for _, err := range []error{anyErr, allErr, loadErr} {
			require.ErrorIs(t, err, ErrFormat, "%x", filter)
		}
	}
	require.True(t, must(matcher.MatchAll([16]byte{}, good)))
}

func TestWarmMatcherDoesNotAllocate(t *testing.T) {
	matcher := NewMatcher(numberedKeys(1, 400))
	filter := must(NewBIP158([16]byte{}, numberedKeys(2, 1000))).Bytes()
	require.Zero(t, testing.AllocsPerRun(5, func() { must(matcher.MatchAny([16]byte{}, filter)) }))
}
