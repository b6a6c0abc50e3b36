package bloom

import (
	"sync/atomic"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/hashing"
	"github.com/spvnode/spvnode/bloom/internal/lines"
)

// ConcurrentBlocked is a [Blocked] filter that any number of goroutines may add
// to and query at once, without locks. A key is found once its Add has
// returned. Choose it when goroutines share a filter as it fills. In a file it
// is a Blocked filter.
type ConcurrentBlocked struct{ shared *Blocked }

// NewConcurrentBlocked returns an empty filter for n keys at rate p.
func NewConcurrentBlocked(n int, p float64) (*ConcurrentBlocked, error) {
	f, err := NewBlocked(n, p)
	if err != nil {
		return nil, err
	}
	return &ConcurrentBlocked{f}, nil
}

// Concurrent returns a copy of f that is safe for concurrent adds.
func (f *Blocked) Concurrent() *ConcurrentBlocked { return &ConcurrentBlocked{f.Clone()} }

// Add inserts key.
func (f *ConcurrentBlocked) Add(key []byte) {
	hash := hashing.Key(key)
	l := f.shared.table.Line(hash)
	for word := range l {
		atomic.OrUint64(&l[word], 1<<lines.Bit(hash, word))
	}
}

// Contains reports whether key may have been added.
func (f *ConcurrentBlocked) Contains(key []byte) bool {
	hash := hashing.Key(key)
	l, all := f.shared.table.Line(hash), uint64(1)
	for word := range l {
		all &= atomic.LoadUint64(&l[word]) >> lines.Bit(hash, word)
	}
	return all != 0
}

// Snapshot returns a copy with every key whose Add returned before the call.
func (f *ConcurrentBlocked) Snapshot() *Blocked {
	bits := bitset.New(f.shared.table.Bits.Size)
	for i := range bits.Words {
		bits.Words[i] = atomic.LoadUint64(&f.shared.table.Bits.Words[i])
	}
	return &Blocked{lines.New(bits, f.shared.table.Scale)}
}

// Stats describes a snapshot of the filter.
func (f *ConcurrentBlocked) Stats() Stats { return f.Snapshot().Stats() }

func (f *ConcurrentBlocked) parts() parts { return f.Snapshot().parts() }
