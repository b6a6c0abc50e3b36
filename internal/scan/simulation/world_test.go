package simulation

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

// params is regtest with coinbases that mature within a short chain.
var params = func() *chaincfg.Params {
	p := chaincfg.RegressionNetParams
	p.CoinbaseMaturity = 5
	return &p
}()

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// An account is a descriptor and the scripts that the world may pay.
type account struct {
	name, descriptor string
	scripts          [][]byte
	packed           []byte
}

func (a *account) ranged() bool { return len(a.scripts) > 1 }

const accountSize = 300

// accounts are derived once for all seeds: four ranged ones, then single
// addresses, of which the first overlaps the first account.
var accounts = sync.OnceValue(func() (all []*account) {
	key := must(must(hdkeychain.NewMaster(make([]byte, 32), params)).Neuter())
	add := func(name, item string) {
		descriptors, _, err := wallet.ParseItem(item, params)
		d := must(descriptors, err)[0]
		a := &account{name: name, descriptor: d.String()}
		for index := uint32(0); index == 0 || d.Ranged() && index < accountSize; index++ {
			a.scripts = append(a.scripts, must(d.Scripts(index))[0])
		}
		if a.ranged() {
			a.packed = packScripts(a.descriptor, accountSize)
		}
		all = append(all, a)
	}
	for i, form := range []string{"wpkh(%s)", "pkh(%s)", "sh(wpkh(%s))", "wsh(pk(%s))"} {
		add(fmt.Sprintf(form, "*"), fmt.Sprintf(form, fmt.Sprintf("%s/%d/*", key, i)))
	}
	add("wpkh(4)", wallet.Address(all[0].scripts[4], params))
	add("tr", wallet.Address(append([]byte{0x51, 32}, all[3].scripts[0][2:]...), params))
	add("pkh", wallet.Address(slices.Concat([]byte{0x76, 0xa9, 20}, all[3].scripts[1][2:22], []byte{0x88, 0xac}), params))
	return all
})

// A transaction remembers its id.
type transaction struct {
	*wire.MsgTx
	id chainhash.Hash
}

// A minedTx is a transaction in one of the blocks that hold it.
type minedTx struct {
	transaction
	block *simnet.Block
	index int
}

// A world is a block tree and the random traffic that is mined into it.
type world struct {
	rng  *rand.Rand
	tree *simnet.Tree
	now  time.Time

	lastCheckpoint int32     // no branch starts below it
	mined          []minedTx // on any branch, parents first, without strangers' coinbases

	accounts []*account
	stride   int   // how far apart the indexes of payments are
	frontier []int // the highest index paid, for each account
	made     []transaction
	known    map[chainhash.Hash]bool
	coins    []wire.OutPoint // paid to accounts, on any branch or none
}

var epoch = time.Unix(1_800_000_000, 0)

func newWorld(seed uint64) *world {
	return &world{rng: rand.New(rand.NewPCG(seed, 37)), tree: simnet.NewTree(params), now: epoch, known: map[chainhash.Hash]bool{}}
}

func (w *world) chance(p float64) bool { return w.rng.Float64() < p }

func pick[T any](w *world, choices ...T) T { return choices[w.rng.IntN(len(choices))] }

// upTo returns a duration below limit.
func (w *world) upTo(limit time.Duration) time.Duration {
	return time.Duration(w.rng.Int64N(int64(limit)))
}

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

