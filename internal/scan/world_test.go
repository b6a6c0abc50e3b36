package scan_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/testkit/simnet"
	"github.com/spvnode/spvnode/wallet"
)

// simParams is regtest with coinbases that mature within a short chain.
var simParams = func() *chaincfg.Params {
	params := chaincfg.RegressionNetParams
	params.CoinbaseMaturity = 5
	return &params
}()

// An account is a descriptor and the scripts that the world may pay.
type account struct {
	descriptor string
	scripts    [][]byte
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// accounts are derived once for all seeds. The last two are single addresses,
// of which one overlaps the first account.
var accounts = sync.OnceValue(func() (all []account) {
	key := must(must(hdkeychain.NewMaster(make([]byte, 32), simParams)).Neuter())
	for i, form := range []string{"wpkh(%s/%d/*)", "pkh(%s/%d/*)", "sh(wpkh(%s/%d/*))", "wsh(pk(%s/%d/*))", "wpkh(%s/0/%d)", "tr(%s/0/%d)"} {
		descriptors, _, err := wallet.ParseItem(fmt.Sprintf(form, key, i), simParams)
		d := must(descriptors, err)[0]
		a := account{descriptor: d.String()}
		for index := uint32(0); index == 0 || d.Ranged() && index < 400; index++ {
			a.scripts = append(a.scripts, must(d.Scripts(index))[0])
		}
		all = append(all, a)
	}
	return all
})

// A world is a block tree and the random traffic that is mined into it.
type world struct {
	rng      *rand.Rand
	tree     *simnet.Tree
	now      time.Time
	accounts []account
	stride   int   // how far apart the indexes of payments are
	frontier []int // the highest index paid, for each account

	made    []*wire.MsgTx // every transaction so far, mined or not
	ids     map[*wire.MsgTx]chainhash.Hash
	known   map[chainhash.Hash]bool
	outputs []wire.OutPoint // those paid to accounts
}

func newWorld(rng *rand.Rand) *world {
	w := &world{
		rng: rng, tree: simnet.NewTree(simParams), now: time.Unix(1_800_000_000, 0),
		stride: 1 + rng.IntN(6), ids: make(map[*wire.MsgTx]chainhash.Hash), known: make(map[chainhash.Hash]bool),
	}
	for _, i := range rng.Perm(len(accounts()))[:1+rng.IntN(3)] {
		w.accounts, w.frontier = append(w.accounts, accounts()[i]), append(w.frontier, 0)
	}
	return w
}

func (w *world) chance(p float64) bool { return w.rng.Float64() < p }

func (w *world) randomHash() (h chainhash.Hash) {
	for i := 0; i < len(h); i += 8 {
		binary.LittleEndian.PutUint64(h[i:], w.rng.Uint64())
	}
	return h
}

func (w *world) strangerScript() []byte {
	h := w.randomHash()
	return append([]byte{0, 20}, h[:20]...)
}

// ourScript picks near the highest index paid so far: below it, within a gap of
// it, or beyond.
func (w *world) ourScript() []byte {
	i := w.rng.IntN(len(w.accounts))
	scripts := w.accounts[i].scripts
	index := min(max(w.frontier[i]+w.rng.IntN(3*w.stride+1)-2*w.stride+1, 0), len(scripts)-1)
	w.frontier[i] = max(w.frontier[i], index)
	return scripts[index]
}

// newTx makes a payment, a spend, a sweep, a rival of an earlier transaction or
// one between strangers. It need not be valid on any branch.
func (w *world) newTx() *wire.MsgTx {
	tx := wire.NewMsgTx(2)
	input, paysUs := wire.OutPoint{Hash: w.randomHash()}, 0.7
	switch kind := w.rng.IntN(10); {
	case kind < 4 && len(w.outputs) > 0:
		input, paysUs = w.outputs[max(0, len(w.outputs)-1-w.rng.IntN(1<<w.rng.IntN(6)))], 0.3
		if other := w.outputs[w.rng.IntN(len(w.outputs))]; other != input && w.chance(0.2) {
			tx.AddTxIn(wire.NewTxIn(&other, nil, nil))
		}
	case kind == 4 && len(w.made) > 0:
		input, paysUs = w.made[max(0, len(w.made)-1-w.rng.IntN(8))].TxIn[0].PreviousOutPoint, 0.3
	case kind == 5:
		paysUs = 0
	}
	tx.AddTxIn(wire.NewTxIn(&input, nil, nil))
	tx.AddTxOut(wire.NewTxOut(1+w.rng.Int64N(1000), w.strangerScript()))
	for ; w.chance(paysUs); paysUs /= 2 {
		tx.AddTxOut(wire.NewTxOut(1+w.rng.Int64N(1e6), w.ourScript()))
	}
	w.made = append(w.made, tx)
	w.register(tx, 1)
	return tx
}

// register notes a transaction whose outputs from the given one on are ours.
func (w *world) register(tx *wire.MsgTx, from int) {
	id := tx.TxHash()
	w.ids[tx], w.known[id] = id, true
	for i := from; i < len(tx.TxOut); i++ {
		w.outputs = append(w.outputs, wire.OutPoint{Hash: id, Index: uint32(i)})
	}
}

// A branch is what has been mined and spent up to a block.
type branch struct {
	mined map[chainhash.Hash]bool
	spent map[wire.OutPoint]chainhash.Hash
}

func ancestry(tip *simnet.Block) (blocks []*simnet.Block) {
	for b := tip; b.Parent != nil; b = b.Parent {
		blocks = append(blocks, b)
	}
	slices.Reverse(blocks)
	return blocks
}

func branchTo(tip *simnet.Block) branch {
	br := branch{make(map[chainhash.Hash]bool), make(map[wire.OutPoint]chainhash.Hash)}
	for _, b := range ancestry(tip) {
		for _, tx := range b.Txs() {
			br.add(tx.MsgTx(), *tx.Hash())
		}
	}
	return br
}

func (br branch) add(tx *wire.MsgTx, id chainhash.Hash) {
	br.mined[id] = true
	for _, in := range tx.TxIn {
		br.spent[in.PreviousOutPoint] = id
	}
}

func (w *world) fits(br branch, tx *wire.MsgTx) bool {
	return !slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool {
		op := in.PreviousOutPoint
		_, spent := br.spent[op]
		return spent || w.known[op.Hash] && !br.mined[op.Hash]
	})
}

