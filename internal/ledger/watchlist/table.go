package watchlist

import (
	"bytes"
	"errors"
	"math"
	"slices"

	"github.com/zeebo/xxh3"
)

// A Place is where a script is derived. Descriptors may overlap, so a script
// can have several.
type Place struct {
	Branch int
	Index  uint32
}

// A Tag is a short hash of a script. See [List.MayHold].
type Tag uint32

// TagOf returns the tag of a script.
func TagOf(script []byte) Tag { return Tag(xxh3.Hash(script)) }

// A table finds the places of a script. It holds no pointers, and takes about
// 30 bytes for each script besides the script itself.
type table struct {
	scripts []byte // end to end, and only ever appended to
	entries []entry
	slots   []slot // open addressing: a power of two long, and at most two thirds full
}

type entry struct {
	end    uint32 // of its script in table.scripts
	branch uint32
	index  uint32
}

type slot struct {
	tag   Tag
	entry uint32 // counted from 1; 0 if the slot is free
}

var errTooManyScripts = errors.New("the watched scripts come to more than 4 GB")

// add returns the number of the new entry.
func (t *table) add(script []byte, branch int, index uint32) (uint32, error) {
	if uint64(len(t.scripts))+uint64(len(script)) > math.MaxUint32 {
		return 0, errTooManyScripts
	}
	t.scripts = append(t.scripts, script...)
	t.entries = append(t.entries, entry{end: uint32(len(t.scripts)), branch: uint32(branch), index: index})
	t.growSlots(len(t.entries))
	t.insert(slot{tag: TagOf(script), entry: uint32(len(t.entries))})
	return uint32(len(t.entries) - 1), nil
}

// reserve makes room at once for so many more scripts, of that size in all.
func (t *table) reserve(count, size int) {
	t.scripts = slices.Grow(t.scripts, size)
	t.entries = slices.Grow(t.entries, count)
	t.growSlots(len(t.entries) + count)
}

func (t *table) growSlots(entries int) {
	size := max(len(t.slots), 64)
	for 3*entries > 2*size {
		size *= 2
	}
	if size == len(t.slots) {
		return
	}
	old := t.slots
	t.slots = make([]slot, size)
	for _, s := range old {
		if s.entry != 0 {
			t.insert(s)
		}
	}
}

func (t *table) insert(s slot) {
	mask := Tag(len(t.slots) - 1)
	i := s.tag & mask
	for t.slots[i].entry != 0 {
		i = (i + 1) & mask
	}
	t.slots[i] = s
}

func (t *table) script(number uint32) []byte {
	start := uint32(0)
	end := t.entries[number].end
	if number > 0 {
		start = t.entries[number-1].end
	}
	return t.scripts[start:end:end]
}

// tagged calls yield with the number of each entry that has the tag.
func (t *table) tagged(tag Tag, yield func(number uint32) bool) {
	if len(t.slots) == 0 {
		return
	}
	mask := Tag(len(t.slots) - 1)
	for i := tag & mask; t.slots[i].entry != 0; i = (i + 1) & mask {
		if t.slots[i].tag == tag && !yield(t.slots[i].entry-1) {
			return
		}
	}
}

func (t *table) places(script []byte, yield func(Place) bool) {
	t.tagged(TagOf(script), func(number uint32) bool {
		if !bytes.Equal(t.script(number), script) {
			return true
		}
		e := t.entries[number]
		return yield(Place{Branch: int(e.branch), Index: e.index})
	})
}
