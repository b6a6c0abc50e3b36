package ledger

import (
	"cmp"
	"math"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"
)

// A contest is the unconfirmed transactions that spend one outpoint. They are
// kept in order, so that a newcomer disturbs the former leader alone.
type contest struct {
	rivals  []*tx // weakest first
	ours    int   // how many of them are
	awaited bool  // as last logged
}

// leader returns the rival that wins, or nil if none contends.
func (c *contest) leader() *tx {
	if n := len(c.rivals); n > 0 && c.rivals[n-1].loose.contends {
		return c.rivals[n-1]
	}
	return nil
}

func (c *contest) find(t *tx) int {
	i, _ := slices.BinarySearchFunc(c.rivals, t, compareStrength)
	return i
}

func compareStrength(a, b *tx) int {
	switch {
	case a.loose.contends == b.loose.contends:
		return cmp.Or(cmp.Compare(a.loose.rank, b.loose.rank), compareIDs(a.id, b.id))
	case a.loose.contends:
		return 1
	}
	return -1
}

// restand moves t within the contests for its inputs. With no old standing it
// enters them, and with no new one it leaves.
func (g *graph) restand(t *tx, old, next *standing) {
	leaders := make([]*tx, len(t.inputs))
	for i, op := range t.inputs {
		if g.contests[op] == nil {
			g.contests[op] = new(contest)
		}
		leaders[i] = g.contests[op].leader()
	}
	if old != nil {
		for _, op := range t.inputs {
			c := g.contests[op]
			i := c.find(t)
			if c.rivals = slices.Delete(c.rivals, i, i+1); old.ours {
				c.ours--
			}
		}
	}
	if next != nil {
		t.loose.standing = *next
		for _, op := range t.inputs {
			c := g.contests[op]
			if c.rivals = slices.Insert(c.rivals, c.find(t), t); next.ours {
				c.ours++
			}
		}
	}
	for i, op := range t.inputs {
		g.noteLeader(g.contests[op], leaders[i])
	}
	g.moved = append(g.moved, t.inputs...)
}

// noteLeader queues the rivals whose fate hangs on a change of leader.
func (g *graph) noteLeader(c *contest, former *tx) {
	switch leader := c.leader(); {
	case leader == former:
	case leader != nil && former != nil:
		g.enqueue(leader)
		g.enqueue(former)
	default: // the dropped are conflicted only while another leads
		for _, rival := range c.rivals {
			g.enqueue(rival)
		}
	}
}

// judge works out an unconfirmed transaction's fate from those of its neighbours,
// and queues the ones that depend on it if it changed.
func (g *graph) judge(t *tx) {
	old := t.loose.fate
	f := fate{doomed: t.coinbase, absent: t.loose.doubt == dropped, buried: g.provenMined(t)}
	for parent := range g.parents(t) {
		f.doomed = f.doomed || parent.loose.doomed
		f.absent = f.absent || parent.loose.absent
		f.beaten = f.beaten || parent.loose.beaten
	}
	f.doomed = f.doomed || slices.ContainsFunc(t.inputs, func(op wire.OutPoint) bool { return g.spent[op] != nil })
	if f.buried {
		f = fate{buried: true}
	}
	f.standing = standing{rank: t.rank(f.buried), contends: !f.doomed && !f.absent, ours: t.local || g.concerns(t)}
	if f.standing != old.standing {
		g.restand(t, &old.standing, &f.standing)
	}
	f.beaten = !f.buried && (f.beaten || f.doomed || slices.ContainsFunc(t.inputs, func(op wire.OutPoint) bool {
		leader := g.contests[op].leader()
		return leader != nil && leader != t
	}))
	t.loose.fate = f
	if f.standing = old.standing; f == old {
		return
	}
	for child := range g.children(t) {
		g.enqueue(child)
	}
	if f.buried != old.buried {
		g.enqueueParents(t)
	}
}

// provenMined reports whether a confirmed transaction descends from t.
func (g *graph) provenMined(t *tx) bool {
	for vout := range t.tags {
		op := t.outpoint(vout)
		if rivals := g.rivals(op); g.spent[op] != nil || len(rivals) > 0 && rivals[len(rivals)-1].buried() {
			return true
		}
	}
	return false
}

// rank is the time of the latest word for t. Those of our broadcasts that are in
// doubt come below all others, and among them the first sent is the likeliest.
func (t *tx) rank(buried bool) int64 {
	switch {
	case buried:
		return math.MaxInt64
	case t.loose.doubt == underbid || t.loose.doubt == refused:
		return -t.record.Seen
	}
	return max(t.record.Seen, t.loose.held)
}
