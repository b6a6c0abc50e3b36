package wallet

import (
	"errors"
	"maps"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// A View is the ledger of one named wallet, or of all. It is valid until the
// wallet changes.
type View struct {
	w    *Wallet
	name string
	tip  int32

	// The answers of conflictsWithBlock and hasLost so far.
	conflictsMemo map[chainhash.Hash]bool
	lostMemo      map[chainhash.Hash]bool
}

// View returns the ledger of the named wallet, or of all if name is empty,
// on a chain whose tip is at height tip. A coin that several descriptors share
// counts once.
func (w *Wallet) View(name string, tip int32) *View {
	return &View{
		w:             w,
		name:          name,
		tip:           tip,
		conflictsMemo: make(map[chainhash.Hash]bool),
		lostMemo:      make(map[chainhash.Hash]bool),
	}
}

// A Coin is an output of the wallet that no block has spent.
type Coin struct {
	wire.OutPoint
	Value    int64
	Script   []byte
	Block    *Placement      // nil while unconfirmed
	Immature bool            // a coinbase that the next block cannot spend
	SpentBy  *chainhash.Hash // a pending spend, if there is one
}

// An Entry is a transaction's effect on the wallet.
type Entry struct {
	ID     chainhash.Hash
	Status Status
	Block  *Placement // nil unless confirmed
	Seen   int64      // as in [Record]
	Net    int64
}

// Balance returns, in satoshis, the mature coins unspent on the chain, the
// signed net effect of pending transactions, and the immature coinbases.
func (v *View) Balance() (confirmed, unconfirmed, immature int64) {
	for _, r := range v.w.records {
		for _, c := range v.coinsOf(nil, r) {
			if c.Immature {
				immature += c.Value
			} else if c.Block != nil {
				confirmed += c.Value
			}
		}
		if v.status(r) == Pending {
			net, _ := v.effect(r)
			unconfirmed += net
		}
	}
	return confirmed, unconfirmed, immature
}

// Coins returns the coins, oldest first. A confirmed coin stays listed under a
// pending spend, since a peer can invent one; an unconfirmed coin does not.
func (v *View) Coins() []Coin {
	var coins []Coin
	for _, r := range slices.SortedFunc(maps.Values(v.w.records), compareAge) {
		coins = v.coinsOf(coins, r)
	}
	return coins
}

func (v *View) coinsOf(coins []Coin, r *Record) []Coin {
	if v.hasLost(r) {
		return coins
	}
	for i, out := range r.Tx.TxOut {
		op := wire.OutPoint{Hash: r.ID, Index: uint32(i)}
		if !v.owns(out, r) || v.w.minedSpender(op) != nil {
			continue
		}
		c := Coin{OutPoint: op, Value: out.Value, Script: out.PkScript, Block: r.Block}
		c.Immature = isCoinbase(r.Tx) && v.tip-r.height()+1 < int32(v.w.net.CoinbaseMaturity)
		for _, spender := range v.w.spenders[op] {
			if !v.hasLost(spender) {
				c.SpentBy = &spender.ID
			}
		}
		if c.Block != nil || c.SpentBy == nil {
			coins = append(coins, c)
		}
	}
	return coins
}

// History returns every transaction that pays or spends the wallet, oldest first.
func (v *View) History() []Entry {
	return v.entries(slices.Collect(maps.Values(v.w.records)))
}

// entries sorts records and describes those that touch the wallet.
func (v *View) entries(records []*Record) []Entry {
	slices.SortFunc(records, compareAge)
	var entries []Entry
	for _, r := range records {
		if net, touches := v.effect(r); touches {
			entries = append(entries, Entry{ID: r.ID, Status: v.status(r), Block: r.Block, Seen: r.Seen, Net: net})
		}
	}
	return entries
}

// Status returns that of any transaction in the ledger, and "" for others.
func (v *View) Status(id chainhash.Hash) Status {
	if r := v.w.records[id]; r != nil {
		return v.status(r)
	}
	return ""
}

func (v *View) status(r *Record) Status {
	switch {
	case r.Block != nil:
		return Confirmed
	case v.hasLost(r):
		return Conflicted
	}
	return Pending
}

func (v *View) effect(r *Record) (net int64, touches bool) {
	for _, out := range r.Tx.TxOut {
		if v.owns(out, r) {
			net += out.Value
			touches = true
		}
	}
	for _, in := range r.Tx.TxIn {
		if out, parent := v.w.output(in.PreviousOutPoint); out != nil && v.owns(out, parent) {
			net -= out.Value
			touches = true
		}
	}
	return net, touches
}

func (v *View) owns(out *wire.TxOut, r *Record) bool {
	for b, index := range v.w.owners(out.PkScript, r.height()) {
		if index < b.gapEnd && v.includes(b) {
			return true
		}
	}
	return false
}

func (v *View) includes(b *branch) bool { return v.name == "" || v.name == b.Wallet }

// NextAddress returns the receiving address after the last one paid, or the
// first unpaid of a list of single addresses. Among several descriptors it
// prefers the one paid most, then native segwit.
func (v *View) NextAddress() (string, error) {
	paid := make(map[*branch][]uint32)
	for _, r := range v.w.records {
		for _, out := range r.Tx.TxOut {
			for b, index := range v.w.owners(out.PkScript, r.height()) {
				if index < b.gapEnd {
					paid[b] = append(paid[b], index)
				}
			}
		}
	}
	var best string
	bestScore := -1
	for _, b := range v.w.branches {
		index, ok := b.unpaid(paid[b])
		if !ok || b.Change || !v.includes(b) {
			continue
		}
		scripts, err := b.descriptor.Scripts(index)
		if err != nil {
			return "", err
		}
		for _, script := range scripts {
			score := b.receivingScore(script, len(paid[b]))
			address := Address(script, v.w.net)
			if score > bestScore && address != "" {
				best = address
				bestScore = score
			}
		}
	}
	if best == "" {
		return "", errors.New("no unused receiving address is watched: " +
			"add a ranged descriptor or an extended public key")
	}
	return best, nil
}

// receivingScore is higher for a script that is better to give out.
func (b *branch) receivingScore(script []byte, payments int) int {
	if !b.descriptor.Ranged() {
		return 0
	}
	score := 1 + 2*payments
	if txscript.IsPayToWitnessPubKeyHash(script) {
		score++
	}
	return score
}

// unpaid picks the index after the highest paid. Pending payments do not move
// the gap, so at its end an earlier hole is taken instead.
func (b *branch) unpaid(paid []uint32) (uint32, bool) {
	if len(paid) == 0 {
		return 0, true
	}
	slices.Sort(paid)
	if next := paid[len(paid)-1] + 1; next < b.gapEnd {
		return next, true
	}
	for index := b.gapEnd; index > 0; index-- {
		if _, found := slices.BinarySearch(paid, index-1); !found {
			return index - 1, true
		}
	}
	return 0, false
}
