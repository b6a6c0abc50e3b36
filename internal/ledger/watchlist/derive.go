package watchlist

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"github.com/spvnode/spvnode/wallet"
)

// keysPerRound is about how many keys are derived between two looks at the context.
const keysPerRound = 1024

// A keyedBranch is a branch whose scripts are made from keys.
type keyedBranch struct {
	descriptor *wallet.Descriptor
	derived    uint32
	reserved   uint32
	width      int      // scripts at each index: several for combo
	entries    []uint32 // in the table, by index
	unstored   bool     // it has scripts that were not in a [Changes] yet
}

// inTable returns how many indexes are in the table.
func (k *keyedBranch) inTable() uint32 { return uint32(len(k.entries) / max(k.width, 1)) }

// wanted returns how many should be. A branch is found by its first script.
func (k *keyedBranch) wanted() uint32 { return max(k.derived, 1) }

func (k *keyedBranch) entriesWithin(from, to uint32) []uint32 {
	to = min(to, k.inTable())
	from = min(from, to)
	return k.entries[int(from)*k.width : int(to)*k.width]
}

// LoadScripts completes [Open]. From now on, before any script is derived, stored
// is asked for the [Changes.Scripts] of its descriptor, and may answer nil.
func (l *List) LoadScripts(stored func(descriptor string) []byte) error {
	l.stored = stored
	for i := range l.branches {
		if !l.Keyed(i) {
			continue
		}
		if err := l.fillTable(i); err != nil {
			return err
		}
	}
	return nil
}

// Grow derives a ranged branch's scripts below index to. payableFrom is for
// [Shift.PayableFrom], and counts only if the watch is exclusive.
func (l *List) Grow(i int, to uint32, payableFrom int32) error {
	k := l.keyedAt(i)
	from := k.derived
	if to <= from {
		return nil
	}
	k.derived = to
	l.markChanged(i)
	if err := l.fillTable(i); err != nil {
		return err
	}
	// Another wallet with the same scripts may have given them out already.
	if !l.Terms(i).Exclusive || l.Shared(i, from) {
		payableFrom = 0
	}
	l.log.grown(i, from, payableFrom)
	return nil
}

// Shared reports whether another branch derives a script that branch i has at index.
func (l *List) Shared(i int, index uint32) bool {
	for script := range l.Scripts(i, index, index+1) {
		for p := range l.Places(script) {
			if p.Branch != i {
				return true
			}
		}
	}
	return false
}

// fillTable puts in the table what it lacks of a keyed branch: from the storage if
// they are there, else from [List.Supply], and else by deriving them.
func (l *List) fillTable(i int) error {
	k := l.keyedAt(i)
	text := k.descriptor.String()
	if k.descriptor.Ranged() {
		if err := l.take(i, checkedScripts(k.descriptor, l.stored(text))); err != nil {
			return err
		}
	}
	if k.inTable() == k.wanted() {
		return nil
	}
	if k.descriptor.Ranged() && !k.unstored {
		k.unstored = true
		l.log.derived = append(l.log.derived, k)
	}
	if err := l.take(i, l.supplied[text]); err != nil {
		return err
	}
	rest, err := Derive(context.Background(), Derivation{Descriptor: k.descriptor, From: k.inTable(), To: k.wanted()})
	if err != nil {
		return err
	}
	return l.take(i, rest)
}

// take puts in the table those of the scripts that a branch needs next.
func (l *List) take(i int, scripts Derived) error {
	k := l.keyedAt(i)
	if scripts.from > k.inTable() || scripts.to <= k.inTable() {
		return nil
	}
	index := scripts.from
	for atIndex := range unpack(scripts.packed) {
		if index >= k.wanted() {
			break
		}
		if index == k.inTable() {
			if err := l.appendScripts(i, atIndex); err != nil {
				return err
			}
		}
		index++
	}
	return nil
}

// appendScripts adds the scripts of a keyed branch's next index.
func (l *List) appendScripts(i int, scripts [][]byte) error {
	k := l.keyedAt(i)
	index := k.inTable()
	k.width = len(scripts)
	for _, script := range scripts {
		entry, err := l.table.add(script, i, index)
		if err != nil {
			return err
		}
		k.entries = append(k.entries, entry)
	}
	return nil
}

// A Derivation asks for a descriptor's scripts at the indexes within [From, To).
type Derivation struct {
	Descriptor *wallet.Descriptor
	From, To   uint32
}

// Derived is the result of a [Derivation].
type Derived struct {
	descriptor string
	from, to   uint32
	packed     []byte
}

// Derive carries out a derivation. It needs no list, and stops soon after ctx ends.
func Derive(ctx context.Context, job Derivation) (Derived, error) {
	result := Derived{descriptor: job.Descriptor.String(), from: job.From, to: job.To, packed: []byte{packVersion}}
	perRound := max(keysPerRound/max(RangedKeys(job.Descriptor), 1), runtime.GOMAXPROCS(0))
	for from := job.From; from < job.To; from += uint32(perRound) {
		if err := ctx.Err(); err != nil {
			return Derived{}, err
		}
		scripts, err := deriveInParallel(job.Descriptor, from, min(uint32(perRound), job.To-from))
		if err != nil {
			return Derived{}, fmt.Errorf("deriving from %s: %w", job.Descriptor, err)
		}
		for _, atIndex := range scripts {
			result.packed = appendPacked(result.packed, atIndex)
		}
	}
	return result, nil
}

// deriveInParallel shares the curve arithmetic out among the processors.
func deriveInParallel(d *wallet.Descriptor, from, count uint32) ([][][]byte, error) {
	scripts := make([][][]byte, count)
	workers := min(uint32(runtime.GOMAXPROCS(0)), count)
	errs := make([]error, workers)
	work := func(worker uint32) {
		for i := worker; i < count && errs[worker] == nil; i += workers {
			scripts[i], errs[worker] = d.Scripts(from + i)
			runtime.Gosched() // a long derivation must not delay the answers to requests
		}
	}
	var others sync.WaitGroup
	for worker := uint32(1); worker < workers; worker++ {
		others.Go(func() { work(worker) })
	}
	work(0)
	others.Wait()
	return scripts, cmp.Or(errs...)
}

// Supply keeps derived scripts until a branch grows into them.
func (l *List) Supply(scripts Derived) {
	if l.supplied == nil {
		l.supplied = make(map[string]Derived)
	}
	l.supplied[scripts.descriptor] = scripts
}

// Supplied reports whether the result of a derivation is being kept.
func (l *List) Supplied(job Derivation) bool { return l.supplied[job.Descriptor.String()].to >= job.To }

// checkedScripts takes stored scripts if they are whole and end as the descriptor does.
func checkedScripts(d *wallet.Descriptor, packed []byte) Derived {
	count, last := countPacked(packed)
	if count == 0 {
		return Derived{}
	}
	want, err := d.Scripts(count - 1)
	if err != nil || !slices.EqualFunc(last, want, bytes.Equal) {
		return Derived{}
	}
	return Derived{descriptor: d.String(), to: count, packed: packed}
}
