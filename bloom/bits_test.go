package bloom

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestFieldsAgreeWithSingleBits(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for width := uint64(1); width <= 64; width++ {
		for at := uint64(0); at+width <= 128; at++ {
			array, value := bitsFromBytes(randomBytes(random, 16)), random.Uint64()>>(64-width)
			want := newBitArray(128)
			for i := range uint64(128) {
				if inside := within(i, at, at+width-1); inside && value>>(i-at)&1 != 0 || !inside && array.has(i) {
					want.set(i)
				}
			}
			array.setField(at, width, value)
			require.Equal(t, want, array)
			require.Equal(t, value, array.field(at, width))
		}
	}
}

func TestRiceCodesRoundTrip(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for shift := range uint64(maxRiceShift + 1) {
		codes, want := riceWriter{shift: shift}, []uint64{}
		for range 200 {
			// Some quotients are longer than a window.
			value := codes.value + random.Uint64N(1<<min(shift+random.Uint64N(9), 61))
			if value < maxRiceValue {
				codes.write(value)
				want = append(want, value)
			}
		}
		reader, got := riceReader{data: codes.data, shift: shift}, make([]uint64, len(want))
		require.NoError(t, reader.fill(got, maxRiceValue))
		require.NoError(t, reader.finish())
		require.Equal(t, want, got)
	}
}

func TestCompactSizeRoundTrips(t *testing.T) {
	for n, length := range map[uint64]int{0: 1, 0xfc: 1, 0xfd: 3, 0xffff: 3, 1 << 16: 5, math.MaxUint32: 5, 1 << 32: 9} {
		data := appendCompactSize(nil, n)
		require.Len(t, data, length)
		got, rest, err := cutCompactSize(append(data, 7))
		require.NoError(t, err)
		require.Equal(t, n, got)
		require.Equal(t, []byte{7}, rest)
	}
}

// The tests below compare the path in use with its Go twin. BIP37's two paths
// are both compared with btcutil.

func TestBlockedPathsGiveTheSameBits(t *testing.T) {
	forSeeds(t, 60, func(t *testing.T, random *rand.Rand) {
		// Lengths keep to a range, so that some batches are all short keys.
		keys, least := make([][]byte, 1000), 2*int(random.Uint64N(16))
		for i := range keys {
			keys[i] = randomBytes(random, least+random.IntN(8))
		}
		single := must(NewBlocked(1000+random.IntN(1000), 0.1))
		require.NoError(t, Fold(single))
		batch, twin := single.Clone(), single.Clone()
		AddBatch(batch, keys[:500])
		for _, key := range keys[:500] {
			single.Add(key)
			twin.addGo(hashKey(key))
		}
		require.Equal(t, twin, single)
		require.Equal(t, twin, batch)
		for i, found := range ContainsBatch(nil, batch, keys) {
			want := twin.containsGo(hashKey(keys[i]))
			require.Equal(t, want, found)
			require.Equal(t, want, single.Contains(keys[i]))
		}
	})
}

func TestSipHashPathsGiveTheSameBits(t *testing.T) {
	forSeeds(t, 20, func(t *testing.T, random *rand.Rand) {
		key, width, groups := sipKey{random.Uint64(), random.Uint64()}, 1+random.IntN(9), random.IntN(5)
		rows := make([]sipRow, width*groups)
		for i := range rows {
			readWords(rows[i][:], randomBytes(random, 8*sipLanes))
		}
		want, got := make([]sipRow, groups), make([]sipRow, groups)
		sipHashRowsGo(key, rows, width, want)
		sipHashRows(key, rows, width, got)
		require.Equal(t, want, got)
	})
}

func TestRicePathsGiveTheSameValues(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 3000 {
		data := randomBytes(random, random.IntN(200))
		for i := range min(len(data), random.IntN(12)) {
			data[len(data)/2-i/2] = 0xff
		}
		ours := riceReader{data: data, shift: random.Uint64N(maxRiceShift + 1), pos: random.Uint64N(40)}
		twin, limit, n := ours, uint64(maxRiceValue)>>random.IntN(63), random.IntN(100)
		want, got := make([]uint64, n), make([]uint64, n)
		require.Equal(t, twin.fillShortGo(want, limit), ours.fillShort(got, limit))
		require.Equal(t, want, got)
		require.Equal(t, twin, ours)
	}
}
