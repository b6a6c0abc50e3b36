package wallet

import (
	"cmp"
	"fmt"
	"iter"
	"runtime"
	"sync"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
)

// Scripts derived late cost a scan from the birthday, so a branch starts well
// ahead of its gap and grows geometrically.
const (
	lookAhead    = 180
	growthFactor = 3
)

// A branch is a watch with its place in address discovery.
type branch struct {
	Watch
	descriptor *Descriptor
	used       map[uint32]struct{} // indexes with a confirmed payment, in reach or not
	reach      uint32              // indexes below this belong to the wallet
	indexed    uint32              // indexes below this are in the wallet's scripts
	packed     []byte              // those scripts, if it is ranged
	removed    bool
}

// An owner is a place where a script is derived. Descriptors may overlap, so
// a script has a list of them.
type owner struct {
	branch *branch
	next   *owner
	index  uint32
}

func (b *branch) key() watchKey { return watchKey{b.Wallet, b.Descriptor} }

func (b *branch) bornBy(height int32) bool {
	return b.Birthday != Unresolved && b.Birthday <= height
}

func (w *Wallet) newBranch(watch Watch) (*branch, error) {
	descriptors, _, err := ParseItem(watch.Descriptor, w.net)
	if err != nil {
		return nil, err
	}
	if len(descriptors) != 1 {
		return nil, fmt.Errorf("a watch holds one descriptor, not %d", len(descriptors))
	}
	watch.Descriptor = descriptors[0].String()
	return &branch{Watch: watch, descriptor: descriptors[0]}, nil
}

func (w *Wallet) attach(b *branch) {
	w.branches = append(w.branches, b)
	w.byKey[b.key()] = b
}

// derive indexes b's scripts up to b.Derived, beyond those that it has.
func (w *Wallet) derive(b *branch) error {
	const batch = 4096
	for b.indexed < b.Derived {
		scripts, err := deriveRange(b.descriptor, b.indexed, min(batch, b.Derived-b.indexed))
		if err != nil {
			return fmt.Errorf("deriving from %s: %w", b.Descriptor, err)
		}
		w.ownAll(b, scripts)
		if b.descriptor.Ranged() {
			w.changedScripts[b.Descriptor] = b.packed
		}
	}
	return nil
}

func (w *Wallet) ownAll(b *branch, scripts [][][]byte) {
	for _, atIndex := range scripts {
		for _, script := range atIndex {
			w.own(string(script), b, b.indexed)
		}
		b.indexed++
	}
	if b.descriptor.Ranged() {
		b.packed = pack(b.packed, scripts)
	}
}

// deriveRange shares the curve arithmetic out among the processors.
func deriveRange(d *Descriptor, from, count uint32) (scripts [][][]byte, err error) {
	scripts = make([][][]byte, count)
	if count == 1 {
		scripts[0], err = d.Scripts(from)
		return scripts, err
	}
	workers := uint32(runtime.GOMAXPROCS(0))
	errs := make([]error, workers)
	var wg sync.WaitGroup
	for worker := range workers {
		wg.Go(func() {
			for i := worker; i < count && errs[worker] == nil; i += workers {
				scripts[i], errs[worker] = d.Scripts(from + i)
			}
		})
	}
	wg.Wait()
	return scripts, cmp.Or(errs...)
}

func (w *Wallet) own(script string, b *branch, index uint32) {
	o := owner{branch: b, index: index}
	if first, ok := w.scripts[script]; ok {
		o.next = new(first)
	}
	w.scripts[script] = o
}

func (w *Wallet) dropRemovedOwners() {
	old := w.scripts
	w.scripts = make(map[string]owner, len(w.branches))
	for script, first := range old {
		for o := &first; o != nil; o = o.next {
			if !o.branch.removed {
				w.own(script, o.branch, o.index)
			}
		}
	}
}

// owners yields the places where script is watched at height.
func (w *Wallet) owners(script []byte, height int32) iter.Seq2[*branch, uint32] {
	return func(yield func(*branch, uint32) bool) {
		for o, ok := w.scripts[string(script)]; ok; o = *o.next {
			if o.branch.bornBy(height) && !yield(o.branch, o.index) || o.next == nil {
				return
			}
		}
	}
}

// Scripts yields every script to scan for, look-ahead included, once each.
func (w *Wallet) Scripts() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for script := range w.scripts {
			if !yield([]byte(script)) {
				return
			}
		}
	}
}

// Scans reports whether payments to script are looked for at height.
func (w *Wallet) Scans(script []byte, height int32) bool {
	for range w.owners(script, height) {
		return true
	}
	return false
}

// use applies the gap-limit rule to a confirmed payment to index.
func (b *branch) use(index uint32) {
	if !b.descriptor.Ranged() {
		return
	}
	if b.used == nil {
		b.used = make(map[uint32]struct{})
	}
	b.used[index] = struct{}{}
	if index >= b.reach {
		return
	}
	// Payments that lay beyond the old reach may now carry it further.
	next := b.reach
	b.reachPast(index)
	for ; next < b.reach; next++ {
		if _, ok := b.used[next]; ok {
			b.reachPast(next)
		}
	}
}

func (b *branch) reachPast(index uint32) {
	b.reach = min(max(b.reach, index+1+b.Gap), hdkeychain.HardenedKeyStart)
}

// markUsed counts r's payments towards discovery, and reports whether a branch
// now reaches beyond what is derived.
func (w *Wallet) markUsed(r *Record) (outgrown bool) {
	for _, out := range r.Tx.TxOut {
		for b, index := range w.owners(out.PkScript, r.Block.Height) {
			b.use(index)
			outgrown = outgrown || b.reach > b.Derived
		}
	}
	return outgrown
}

// recount works out every branch's reach from the confirmed records, deriving
// more scripts until all are within what is derived.
func (w *Wallet) recount() error {
	w.birthday, w.undated = never, 0
	for _, b := range w.branches {
		b.used, b.reach = nil, 1
		if b.descriptor.Ranged() {
			b.reach = max(b.Gap, b.Range)
		}
		if b.Birthday == Unresolved {
			w.undated++
		} else {
			w.birthday = min(w.birthday, b.Birthday)
		}
	}
	for grew := true; grew; {
		for _, r := range w.records {
			if r.Block != nil {
				w.markUsed(r)
			}
		}
		grew = false
		for _, b := range w.branches {
			if b.reach > b.Derived {
				grew = true
				if err := w.grow(b); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (w *Wallet) grow(b *branch) error {
	b.Derived = 1
	if b.descriptor.Ranged() {
		beyondStart := uint64(b.reach - max(b.Gap, b.Range))
		b.Derived = uint32(min(uint64(b.reach)+lookAhead+(growthFactor-1)*beyondStart, hdkeychain.HardenedKeyStart))
	}
	w.changedWatches[b] = struct{}{}
	w.uncover(b)
	return w.derive(b)
}
