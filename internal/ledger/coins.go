package ledger

import (
	"cmp"
	"iter"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"
)

// A coin is an output to a watched script, spent or not.
type coin struct {
	tx     *tx
	paidTo *scriptCoins
	owners []*walletIndex // none if it is before the birthday or beyond the gap
	value  int64
	vout   uint32

	scriptSlot  int32 // its position in paidTo.coins
	unspentSlot int32 // its position in coinIndex.unspent, counted from 1; 0 if it is not there

	// How it is counted now, so that it can be taken out again once its
	// transaction has moved.
	height   int32
	position uint32 // of its transaction in the block, while inTotals
	use      use
	inTotals bool // of its owners
	received bool // in paidTo.received

	scanned bool // a branch that derives its script was born by its height
}

// scriptCoins is the coins of one script.
type scriptCoins struct {
	script   []byte
	coins    []*coin
	received int32 // how many are scanned for, and confirmed or pending
	touched  bool  // it is in coinIndex.touched
}

// A coinIndex finds coins by script, and those that are unspent.
type coinIndex struct {
	byScript  map[string]*scriptCoins
	unspent   []*coin            // scanned, and spent in no block
	beyondGap map[*coin]struct{} // a wallet would own them but for its gap limit
	touched   []*scriptCoins     // their history changed since the last Changes
}

func (c *coin) outpoint() wire.OutPoint { return c.tx.outpoint(int(c.vout)) }

func (c *coin) script() []byte { return c.paidTo.script }

// isUnspent reports whether c is scanned for, and spent in no block.
func (c *coin) isUnspent() bool { return c.unspentSlot > 0 }

func (c *coin) ownedBy(w *walletIndex) bool { return slices.Contains(c.owners, w) }

// ownerIn names c's wallet: w, or if w is all wallets the first by name that owns c.
// It returns "" unless w owns c, which may be nil.
func (c *coin) ownerIn(w *walletIndex) string {
	if c == nil || !c.ownedBy(w) {
		return ""
	}
	return cmp.Or(w.name, c.owners[1].name)
}

func compareCoins(a, b *coin) int {
	if a.tx == b.tx {
		return cmp.Compare(a.vout, b.vout)
	}
	return compareAge(a.tx, b.tx)
}

// add makes a coin of an output that has none.
func (x *coinIndex) add(t *tx, vout uint32, out *wire.TxOut) {
	s := x.byScript[string(out.PkScript)]
	if s == nil {
		s = &scriptCoins{script: slices.Clone(out.PkScript)}
		x.byScript[string(s.script)] = s
	}
	c := &coin{tx: t, paidTo: s, value: out.Value, vout: vout, scriptSlot: int32(len(s.coins))}
	s.coins = append(s.coins, c)
	i, _ := t.findCoin(vout)
	t.coins = slices.Insert(t.coins, i, c)
}

// remove takes a coin away from its script.
func (x *coinIndex) remove(c *coin) {
	s := c.paidTo
	s.coins[len(s.coins)-1].scriptSlot = c.scriptSlot
	s.coins = removeUnordered(s.coins, int(c.scriptSlot))
	if len(s.coins) == 0 {
		delete(x.byScript, string(s.script))
	}
	delete(x.beyondGap, c)
}

func (x *coinIndex) addUnspent(c *coin) {
	x.unspent = append(x.unspent, c)
	c.unspentSlot = int32(len(x.unspent))
}

func (x *coinIndex) removeUnspent(c *coin) {
	x.unspent[len(x.unspent)-1].unspentSlot = c.unspentSlot
	x.unspent = removeUnordered(x.unspent, int(c.unspentSlot)-1)
	c.unspentSlot = 0
}

func (x *coinIndex) touch(s *scriptCoins) {
	if !s.touched {
		s.touched = true
		x.touched = append(x.touched, s)
	}
}

// takeTouched returns the scripts that were touched since the last call.
func (x *coinIndex) takeTouched() [][]byte {
	var scripts [][]byte
	for _, s := range x.touched {
		s.touched = false
		scripts = append(scripts, s.script)
	}
	x.touched = nil
	return scripts
}

// scannedOf yields the coins of a script, spent or not, from its birthday on.
func (x *coinIndex) scannedOf(script []byte) iter.Seq[*coin] {
	return func(yield func(*coin) bool) {
		s := x.byScript[string(script)]
		if s == nil {
			return
		}
		for _, c := range s.coins {
			if c.scanned && !c.tx.isImpliedConfirmed() && !yield(c) {
				return
			}
		}
	}
}
