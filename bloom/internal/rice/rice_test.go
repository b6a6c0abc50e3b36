package rice

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/bloom/internal/simd"
)

func TestRiceCodesRoundTrip(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for shift := range uint64(MaxShift + 1) {
		codes := Writer{Shift: shift}
		want := []uint64{}
		for range 200 {
			// Some quotients are longer than a window.
			value := codes.value + random.Uint64N(1<<min(shift+random.Uint64N(9), 61))
			if value < MaxValue {
				codes.Write(value)
				want = append(want, value)
			}
		}
		reader := Reader{Data: codes.Data, Shift: shift}
		got := make([]uint64, len(want))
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
		start := Reader{Data: data, Shift: random.Uint64N(1 + random.Uint64N(MaxShift+1)), Pos: random.Uint64N(40)}
		limit := uint64(MaxValue) >> random.IntN(63)
		want := make([]uint64, random.IntN(100))
		slow := start
		sound := true
		for i := range want {
			slow.Value += slow.longGap()
			want[i] = slow.Value
			sound = slow.Value < limit
			if !sound {
				break
			}
		}
		for level := range simd.Each() {
			fast := start
			got := make([]uint64, len(want))
			require.Equal(t, sound, fast.Fill(got, limit) == nil, level)
			if sound {
				require.Equal(t, want, got, level)
				require.Equal(t, slow, fast, level)
			}
		}
	}
}
