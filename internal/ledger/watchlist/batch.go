package watchlist

import (
	"cmp"
	"errors"
	"fmt"
	"iter"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spvnode/spvnode/wallet"
)

const (
	// DefaultGap is the gap limit of BIP44, which most wallets keep to.
	DefaultGap = 20

	// MaxGap bounds a watch's gap, its range and its reservations.
	MaxGap = 5_000_000

	// MaxKeys bounds the greatest of those times the descriptor's ranged keys, as
	// each key must be derived at each index.
	MaxKeys = 5_000_000
)

// A Batch is watches that are parsed and checked, ready for [List.Add]. Like a
// list, it keeps little of each. Its zero value is empty.
type Batch struct {
	items       []batchItem
	descriptors []string // of each item
	terms       termsTable
	scripts     []byte             // the first of each item, end to end
	keyed       map[int]keyedStart // by item
}

type batchItem struct {
	scriptEnd int
	terms     uint32
	reserved  uint32
	form      form
}

// A keyedStart is a descriptor with keys, and its scripts at index 0.
type keyedStart struct {
	descriptor *wallet.Descriptor
	scripts    [][]byte
}

// NewBatch parses and checks watches.
func NewBatch(watches []wallet.Watch, net *chaincfg.Params) (*Batch, error) {
	b := new(Batch)
	for _, w := range watches {
		d, err := parse(w.Descriptor, net)
		if err != nil {
			return nil, err
		}
		if err := b.Add(w, d); err != nil {
			return nil, err
		}
	}
	return b, nil
}

// Add checks a watch of d, and appends it. A zero Gap means 20. Descriptor and
// Derived are ignored.
func (b *Batch) Add(w wallet.Watch, d *wallet.Descriptor) error {
	w.Gap = cmp.Or(w.Gap, DefaultGap)
	if w.BirthTime != 0 {
		w.Birthday = wallet.Unresolved
	} else if w.Birthday < 0 {
		return errors.New("a birthday cannot be a negative height")
	}
	if err := checkWidth(w, d); err != nil {
		return err
	}
	scripts, err := d.Scripts(0)
	if err != nil {
		return err
	}
	for _, script := range scripts {
		if len(script) == 0 || script[0] == txscript.OP_RETURN {
			return fmt.Errorf("%s can never hold money: empty and OP_RETURN scripts are not watched", d)
		}
	}
	if formOf(d) == formKeyed {
		if b.keyed == nil {
			b.keyed = make(map[int]keyedStart)
		}
		b.keyed[len(b.items)] = keyedStart{descriptor: d, scripts: scripts}
	}
	b.scripts = append(b.scripts, scripts[0]...)
	b.descriptors = append(b.descriptors, d.String())
	b.items = append(b.items, batchItem{
		scriptEnd: len(b.scripts),
		terms:     b.terms.intern(w),
		reserved:  w.Reserved,
		form:      formOf(d),
	})
	return nil
}

func checkWidth(w wallet.Watch, d *wallet.Descriptor) error {
	width := max(w.Gap, w.Range, w.Reserved)
	if width > MaxGap {
		return fmt.Errorf("a gap or range of %d is above the limit of %d", width, MaxGap)
	}
	keys := keysPerIndex(d)
	if uint64(keys)*uint64(width) > MaxKeys {
		return fmt.Errorf("%d keys times a gap or range of %d is above the limit of %d: "+
			"for this descriptor, give at most %d", keys, width, MaxKeys, MaxKeys/keys)
	}
	return nil
}

// Len returns the number of watches.
func (b *Batch) Len() int { return len(b.items) }

func (b *Batch) watch(n int) wallet.Watch {
	w := b.terms.all[b.items[n].terms]
	w.Descriptor = b.descriptors[n]
	w.Reserved = b.items[n].reserved
	return w
}

func (b *Batch) firstScript(n int) []byte {
	start := 0
	if n > 0 {
		start = b.items[n-1].scriptEnd
	}
	return b.scripts[start:b.items[n].scriptEnd]
}

// A Preview is a ranged branch as it would be after [List.Add].
type Preview struct {
	Branch     int // or -1 if it is new
	Descriptor *wallet.Descriptor
	Watch      wallet.Watch // but for its birthday
}

// Preview yields the ranged branches that adding b would make or widen.
func (l *List) Preview(b *Batch) iter.Seq[Preview] {
	return func(yield func(Preview) bool) {
		for n, start := range b.keyed {
			if !start.descriptor.Ranged() {
				continue
			}
			p := Preview{Branch: -1, Descriptor: start.descriptor, Watch: b.watch(n)}
			if i, known := l.find(b, n); known {
				p.Branch = i
				p.Watch = widened(l.Terms(i), p.Watch)
			}
			if !yield(p) {
				return
			}
		}
	}
}