// draft makes a payment, a spend, a sweep, a rival of an earlier transaction or
// one between strangers. It need not be valid on any branch.
func (w *world) draft() *wire.MsgTx {
	tx := wire.NewMsgTx(2)
	input, paysUs := wire.OutPoint{Hash: w.randomHash()}, 0.7
	switch kind := w.rng.IntN(10); {
	case kind < 4 && len(w.coins) > 0:
		input, paysUs = w.coins[max(0, len(w.coins)-1-w.rng.IntN(1<<w.rng.IntN(6)))], 0.3
		if other := pick(w, w.coins...); other != input && w.chance(0.2) {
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
	return tx
}

// publish lets miners know of tx, whose outputs after the first are ours.
func (w *world) publish(msg *wire.MsgTx) transaction {
	tx := transaction{msg, msg.TxHash()}
	w.made, w.known[tx.id] = append(w.made, tx), true
	for i := 1; i < len(tx.TxOut); i++ {
		w.coins = append(w.coins, wire.OutPoint{Hash: tx.id, Index: uint32(i)})
	}
	return tx
}

// mineBlock adds a block whose coinbase pays script, or a stranger if that is nil.
func (w *world) mineBlock(parent *simnet.Block, script []byte, txs ...*wire.MsgTx) *simnet.Block {
	first := 0
	if script == nil {
		script, first = w.strangerScript(), 1
	}
	b := w.tree.MineTo(parent, w.now, []*wire.TxOut{wire.NewTxOut(50, script)}, txs...)
	for i := first; i < len(b.Msg.Transactions); i++ {
		w.mined = append(w.mined, minedTx{transaction{b.Msg.Transactions[i], *b.Txs()[i].Hash()}, b, i})
	}
	return b
}

// A branch is what has been mined and spent up to a block.
type branch struct {
	mined map[chainhash.Hash]bool
	spent map[wire.OutPoint]chainhash.Hash
}

func (w *world) descends(b, from *simnet.Block) bool {
	return from.Height <= b.Height && w.tree.Ancestor(b, from.Height) == from
}

func (w *world) branchTo(tip *simnet.Block) branch {
	br := branch{make(map[chainhash.Hash]bool, len(w.mined)), make(map[wire.OutPoint]chainhash.Hash, len(w.mined))}
	for _, tx := range w.mined {
		if w.descends(tip, tx.block) {
			br.add(tx.transaction)
		}
	}
	return br
}

func (br branch) add(tx transaction) {
	br.mined[tx.id] = true
	for _, in := range tx.TxIn {
		br.spent[in.PreviousOutPoint] = tx.id
	}
}

func (w *world) fits(br branch, tx transaction) bool {
	return !slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool {
		op := in.PreviousOutPoint
		_, spent := br.spent[op]
		return spent || w.known[op.Hash] && !br.mined[op.Hash]
	})
}

// mine adds blocks on parent, of new transactions and of earlier ones that the
// branch lacks. The clock moves by spacing for each.
func (w *world) mine(parent *simnet.Block, blocks int, spacing time.Duration) {
	br, busy := w.branchTo(parent), 0.1+w.rng.Float64()*0.55
	for range blocks {
		var txs []*wire.MsgTx
		take := func(tx transaction) {
			if w.fits(br, tx) {
				br.add(tx)
				txs = append(txs, tx.MsgTx)
			}
		}
		for _, tx := range w.made[max(0, len(w.made)-20):] {
			if w.chance(0.2) {
				take(tx)
			}
		}
		for w.chance(busy) {
			take(w.publish(w.draft()))
		}
		w.now = w.now.Add(spacing)
		if w.chance(0.92) {
			parent = w.mineBlock(parent, nil, txs...)
			continue
		}
		parent = w.mineBlock(parent, w.ourScript(), txs...)
		id := *parent.Txs()[0].Hash()
		w.known[id], br.mined[id], w.coins = true, true, append(w.coins, wire.OutPoint{Hash: id})
	}
}

func (w *world) mineEmpty(parent *simnet.Block, blocks int, spacing time.Duration) *simnet.Block {
	for range blocks {
		w.now = w.now.Add(spacing)
		parent = w.tree.Mine(parent, w.now)
	}
	return parent
}

// fork mines a rival branch, which may be only as long as the best chain, and
// returns the last block that they share.
func (w *world) fork() *simnet.Block {
	tip := w.tree.Tip()
	depth := min(1+w.rng.Int32N(1<<w.rng.IntN(5)), tip.Height-w.lastCheckpoint)
	if tip.Height > 1000 && w.chance(0.3) {
		depth = 1 + w.rng.Int32N(tip.Height-w.lastCheckpoint)
	}
	shared, busy := w.tree.Ancestor(tip, tip.Height-depth), min(int(depth), 20)
	w.mine(w.mineEmpty(shared, int(depth)-busy, 0), busy+w.rng.IntN(3), 0)
	return shared
}
