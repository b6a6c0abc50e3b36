package bloom

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

// checksumMender mends each checksum as it is read, so that a fuzzer's changes reach
// the code behind the checksums. A small frame is asked for in one Read.
type checksumMender struct {
	in   *bytes.Reader
	sums checksummer
}

func (r *checksumMender) Read(p []byte) (int, error) {
	n, err := r.in.Read(p)
	if end := n - checksumBytes; n == len(p) && end >= 0 {
		binary.LittleEndian.PutUint32(p[end:], r.sums.checksum(p[:end]))
	}
	return n, err
}

// FuzzRead checks that whatever the reader accepts is a filter that works.
func FuzzRead(f *testing.F) {
	keys := numberedKeys(1, 8)
	for _, build := range builders {
		for _, write := range writers {
			file := written(f, must(build(20, 0.05, keys)), write)
			file[len(file)-1]++
			must(Read(&checksumMender{in: bytes.NewReader(file)}))
			f.Add(file)
		}
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		if salvaged, _, err := Salvage(bytes.NewReader(file)); err == nil {
			exercise(t, salvaged, keys)
		}
		if filter, err := ReadLimited(&checksumMender{in: bytes.NewReader(file)}, 1<<18); err == nil {
			exercise(t, filter, keys)
		}
	})
}

// A fuzzer seldom hits these, and the tables that check no bounds depend on
// their being refused.
func TestParamsAtTheirEdgesAreRefusedOrWork(t *testing.T) {
	keys := numberedKeys(1, 8)
	for name, f := range samples() {
		for i, param := range f.parts().params {
			for _, edge := range []uint64{
				0, 1, param - 1, param + 1, 2 * param, 64, param + 1<<32, param + 1<<62, param + 1<<63, math.MaxUint64,
			} {
				p := roundTrip(t, f, Write).parts()
				p.params[i] = edge
				if changed, ok := p.restore(); ok {
					t.Run(fmt.Sprint(name, "/", i, "/", edge), func(t *testing.T) { exercise(t, changed, keys) })
				}
			}
		}
	}
}

func exercise(t *testing.T, f Filter, keys [][]byte) {
	stats := f.Stats()
	require.False(t, math.IsNaN(stats.Keys))
	require.True(t, stats.Rate >= 0 && stats.Rate <= 1 && stats.Density >= 0 && stats.Density <= 1, "%+v", stats)
	found := ContainsBatch(nil, f, keys)
	back := roundTrip(t, f, WriteCompressed)
	require.Equal(t, found, ContainsBatch(nil, back, keys))
	_ = Union(f, back)
	_ = Fold(f)
	for _, key := range keys {
		var err error
		switch f := f.(type) {
		case Adder:
			f.Add(key)
		case *Cuckoo:
			err = f.Add(key)
		case *MultiSet:
			err = f.Add(key, 0)
		default:
			return
		}
		require.True(t, err != nil || f.Contains(key))
	}
}

// FuzzBIP158 checks that the matcher and the set agree on any peer's bytes.
func FuzzBIP158(f *testing.F) {
	keys := numberedKeys(1, 30)
	f.Add(must(NewBIP158([16]byte{}, keys)).Bytes())
	f.Add([]byte{0})
	matcher := NewMatcher(keys)
	f.Fuzz(func(t *testing.T, filter []byte) {
		some, err := matcher.MatchAny([16]byte{}, filter)
		set, loadErr := LoadBIP158([16]byte{}, filter)
		require.Equal(t, err == nil, loadErr == nil)
		if err == nil {
			require.Equal(t, countFound(set, keys) > 0, some)
			require.Equal(t, countFound(set, keys) == len(keys), must(matcher.MatchAll([16]byte{}, filter)))
		}
	})
}
