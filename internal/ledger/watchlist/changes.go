package watchlist

import (
	"slices"

	"github.com/spvnode/spvnode/wallet"
)

// A WatchChange is one change to the list, in the branch numbers of that moment.
type WatchChange struct {
	Kind        WatchChangeKind
	Branch      int
	Count       int
	From        uint32 // the first new index, if Grown
	OldBirthday int32  // if Backdated; it may be Unresolved

	// PayableFrom is the lowest height at which the scripts of a Grown branch can
	// have been paid, on the chain as it is now, if the wallet's past had been
	// searched before. It is 0 unless the watch is exclusive, and [Never] if they
	// can be paid only in blocks that are yet to come.
	PayableFrom int32
}

// A WatchChangeKind says what a [WatchChange] did.
type WatchChangeKind uint8

// The kinds of change.
const (
	Added     WatchChangeKind = iota + 1 // Count new branches from Branch on
	Grown                                // Branch derived more
	Backdated                            // Branch's birthday fell
	Removed                              // Count branches from Branch on are gone
)

// Changes is what must be stored to bring a stored list up to date. Apply
// removals first.
type Changes struct {
	Watches   []wallet.Watch
	Unwatched []wallet.Watch

	// Scripts spares deriving them again, by descriptor; nil removes. Nothing
	// else is lost without them.
	Scripts map[string][]byte
}

// A changeLog is what has happened to a list and was not yet asked for.
type changeLog struct {
	watchChanges []WatchChange
	changed      []uint32 // branches whose watch is to be stored
	unwatched    []wallet.Watch
	derived      []*keyedBranch // whose scripts are to be stored
	obsolete     []string       // descriptors whose stored scripts may no longer be needed

	// The descriptors of the branches just added, to spare writing them again.
	descriptors []string
	firstAdded  int
}

// descriptorOf returns that of a branch that was just added, and else "".
func (c *changeLog) descriptorOf(i int) string {
	if i < c.firstAdded || i >= c.firstAdded+len(c.descriptors) {
		return ""
	}
	return c.descriptors[i-c.firstAdded]
}

// latest returns the latest change if it is of that kind, and else nil.
func (c *changeLog) latest(kind WatchChangeKind) *WatchChange {
	if n := len(c.watchChanges); n > 0 && c.watchChanges[n-1].Kind == kind {
		return &c.watchChanges[n-1]
	}
	return nil
}

func (c *changeLog) added(i int, descriptor string) {
	if len(c.descriptors) == 0 {
		c.firstAdded = i
	}
	c.descriptors = append(c.descriptors, descriptor)
	if s := c.latest(Added); s != nil {
		s.Count++
		return
	}
	c.watchChanges = append(c.watchChanges, WatchChange{Kind: Added, Branch: i, Count: 1})
}

func (c *changeLog) grown(i int, from uint32, payableFrom int32) {
	if s := c.latest(Added); s != nil && i >= s.Branch {
		return
	}
	c.watchChanges = append(c.watchChanges, WatchChange{Kind: Grown, Branch: i, Count: 1, From: from, PayableFrom: payableFrom})
}

func (c *changeLog) backdated(i int, old int32) {
	c.watchChanges = append(c.watchChanges, WatchChange{Kind: Backdated, Branch: i, Count: 1, OldBirthday: old})
}

func (c *changeLog) removed(i int, w wallet.Watch) {
	c.unwatched = append(c.unwatched, w)
	if s := c.latest(Removed); s != nil && s.Branch == i {
		s.Count++
		return
	}
	c.watchChanges = append(c.watchChanges, WatchChange{Kind: Removed, Branch: i, Count: 1})
}

func (l *List) markChanged(i int) {
	if !l.branches[i].changed {
		l.branches[i].changed = true
		l.log.changed = append(l.log.changed, uint32(i))
	}
}

// WatchChanges returns what happened since the last call, in order. A branch that
// grows straight after it is added has no change for that.
func (l *List) WatchChanges() []WatchChange {
	watchChanges := l.log.watchChanges
	l.log.watchChanges = nil
	return watchChanges
}

// Changes returns what changed since the last call.
func (l *List) Changes() Changes {
	c := Changes{Unwatched: l.log.unwatched, Scripts: l.changedScripts()}
	slices.Sort(l.log.changed) // the store numbers new watches in this order
	c.Watches = slices.Grow(c.Watches, len(l.log.changed))
	for _, i := range l.log.changed {
		l.branches[i].changed = false
		c.Watches = append(c.Watches, l.Watch(int(i)))
	}
	l.log = changeLog{watchChanges: l.log.watchChanges}
	return c
}

// changedScripts minds that wallets may share a descriptor, and so its stored scripts.
func (l *List) changedScripts() map[string][]byte {
	if len(l.log.obsolete)+len(l.log.derived) == 0 {
		return nil
	}
	scripts := make(map[string][]byte)
	if len(l.log.obsolete) > 0 {
		for _, descriptor := range l.log.obsolete {
			scripts[descriptor] = nil
		}
		for _, k := range l.keyed {
			delete(scripts, k.descriptor.String())
		}
	}
	for _, k := range l.log.derived {
		if !k.unstored {
			continue
		}
		k.unstored = false
		descriptor := k.descriptor.String()
		if l.supplied[descriptor].to <= k.inTable() {
			delete(l.supplied, descriptor)
		}
		packed := l.pack(k)
		if len(packed) > len(scripts[descriptor]) {
			scripts[descriptor] = packed
		}
	}
	return scripts
}
