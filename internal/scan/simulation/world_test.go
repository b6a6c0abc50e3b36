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
	"github.com/btcsuite/btcd/txscript/v2"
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
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// An account is a descriptor and the scripts that the world may pay.
type account struct {
	name, descriptor string
	scripts          [][]byte
	packed           []byte // the scripts as a node stores them, if they are ranged
}

func (a *account) ranged() bool { return len(a.scripts) > 1 }

const accountSize = 300

// accounts are derived once for all seeds: four ranged ones, then single
// addresses, of which the first overlaps the first account.
var accounts = sync.OnceValue(func() []*account {
	master := must(hdkeychain.NewMaster(make([]byte, 32), params))
	key := must(master.Neuter())
	var all []*account
	for i, form := range []string{"wpkh(%s)", "pkh(%s)", "sh(wpkh(%s))", "wsh(pk(%s))"} {
		keys := fmt.Sprintf("%s/%d/*", key, i)
		all = append(all, newAccount(fmt.Sprintf(form, "*"), fmt.Sprintf(form, keys)))
	}

	// The last account's script hashes serve as arbitrary bytes.
	arbitrary := all[3].scripts
	taproot := slices.Concat([]byte{txscript.OP_1, txscript.OP_DATA_32}, arbitrary[0][2:])
	keyHash := slices.Concat(
		[]byte{txscript.OP_DUP, txscript.OP_HASH160, txscript.OP_DATA_20},
		arbitrary[1][2:22],
		[]byte{txscript.OP_EQUALVERIFY, txscript.OP_CHECKSIG},
	)
	return append(all,
		newAccount("wpkh(4)", wallet.Address(all[0].scripts[4], params)),
		newAccount("tr", wallet.Address(taproot, params)),
		newAccount("pkh", wallet.Address(keyHash, params)),
	)
})

// newAccount derives the scripts of item, which is a descriptor or an address.
func newAccount(name, item string) *account {
	descriptors, _, err := wallet.ParseItem(item, params)
	check(err)
	d := descriptors[0]
	a := &account{name: name, descriptor: d.String()}
	count := uint32(1)
	if d.Ranged() {
		count = accountSize
		a.packed = packScripts(a.descriptor, count)
	}
	for index := range count {
		a.scripts = append(a.scripts, must(d.Scripts(index))[0])
	}
	return a
}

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

	accounts    []*account
	stride      int                     // how far apart the indexes of payments are
	highestPaid []int                   // the highest index paid, for each account
	made        []transaction           // all that miners know of, without coinbases
	known       map[chainhash.Hash]bool // the ids of those, and of coinbases that pay an account
	coins       []wire.OutPoint         // paid to accounts, on any branch or none
}

var epoch = time.Unix(1_800_000_000, 0)

func newWorld(seed uint64) *world {
	return &world{
		rng:   rand.New(rand.NewPCG(seed, 37)),
		tree:  simnet.NewTree(params),
		now:   epoch,
		known: map[chainhash.Hash]bool{},
	}
}

func (w *world) chance(p float64) bool { return w.rng.Float64() < p }

func pick[T any](w *world, choices ...T) T { return choices[w.rng.IntN(len(choices))] }

// upTo returns a duration below limit.
func (w *world) upTo(limit time.Duration) time.Duration {
	return time.Duration(w.rng.Int64N(int64(limit)))
}

// mostlySmall returns a number below a power of two, which is itself one of the first few.
func (w *world) mostlySmall(powers int) int {
	limit := 1 << w.rng.IntN(powers)
	return w.rng.IntN(limit)
}

func (w *world) randomHash() chainhash.Hash {
	var h chainhash.Hash
	for i := 0; i < len(h); i += 8 {
		binary.LittleEndian.PutUint64(h[i:], w.rng.Uint64())
	}
	return h
}

func (w *world) strangerScript() []byte {
	h := w.randomHash()
	return append([]byte{txscript.OP_0, txscript.OP_DATA_20}, h[:20]...)
}

// ourScript picks near the highest index paid so far: below it, within a gap of
// it, or beyond.
func (w *world) ourScript() []byte {
	i := w.rng.IntN(len(w.accounts))
	scripts := w.accounts[i].scripts
	offset := w.rng.IntN(3*w.stride+1) - 2*w.stride + 1
	index := min(max(w.highestPaid[i]+offset, 0), len(scripts)-1)
	w.highestPaid[i] = max(w.highestPaid[i], index)
	return scripts[index]
}

