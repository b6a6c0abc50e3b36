package watchlist

import (
	"context"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/descriptor/packed"
	"github.com/spvnode/spvnode/wallet"
)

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
// [WatchChange.PayableFrom], and counts only if the watch is exclusive.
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
	if k.descriptor.Ranged() {
		if err := l.take(i, l.storedScripts(k.descriptor)); err != nil {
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
	if err := l.take(i, l.supplied[k.descriptor.String()]); err != nil {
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
	for atIndex := range packed.All(scripts.data) {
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
	data       []byte // see package packed
}

// Keys returns how many keys the derivation takes.
func (d Derivation) Keys() int64 { return int64(d.To-d.From) * int64(keysPerIndex(d.Descriptor)) }

func keysPerIndex(d *wallet.Descriptor) int { return packed.KeysPerIndex((*descriptor.Descriptor)(d)) }

// Derive carries out a derivation. It needs no list, and stops soon after ctx ends.
func Derive(ctx context.Context, job Derivation) (Derived, error) {
	data, err := packed.Derive(ctx, (*descriptor.Descriptor)(job.Descriptor), job.From, job.To)
	if err != nil {
		return Derived{}, err
	}
	return Derived{descriptor: job.Descriptor.String(), from: job.From, to: job.To, data: data}, nil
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

// storedScripts returns none unless they are whole and end as the descriptor does.
func (l *List) storedScripts(d *wallet.Descriptor) Derived {
	data := l.stored(d.String())
	return Derived{descriptor: d.String(), to: packed.Check(data, (*descriptor.Descriptor)(d)), data: data}
}

// pack returns a branch's scripts as they are stored.
func (l *List) pack(k *keyedBranch) []byte {
	var data []byte
	var scripts [][]byte
	for index := range k.inTable() {
		scripts = scripts[:0]
		for _, entry := range k.entriesWithin(index, index+1) {
			scripts = append(scripts, l.table.script(entry))
		}
		data = packed.Append(data, scripts)
	}
	return data
}
