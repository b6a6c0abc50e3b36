package rice

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRiceCodesRoundTrip(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for shift := range uint64(MaxShift + 1) {
		codes, want := Writer{Shift: shift}, []uint64{}
		for range 200 {
			// Some quotients are longer than a window.
			value := codes.value + random.Uint64N(1<<min(shift+random.Uint64N(9), 61))
			if value < MaxValue {
				codes.Write(value)
				want = append(want, value)
			}
		}
		reader, got := Reader{Data: codes.Data, Shift: shift}, make([]uint64, len(want))
		require.NoError(t, reader.Fill(got, MaxValue))
		require.NoError(t, reader.Finish())
		require.Equal(t, want, got)
	}
}

func TestRicePathsGiveTheSameValues(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 3000 {
		data := make([]byte, random.IntN(200))
		for i := range data {
			data[i] = byte(random.Uint32())
		}
		for i := range min(len(data), random.IntN(12)) {
			data[len(data)/2-i/2] = 0xff
		}
		ours := Reader{Data: data, Shift: random.Uint64N(MaxShift + 1), Pos: random.Uint64N(40)}
		twin, limit, n := ours, uint64(MaxValue)>>random.IntN(63), random.IntN(100)
		want, got := make([]uint64, n), make([]uint64, n)
		require.Equal(t, twin.fillShortGo(want, limit), ours.fillShort(got, limit))
		require.Equal(t, want, got)
		require.Equal(t, twin, ours)
	}
}
