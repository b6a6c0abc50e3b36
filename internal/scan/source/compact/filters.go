package compact

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
)

// maxRecent caps the filters that are held in memory.
const maxRecent = 512 << 10

// Filters are those that need not be downloaded again.
type Filters struct {
	// Kept returns a filter from an earlier [Filters.TakeNew], or nil. If it is nil
	// itself, none are kept. There is none above Highest.
	Kept    func(height int32) []byte
	Highest int32

	unkept map[int32][]byte

	// Those that came while a matching block was on its way. If it brings new
	// scripts, they are needed again at once. The lowest go first, or the search of
	// those scripts' past would push out the ones that it may need once more.
	recent      map[int32][]byte
	recentOrder []int32 // ascending
	recentBytes int
}

// find returns the filter with the given hash, or nil.
func (f *Filters) find(height int32, hash chainhash.Hash) []byte {
	filter := f.recent[height]
	if filter == nil && f.Kept != nil && height <= f.Highest {
		filter = f.Kept(height)
	}
	if filter == nil || chainhash.DoubleHashH(filter) != hash {
		return nil
	}
	return filter
}

func (f *Filters) add(height int32, filter []byte, recent bool) {
	if f.Kept != nil {
		if f.unkept == nil {
			f.unkept = make(map[int32][]byte)
		}
		f.unkept[height], f.Highest = filter, max(f.Highest, height)
	}
	if !recent || f.recent[height] != nil {
		return
	}
	if f.recent == nil {
		f.recent = make(map[int32][]byte)
	}
	const overhead = 64
	at, _ := slices.BinarySearch(f.recentOrder, height)
	f.recent[height], f.recentOrder, f.recentBytes = filter, slices.Insert(f.recentOrder, at, height), f.recentBytes+len(filter)+overhead
	for ; f.recentBytes > maxRecent; f.recentOrder = f.recentOrder[1:] {
		f.recentBytes -= len(f.recent[f.recentOrder[0]]) + overhead
		delete(f.recent, f.recentOrder[0])
	}
}

// TakeNew returns the filters to keep, by height.
func (f *Filters) TakeNew() (filters map[int32][]byte) {
	filters, f.unkept = f.unkept, nil
	return filters
}
