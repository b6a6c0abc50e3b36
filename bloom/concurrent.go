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
	return &ConcurrentBlocked{shared: f}, nil
}

// Concurrent returns a copy of f that is safe for concurrent adds.
func (f *Blocked) Concurrent() *ConcurrentBlocked { return &ConcurrentBlocked{shared: f.Clone()} }

// table returns an empty one for the zero value.
func (f *ConcurrentBlocked) table() *lines.Table {
	if f.shared == nil {
		return &lines.Table{}
	}
	return &f.shared.table
}

// Add inserts key.
func (f *ConcurrentBlocked) Add(key []byte) { f.add(hashing.Key(key)) }

func (f *ConcurrentBlocked) add(hash uint64) {
	t := f.table()
	mustHaveRoom(t.Bits)
	for range t.PerKey {
		l := t.Line(hash)
		for word := range l {
			atomic.OrUint64(&l[word], 1<<lines.Bit(hash, word))
		}
		hash = hashing.Remix(hash)
	}
}

// Contains reports whether key may have been added.
func (f *ConcurrentBlocked) Contains(key []byte) bool { return f.contains(hashing.Key(key)) }

func (f *ConcurrentBlocked) contains(hash uint64) bool {
	if f.shared == nil {
		return false
	}
	t := &f.shared.table
	all := min(t.Bits.Size, 1)
	for range t.PerKey {
		l := t.Line(hash)
		for word := range l {
			all &= atomic.LoadUint64(&l[word]) >> lines.Bit(hash, word)
		}
		hash = hashing.Remix(hash)
	}
	return all != 0
}

// TestAndAdd adds key, and reports whether Contains found it before. Of the
// goroutines that bring a new key at the same moment, more than one may get false.
func (f *ConcurrentBlocked) TestAndAdd(key []byte) bool { return f.testAndAdd(hashing.Key(key)) }

func (f *ConcurrentBlocked) testAndAdd(hash uint64) bool {
	found := f.contains(hash)
	if !found {
		f.add(hash)
	}
	return found
}

// Reset empties the filter. A key that is added meanwhile may be lost.
func (f *ConcurrentBlocked) Reset() {
	words := f.table().Bits.Words
	for i := range words {
		atomic.StoreUint64(&words[i], 0)
	}
}

// Snapshot returns a copy with every key whose Add returned before the call.
func (f *ConcurrentBlocked) Snapshot() *Blocked {
	t := f.table()
	bits := bitset.New(t.Bits.Size)
	for i := range bits.Words {
		bits.Words[i] = atomic.LoadUint64(&t.Bits.Words[i])
	}
	return &Blocked{table: lines.New(bits, t.Scale, t.PerKey)}
}

// Clone returns a snapshot that is itself safe for concurrent adds.
func (f *ConcurrentBlocked) Clone() *ConcurrentBlocked {
	return &ConcurrentBlocked{shared: f.Snapshot()}
}

// Stats describes a snapshot of the filter.
func (f *ConcurrentBlocked) Stats() Stats { return f.Snapshot().Stats() }

func (f *ConcurrentBlocked) parts() parts { return f.Snapshot().parts() }
