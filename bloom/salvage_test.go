package bloom

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"
)

var salvageableKinds = append([]string{"concurrent", "counting", "scalable", "rolling"}, plainKinds...)

func TestSalvageLosesNoKey(t *testing.T) {
	forKinds(t, nil, func(t *testing.T, name string, build builder) {
		forSeeds(t, 2, func(t *testing.T, random *rand.Rand) {
			keys := randomKeys(random, 2000)
			f := must(build(12_000, 0.001, keys))
			for _, write := range writers {
				file := written(t, f, write)
				file[len(file)-1-random.IntN(len(file)/2)] ^= 0x10
				back, damaged, err := Salvage(bytes.NewReader(file))
				if !slices.Contains(salvageableKinds, name) {
					require.ErrorIs(t, err, ErrDamaged)
					continue
				}
				require.NoError(t, err)
				require.Equal(t, 1, damaged)
				require.Greater(t, back.Stats().Rate, f.Stats().Rate)
				require.Less(t, back.Stats().Density, 0.8)
				// It stays a filter that works.
				if adder, ok := back.(Adder); ok {
					AddBatch(adder, numberedKeys(1, 3000))
					requireHolds(t, back, numberedKeys(1, 3000))
				}
				if counting, ok := back.(*Counting); ok {
					for _, key := range numberedKeys(1, 3000) {
						require.True(t, counting.Remove(key))
					}
				}
				requireHolds(t, back, keys)
			}
		})
	})
}

// badDisk fails as a file does: a read stops short of the bad bytes, and the
// next fails without moving on.
type badDisk struct {
	*bytes.Reader
	from, to int64
	err      error
	failures int // how often it fails before it recovers
}

func (d *badDisk) Read(p []byte) (int, error) {
	at := d.Size() - int64(d.Len())
	switch {
	case at >= d.to || d.failures == 0:
		return d.Reader.Read(p)
	case at >= d.from:
		d.failures--
		return 0, d.err
	default:
		return d.Reader.Read(p[:min(int64(len(p)), d.from-at)])
	}
}

func TestSalvageStepsOverBadSectors(t *testing.T) {
	keys := numberedKeys(1, 20_000)
	f := must(builders["classic"](40_000, 0.01, keys))
	for name, write := range writers {
		file := append([]byte("before"), written(t, f, write)...)
		disk := func(from, to int64, err error, failures int) *badDisk {
			d := &badDisk{bytes.NewReader(file), from, to, err, failures}
			must(d.Seek(int64(len("before")), io.SeekStart))
			return d
		}
		for _, c := range []struct {
			in          io.Reader
			least, most int
		}{
			{disk(10_240, 10_752, syscall.EIO, -1), 1, 2},
			{disk(8192, 16_384, syscall.EIO, -1), 2, 4},
			{disk(int64(len(file))-1, int64(len(file)), syscall.EIO, -1), 1, 1},
			{disk(10_240, 10_752, syscall.EIO, 1), 0, 0},
			{struct{ io.Reader }{disk(30_000, 30_512, syscall.EIO, -1)}, 3, 5},
			{io.MultiReader(io.LimitReader(disk(0, 0, nil, 0), 30_000),
				iotest.TimeoutReader(iotest.OneByteReader(strings.NewReader("ab")))), 3, 5},
		} {
			back, damaged, err := Salvage(c.in)
			require.NoError(t, err)
			require.True(t, damaged >= c.least && damaged <= c.most, "%s: %d blocks, not %d to %d",
				name, damaged, c.least, c.most)
			requireHolds(t, back, keys)
		}
		for in, want := range map[io.Reader]error{
			disk(0, 512, syscall.EIO, -1):              syscall.EIO,
			disk(10_240, 10_752, context.Canceled, -1): context.Canceled,
			io.LimitReader(disk(0, 0, nil, 0), 30_000): ErrFormat,
		} {
			_, _, err := Salvage(in)
			require.ErrorIs(t, err, want)
		}
		_, err := Read(disk(10_240, 10_752, syscall.EIO, -1))
		require.ErrorIs(t, err, syscall.EIO)
		_, _, err = SalvageLimited(disk(0, 0, nil, 0), 1000)
		require.ErrorIs(t, err, ErrSize)
	}
}
