package wallet

import (
	"context"
	"fmt"
	"iter"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/descriptor/packed"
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
	used       map[uint32]struct{} // indexes with a confirmed payment, within the gap or not
	gapEnd     uint32              // indexes below this belong to the wallet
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

func (b *branch) key() watchKey { return watchKey{wallet: b.Wallet, descriptor: b.Descriptor} }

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
	if b.indexed >= b.Derived {
		return nil
	}
	data, err := packed.Derive(context.Background(), (*descriptor.Descriptor)(b.descriptor), b.indexed, b.Derived)
	if err != nil {
		return err
	}
	w.ownAll(b, data)
	if b.descriptor.Ranged() {
		w.changedScripts[b.Descriptor] = b.packed
	}
	return nil
}

// restoreScripts indexes a ranged branch's stored scripts, if they are sound.
func (w *Wallet) restoreScripts(b *branch, stored []byte) {
	if packed.Check(stored, (*descriptor.Descriptor)(b.descriptor)) > 0 {
		w.ownAll(b, stored)
	}
}

// ownAll indexes packed scripts as b's next, up to b.Derived.
func (w *Wallet) ownAll(b *branch, data []byte) {
	for scripts := range packed.All(data) {
		if b.indexed >= b.Derived {
			return
		}
		for _, script := range scripts {
			w.own(string(script), b, b.indexed)
		}
		b.indexed++
		if b.descriptor.Ranged() {
			b.packed = packed.Append(b.packed, scripts)
		}
	}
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
		first, watched := w.scripts[string(script)]
		if !watched {
			return
		}
		for o := &first; o != nil; o = o.next {
			if o.branch.bornBy(height) && !yield(o.branch, o.index) {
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
	if index >= b.gapEnd {
		return
	}
	// Payments that lay beyond the old end of the gap may now carry it further.
	next := b.gapEnd
	b.moveGapPast(index)
	for ; next < b.gapEnd; next++ {
		if _, ok := b.used[next]; ok {
			b.moveGapPast(next)
		}
	}
}

func (b *branch) moveGapPast(index uint32) {
	b.gapEnd = min(max(b.gapEnd, index+1+b.Gap), hdkeychain.HardenedKeyStart)
}

// markUsed counts r's payments towards discovery, and reports whether a branch
// now reaches beyond what is derived.
func (w *Wallet) markUsed(r *Record) (outgrown bool) {
	for _, out := range r.Tx.TxOut {
		for b, index := range w.owners(out.PkScript, r.Block.Height) {
			b.use(index)
			outgrown = outgrown || b.gapEnd > b.Derived
		}
	}
	return outgrown
}

// recount works out where each gap ends from the confirmed records, deriving
// more scripts until all are within what is derived.
func (w *Wallet) recount() error {
	w.birthday = never
	w.undated = 0
	for _, b := range w.branches {
		b.used = nil
		b.gapEnd = 1
		if b.descriptor.Ranged() {
			b.gapEnd = max(b.Gap, b.Range)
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
			if b.gapEnd > b.Derived {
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
		beyondStart := uint64(b.gapEnd - max(b.Gap, b.Range))
		ahead := uint64(b.gapEnd) + lookAhead + (growthFactor-1)*beyondStart
		b.Derived = uint32(min(ahead, hdkeychain.HardenedKeyStart))
	}
	w.changedWatches[b] = struct{}{}
	w.uncover(b)
	return w.derive(b)
}