// mine adds blocks on parent, of new transactions and of earlier ones that the
// branch lacks.
func (w *world) mine(parent *simnet.Block, blocks int) {
	br, busy := branchTo(parent), w.rng.Float64()*0.7
	for range blocks {
		var txs []*wire.MsgTx
		take := func(tx *wire.MsgTx) {
			if w.fits(br, tx) {
				br.add(tx, w.ids[tx])
				txs = append(txs, tx)
			}
		}
		for _, tx := range w.made[max(0, len(w.made)-20):] {
			if w.chance(0.2) {
				take(tx)
			}
		}
		for w.chance(busy) {
			take(w.newTx())
		}
		reward, from := wire.NewTxOut(50, w.strangerScript()), 1
		if w.chance(0.08) {
			reward, from = wire.NewTxOut(50, w.ourScript()), 0
		}
		parent = w.tree.MineTo(parent, w.now, []*wire.TxOut{reward}, txs...)
		coinbase := parent.Msg.Transactions[0]
		w.register(coinbase, from)
		br.mined[w.ids[coinbase]] = true
	}
}

func (w *world) reorg() {
	tip := w.tree.Tip()
	depth := min(1+w.rng.Int32N(1<<w.rng.IntN(5)), tip.Height)
	if tip.Height > 1000 && w.chance(0.5) {
		depth = 1 + w.rng.Int32N(tip.Height)
	}
	fork := w.tree.Ancestor(tip, tip.Height-depth)
	for ; depth > 20; depth-- {
		fork = w.tree.Mine(fork, w.now)
	}
	w.mine(fork, int(depth)+w.rng.IntN(3))
}

// broadcast offers the mempool a new transaction, if its parents are there or mined.
func (w *world) broadcast() {
	tx, br := w.newTx(), branchTo(w.tree.Tip())
	for _, pending := range w.tree.Mempool() {
		br.mined[w.ids[pending]] = true
	}
	if w.fits(br, tx) {
		_ = w.tree.Accept(tx) // a rival of its own ancestor is refused
	}
}
