package watchlist

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"github.com/spvnode/spvnode/wallet"
)

// An account is a branch whose scripts are made from keys.
type account struct {
	descriptor *wallet.Descriptor
	derived    uint32
	reserved   uint32
	width      int      // scripts at each index: several for combo
	entries    []uint32 // in the table, by index
	unstored   bool     // it has scripts that were not in a [Changes] yet
}

// held returns how many indexes are in the table.
func (a *account) held() uint32 { return uint32(len(a.entries) / max(a.width, 1)) }

// wanted returns how many should be. A branch is found by its first script.
func (a *account) wanted() uint32 { return max(a.derived, 1) }

func (a *account) within(from, to uint32) []uint32 {
	to = min(to, a.held())
	return a.entries[int(min(from, to))*a.width : int(to)*a.width]
}

// LoadScripts completes [Open]. From now on, before any script is derived, stored
// is asked for the [Changes.Scripts] of its descriptor, and may answer nil.
func (l *List) LoadScripts(stored func(descriptor string) []byte) error {
	l.stored = stored
	for i := range l.branches {
		if l.Keyed(i) {
			if err := l.derive(i); err != nil {
				return err
			}
		}
	}
	return nil
}

// Grow derives a ranged branch's scripts below index to.
func (l *List) Grow(i int, to uint32) error {
	a := l.accounts[l.branches[i].ref]
	if to <= a.derived {
		return nil
	}
	l.journal.grown(i, a.derived)
	a.derived = to
	l.markChanged(i)
	return l.derive(i)
}

// derive puts in the table what it lacks of a keyed branch.
func (l *List) derive(i int) error {
	const batch = 4096
	a := l.accounts[l.branches[i].ref]
	if a.descriptor.Ranged() {
		if err := l.unpack(i, a, l.stored(a.descriptor.String())); err != nil {
			return err
		}
	}
	for a.held() < a.wanted() {
		scripts, err := deriveRange(a.descriptor, a.held(), min(batch, a.wanted()-a.held()))
		if err != nil {
			return fmt.Errorf("deriving from %s: %w", a.descriptor, err)
		}
		for _, atIndex := range scripts {
			if err := l.hold(i, a, atIndex); err != nil {
				return err
			}
		}
		if a.descriptor.Ranged() && !a.unstored {
			a.unstored, l.journal.derived = true, append(l.journal.derived, a)
		}
	}
	return nil
}

// hold adds the scripts of a's next index.
func (l *List) hold(i int, a *account, scripts [][]byte) error {
	index := a.held()
	a.width = len(scripts)
	for _, script := range scripts {
		number, err := l.table.add(script, i, index)
		if err != nil {
			return err
		}
		a.entries = append(a.entries, number)
	}
	return nil
}

// deriveRange shares the curve arithmetic out among the processors.
func deriveRange(d *wallet.Descriptor, from, count uint32) ([][][]byte, error) {
	scripts := make([][][]byte, count)
	workers := min(uint32(runtime.GOMAXPROCS(0)), count)
	errs := make([]error, workers)
	share := func(worker uint32) {
		for i := worker; i < count && errs[worker] == nil; i += workers {
			scripts[i], errs[worker] = d.Scripts(from + i)
		}
	}
	var others sync.WaitGroup
	for worker := uint32(1); worker < workers; worker++ {
		others.Go(func() { share(worker) })
	}
	share(0)
	others.Wait()
	return scripts, cmp.Or(errs...)
}

// Deriving a script takes tens of microseconds, so those of ranged descriptors
// are stored, packed: a version byte and then, for each index, a count of
// scripts and each script after its length.
const packVersion = 1

func (l *List) pack(a *account) []byte {
	packed := []byte{packVersion}
	for i, number := range a.entries {
		if i%a.width == 0 {
			packed = binary.AppendUvarint(packed, uint64(a.width))
		}
		script := l.table.script(number)
		packed = append(binary.AppendUvarint(packed, uint64(len(script))), script...)
	}
	return packed
}

// unpack takes the packed scripts if they are whole and end as the descriptor does.
func (l *List) unpack(i int, a *account, packed []byte) (err error) {
	var last [][]byte
	count := uint32(0)
	if !eachPacked(packed, func(scripts [][]byte) { last, count = scripts, count+1 }) || count <= a.held() {
		return nil
	}
	if want, _ := a.descriptor.Scripts(count - 1); !slices.EqualFunc(last, want, bytes.Equal) {
		return nil
	}
	index := uint32(0)
	eachPacked(packed, func(scripts [][]byte) {
		if err == nil && index == a.held() && index < a.wanted() {
			err = l.hold(i, a, scripts)
		}
		index++
	})
	return err
}

// eachPacked calls each with the scripts of one index after another, in a slice
// that it reuses, and reports whether packed is well formed.
func eachPacked(packed []byte, each func(scripts [][]byte)) bool {
	rest, ok := bytes.CutPrefix(packed, []byte{packVersion})
	number := func() int {
		n, size := binary.Uvarint(rest)
		if ok = ok && size > 0 && n > 0 && n <= uint64(len(rest)-size); !ok {
			return 0
		}
		rest = rest[size:]
		return int(n)
	}
	var scripts [][]byte
	for ok && len(rest) > 0 {
		if width := number(); scripts == nil {
			scripts = make([][]byte, width)
		} else if width != len(scripts) {
			return false
		}
		for i := range scripts {
			size := number()
			scripts[i], rest = rest[:size], rest[size:]
		}
		if ok {
			each(scripts)
		}
	}
	return ok
}
