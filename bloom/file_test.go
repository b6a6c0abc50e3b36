package bloom

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
)

// The format's numbers and checksums, as internal/file/doc.go gives them.
const (
	fileMagic      = "\x89BLOOM\r\n"
	flagCompressed = 1
	blockBytes     = 4096
	checksumBytes  = 4
)

type checksummer struct{ next uint32 }

func (s *checksummer) checksum(frame []byte) uint32 {
	sum := crc32.Update(s.next, crc32.MakeTable(crc32.Castagnoli), frame)
	s.next = cmp.Or(s.next, sum) + 1
	return sum
}

type writer func(io.Writer, Filter) error

var writers = map[string]writer{"raw": Write, "compressed": WriteCompressed}

func written(t testing.TB, f Filter, write writer) []byte {
	t.Helper()
	var file bytes.Buffer
	require.NoError(t, write(&file, f))
	return file.Bytes()
}

func roundTrip(t *testing.T, f Filter, write writer) Filter {
	t.Helper()
	file := bytes.NewBuffer(append(written(t, f, write), "next"...))
	back, err := Read(file)
	require.NoError(t, err)
	require.Equal(t, "next", file.String())
	return back
}

func TestRoundTrip(t *testing.T) {
	forKinds(t, nil, func(t *testing.T, _ string, build builder) {
		forSeeds(t, 6, func(t *testing.T, random *rand.Rand) {
			keys := randomKeys(random, random.IntN(1<<random.IntN(13)))
			f := must(build(len(keys)+random.IntN(4000), randomRate(random), keys))
			for _, write := range writers {
				back := roundTrip(t, f, write)
				requireHolds(t, back, keys)
				require.Equal(t, f.parts(), back.parts())
			}
		})
	})
}

func TestCompressionShrinksOnlySparseFilters(t *testing.T) {
	for keys, most := range map[int]float64{0: 0.01, 500: 0.1, 5000: 0.4, 50_000: 1.001} {
		f := must(builders["classic"](50_000, 0.01, numberedKeys(1, keys)))
		require.Less(t, float64(len(written(t, f, WriteCompressed))), most*float64(len(fileOf(t, f))), "%d keys", keys)
	}
}

func TestEveryCutAndEveryChangedByteIsNoticed(t *testing.T) {
	forKinds(t, nil, func(t *testing.T, _ string, build builder) {
		for _, write := range writers {
			file := written(t, must(build(40, 0.01, numberedKeys(1, 10))), write)
			for i := range file {
				_, err := Read(bytes.NewReader(file[:i]))
				require.ErrorIs(t, err, ErrFormat)
				require.ErrorContains(t, err, "truncated")

				damaged := slices.Clone(file)
				want := ErrDamaged
				damaged[i] ^= 1 << (i % 8)
				if i < len(fileMagic) {
					want = ErrFormat
				}
				_, err = Read(bytes.NewReader(damaged))
				require.ErrorIs(t, err, want)
			}
		}
	})
}

func TestMisplacedBlocksAreDamage(t *testing.T) {
	const frame = blockBytes + checksumBytes
	files := make([][]byte, 2)
	for i := range files {
		f := must(NewClassicSized(2*8*blockBytes, 3))
		AddBatch(f, numberedKeys(uint64(i), 100))
		files[i] = fileOf(t, f)
	}
	first := len(files[0]) - 2*frame
	for name, file := range map[string][]byte{
		"swapped":            slices.Concat(files[0][:first], files[0][first+frame:], files[0][first:first+frame]),
		"from a like filter": slices.Concat(files[0][:first+frame], files[1][first+frame:]),
	} {
		_, err := Read(bytes.NewReader(file))
		require.ErrorIs(t, err, ErrDamaged, name)
	}
}

// forge returns the start of a file, with sound checksums.
func forge(version uint16, k kind, flags uint16, sizes ...uint64) (file []byte) {
	var sums checksummer
	for _, frame := range [][]byte{
		must(binary.Append([]byte(fileMagic), binary.LittleEndian,
			[]uint16{version, uint16(k), flags, 0, 0, uint16(len(sizes)), 0, 0})),
		must(binary.Append(nil, binary.LittleEndian, sizes)),
	} {
		file = binary.LittleEndian.AppendUint32(append(file, frame...), sums.checksum(frame))
	}
	return file
}

func TestFalseHeadersCostNoMemory(t *testing.T) {
	huge := slices.Repeat([]uint64{bitset.MaxBits}, maxLayers)
	for _, c := range []struct {
		file []byte
		want string
	}{
		{[]byte("a line\n"), "not a filter file"},
		{forge(3, kindClassic, 0), "format version 3"},
		{forge(1, kindEnd, 0), "does not know kind"},
		{forge(1, kindClassic, 2), "does not know kind"},
		{forge(1, kindClassic, 0), "do not make a classic filter"},
		{forge(1, kindClassic, 0, 1<<63), "more than a filter can have"},
		{forge(1, kindLayered, 0, append(huge, 1)...), "no filter has"},
		{forge(1, kindLayered, 0, huge...), "truncated"},
		{forge(1, kindLayered, flagCompressed, huge...), "truncated"},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := Read(bytes.NewReader(c.file))
		runtime.ReadMemStats(&after)
		require.ErrorIs(t, err, ErrFormat)
		require.ErrorContains(t, err, c.want)
		require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(1<<20))
	}
}

func TestReadLimited(t *testing.T) {
	file := written(t, must(NewClassicSized(80_000, 1)), WriteCompressed)
	_, err := ReadLimited(bytes.NewReader(file), 9999)
	require.ErrorIs(t, err, ErrSize)
	_, err = ReadLimited(bytes.NewReader(file), 10_000)
	require.NoError(t, err)
}

func TestIOErrorsAreReturned(t *testing.T) {
	f := must(NewClassic(100, 0.01))
	broken := errors.New("broken disk")
	_, err := Read(io.MultiReader(bytes.NewReader(fileOf(t, f)[:80]), iotest.ErrReader(broken)))
	require.ErrorIs(t, err, broken)
	in, out := io.Pipe()
	in.CloseWithError(broken)
	require.ErrorIs(t, Write(out, f), broken)
}