// randomTx makes a payment, a spend, a sweep, a rival of an earlier transaction or
// one between strangers. It need not be valid on any branch.
func (w *world) randomTx() *wire.MsgTx {
	tx := wire.NewMsgTx(2)
	input := wire.OutPoint{Hash: w.randomHash()}
	paysUs := 0.7
	switch kind := w.rng.IntN(10); {
	case kind < 4 && len(w.coins) > 0:
		age := w.mostlySmall(6)
		input = w.coins[max(0, len(w.coins)-1-age)]
		paysUs = 0.3
		other := pick(w, w.coins...)
		if other != input && w.chance(0.2) {
			tx.AddTxIn(wire.NewTxIn(&other, nil, nil))
		}
	case kind == 4 && len(w.made) > 0:
		age := w.rng.IntN(8)
		earlier := w.made[max(0, len(w.made)-1-age)]
		input = earlier.TxIn[0].PreviousOutPoint
		paysUs = 0.3
	case kind == 5:
		paysUs = 0
	}
	tx.AddTxIn(wire.NewTxIn(&input, nil, nil))
	tx.AddTxOut(wire.NewTxOut(1+w.rng.Int64N(1000), w.strangerScript()))
	for w.chance(paysUs) {
		tx.AddTxOut(wire.NewTxOut(1+w.rng.Int64N(1e6), w.ourScript()))
		paysUs /= 2
	}
	return tx
}

// publish lets miners know of tx, whose outputs after the first are ours.
func (w *world) publish(msg *wire.MsgTx) transaction {
	tx := transaction{MsgTx: msg, id: msg.TxHash()}
	w.made = append(w.made, tx)
	w.known[tx.id] = true
	for i := 1; i < len(tx.TxOut); i++ {
		w.coins = append(w.coins, wire.OutPoint{Hash: tx.id, Index: uint32(i)})
	}
	return tx
}

// mineBlock adds a block whose coinbase pays script, or a stranger if that is nil.
func (w *world) mineBlock(parent *simnet.Block, script []byte, txs ...*wire.MsgTx) *simnet.Block {
	first := 0
	if script == nil {
		script = w.strangerScript()
		first = 1
	}
	b := w.tree.MineTo(parent, w.now, []*wire.TxOut{wire.NewTxOut(50, script)}, txs...)
	for i := first; i < len(b.Msg.Transactions); i++ {
		tx := transaction{MsgTx: b.Msg.Transactions[i], id: *b.Txs()[i].Hash()}
		w.mined = append(w.mined, minedTx{transaction: tx, block: b, index: i})
	}
	return b
}

// A branch is what has been mined and spent up to a block.
type branch struct {
	mined map[chainhash.Hash]bool
	spent map[wire.OutPoint]chainhash.Hash
}

// descends reports whether b is from or one of its descendants.
func (w *world) descends(b, from *simnet.Block) bool {
	return from.Height <= b.Height && w.tree.Ancestor(b, from.Height) == from
}

func (w *world) branchTo(tip *simnet.Block) branch {
	br := branch{
		mined: make(map[chainhash.Hash]bool, len(w.mined)),
		spent: make(map[wire.OutPoint]chainhash.Hash, len(w.mined)),
	}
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

// fits reports whether the next block of br could hold tx.
func (w *world) fits(br branch, tx transaction) bool {
	for _, in := range tx.TxIn {
		op := in.PreviousOutPoint
		_, spent := br.spent[op]
		lacksParent := w.known[op.Hash] && !br.mined[op.Hash]
		if spent || lacksParent {
			return false
		}
	}
	return true
}

// mine adds blocks on parent, of new transactions and of earlier ones that the
// branch lacks. The clock moves by spacing for each.
func (w *world) mine(parent *simnet.Block, blocks int, spacing time.Duration) {
	br := w.branchTo(parent)
	busy := 0.1 + w.rng.Float64()*0.55 // the chance of one more new transaction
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
			take(w.publish(w.randomTx()))
		}
		w.now = w.now.Add(spacing)
		if w.chance(0.92) {
			parent = w.mineBlock(parent, nil, txs...)
			continue
		}
		parent = w.mineBlock(parent, w.ourScript(), txs...)
		id := *parent.Txs()[0].Hash()
		w.known[id] = true
		br.mined[id] = true
		w.coins = append(w.coins, wire.OutPoint{Hash: id})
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
	shared := w.tree.Ancestor(tip, tip.Height-depth)
	withTxs := min(int(depth), 20)
	lastEmpty := w.mineEmpty(shared, int(depth)-withTxs, 0)
	lead := w.rng.IntN(3)
	w.mine(lastEmpty, withTxs+lead, 0)
	return shared
}
