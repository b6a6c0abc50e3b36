package ledger

import (
	"slices"

	"github.com/btcsuite/btcd/wire/v2"
)

// A coin is an output to a watched script, spent or not.
type coin struct {
	tx     *tx
	purse  *purse
	owners []*book // none if it is before the birthday or beyond the gap
	value  int64
	vout   uint32

	inPurse   int32 // its place there
	inUnspent int32 // its place in coinIndex.unspent, counted from 1

	// What it now adds to usages and books, so that it can be taken out again.
	height int32
	use    use
	posted bool

	scanned bool // a branch that derives its script was born by its height
}

// A purse is the coins of one script.
type purse struct {
	script  []byte
	coins   []*coin
	touched bool // it is in coinIndex.touched
}

// A coinIndex finds coins by script, and those that are unspent.
type coinIndex struct {
	purses  map[string]*purse
	unspent []*coin            // scanned, and spent in no block
	beyond  map[*coin]struct{} // a wallet would own them but for its gap limit
	touched []*purse           // their history changed since the last Changes
}

func (c *coin) outpoint() wire.OutPoint { return c.tx.outpoint(int(c.vout)) }

func (c *coin) ownedBy(b *book) bool { return slices.Contains(c.owners, b) }

// add makes a coin of an output that has none.
func (x *coinIndex) add(t *tx, vout uint32, out *wire.TxOut) {
	p := x.purses[string(out.PkScript)]
	if p == nil {
		p = &purse{script: slices.Clone(out.PkScript)}
		x.purses[string(p.script)] = p
	}
	c := &coin{tx: t, purse: p, value: out.Value, vout: vout, inPurse: int32(len(p.coins))}
	p.coins = append(p.coins, c)
	i, _ := t.findCoin(vout)
	t.coins = slices.Insert(t.coins, i, c)
}

// remove takes a coin out of its purse.
func (x *coinIndex) remove(c *coin) {
	p, last := c.purse, len(c.purse.coins)-1
	p.coins[c.inPurse], p.coins[last].inPurse = p.coins[last], c.inPurse
	if p.coins = slices.Delete(p.coins, last, last+1); last == 0 {
		delete(x.purses, string(p.script))
	}
}

// setUnspent reports whether that is a change.
func (x *coinIndex) setUnspent(c *coin, unspent bool) bool {
	switch {
	case unspent == (c.inUnspent > 0):
		return false
	case unspent:
		x.unspent = append(x.unspent, c)
		c.inUnspent = int32(len(x.unspent))
	default:
		last := len(x.unspent) - 1
		x.unspent[c.inUnspent-1], x.unspent[last].inUnspent = x.unspent[last], c.inUnspent
		x.unspent, c.inUnspent = slices.Delete(x.unspent, last, last+1), 0
	}
	return true
}

func (x *coinIndex) touch(p *purse) {
	if !p.touched {
		p.touched, x.touched = true, append(x.touched, p)
	}
}

// An awaitLog is the outpoints that began or ceased to be awaited.
type awaitLog struct {
	order []wire.OutPoint
	began map[wire.OutPoint]bool
	muted bool
}

func (a *awaitLog) note(op wire.OutPoint, began bool) {
	if a.muted {
		return
	}
	if a.began == nil {
		a.began = make(map[wire.OutPoint]bool)
	}
	before, noted := a.began[op]
	if a.began[op] = before || began; !noted {
		a.order = append(a.order, op)
	}
}
