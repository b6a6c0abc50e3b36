package spend

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/wallet"
)

// The wallet has two policies of the same keys, and an account of another type.
var runAccounts = []string{"wsh(multi(1,@A/**,@B/**))", "wsh(multi(2,@A/**,@B/**))", "wpkh(@C/**)"}

type addressPlace struct {
	account int
	change  bool
	index   uint32
}

// runKeys are shared by all runs, since deriving them would be most of the work.
type runKeys struct {
	descriptors []string
	places      map[string]addressPlace // by script
	scripts     map[addressPlace][]byte
}

func newRunKeys(t *testing.T) *runKeys {
	k := &runKeys{places: make(map[string]addressPlace), scripts: make(map[addressPlace][]byte)}
	for account, template := range runAccounts {
		text := spell(t, template)
		k.descriptors = append(k.descriptors, text)
		branches, _, err := descriptor.Parse(text, regtest)
		require.NoError(t, err)
		for _, branch := range branches {
			for index := range uint32(100) {
				scripts, err := branch.Scripts(index)
				require.NoError(t, err)
				place := addressPlace{account: account, change: branch.Change(), index: index}
				k.places[string(scripts[0])] = place
				k.scripts[place] = scripts[0]
			}
		}
	}
	return k
}

// A run is a wallet, and beside it what the network knows: every transaction that was
// ever sent, any of which a miner may take, and the blocks. Nothing is signed, since
// neither the ledger nor this network checks signatures.
type run struct {
	*fixture
	*runKeys
	random *rand.Rand
	counts map[string]int // of what has happened

	payments []Payment
	unsent   []*Draft
	sent     []*wire.MsgTx
	known    map[chainhash.Hash]*wire.MsgTx
	mined    map[chainhash.Hash]int32
}

// TestRandomRuns takes SPVNODE_SEEDS for more seeds than its few.
func TestRandomRuns(t *testing.T) {
	seeds, err := strconv.Atoi(os.Getenv("SPVNODE_SEEDS"))
	if err != nil {
		seeds = 8
	}
	keys := newRunKeys(t)
	counts := make(map[string]int)
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			r := &run{
				fixture: emptyFixture(t),
				runKeys: keys,
				random:  rand.New(rand.NewPCG(seed, 21)),
				counts:  counts,
				known:   make(map[chainhash.Hash]*wire.MsgTx),
				mined:   make(map[chainhash.Hash]int32),
			}
			for _, text := range keys.descriptors {
				r.watch(text)
			}
			steps := []func(){
				r.getPaid, r.getPaid, r.draft, r.draft, r.draft, r.broadcast, r.broadcast, r.broadcast, r.broadcast,
				r.speedUp, r.speedUp, r.abandonOne, r.evict, r.mineBlock, r.mineBlock, r.reorg,
			}
			for range 200 {
				pick(r, steps)()
				r.checkLedger()
			}
		})
	}
	t.Run("everything happened", func(t *testing.T) {
		t.Log(counts)
		for _, what := range strings.Fields("draft repeat retry merge replacement cancel child refusal abandon eviction reorg") {
			require.Positive(t, counts[what], what)
		}
	})
}

func pick[T any](r *run, list []T) T { return list[r.random.IntN(len(list))] }

func (r *run) announce(tx *wire.MsgTx) {
	if r.known[tx.TxHash()] == nil {
		r.known[tx.TxHash()] = tx
		r.sent = append(r.sent, tx)
	}
}

func (r *run) getPaid() {
	script := r.scripts[addressPlace{account: r.random.IntN(len(runAccounts)), index: r.random.Uint32N(5)}]
	op := r.receiveAt(script, 100_000+r.random.Int64N(900_000), 0)
	r.announce(r.Ledger.Record(op.Hash).Tx)
}

func (r *run) rate() float64 { return float64(1 + r.random.IntN(20)) }

func (r *run) draft() {
	payment := Payment{Script: payee(byte(r.random.IntN(12))), Value: 10_000 + r.random.Int64N(700_000)}
	if r.random.IntN(12) == 0 {
		payment = Payment{Script: payment.Script, All: true}
	}
	if len(r.payments) > 0 && r.random.IntN(4) == 0 {
		payment = r.payments[len(r.payments)-1]
	}
	r.payments = append(r.payments, payment)
	d, err := r.Spend(r.t.Context(), []Payment{payment}, nil, at(r.rate()))
	if err != nil {
		require.ErrorContains(r.t, err, "not enough money")
		return
	}
	r.counts["draft"]++
	if strings.Contains(fmt.Sprint(d.Warnings), "a retry of") {
		r.counts["retry"]++
	}
	free := r.freeCoins()
	for _, op := range coinsOf(d) {
		require.Contains(r.t, free, op)
	}
	r.checkDraft(d)
	r.unsent = append(r.unsent, r.remember(d))
}

func (r *run) speedUp() {
	candidates := slices.DeleteFunc(slices.Clone(r.sent), func(tx *wire.MsgTx) bool {
		return !r.canBeMined(tx, r.spentInBlocks())
	})
	if len(candidates) == 0 {
		return
	}
	original := pick(r, candidates)
	d, err := r.Bump(r.t.Context(), original.TxHash(), BumpOptions{Options: at(20 + 3*r.rate()), Cancel: r.random.IntN(3) == 0})
	if err != nil {
		return
	}
	switch {
	case d.Parent != nil:
		r.counts["child"]++
	case len(d.Outputs) == 1 && d.Outputs[0].Change:
		r.counts["cancel"]++
	default:
		r.counts["replacement"]++
	}
	if d.Replaces != nil {
		require.Subset(r.t, coinsOf(d), inputsOf(original), "or both could be mined")
	}
	r.checkDraft(d)
	r.unsent = append(r.unsent, r.remember(d))
}

func (r *run) broadcast() {
	if len(r.unsent) == 0 {
		return
	}
	i := r.random.IntN(len(r.unsent))
	file := r.unsent[i].PSBT
	tx := r.packet(r.unsent[i]).UnsignedTx
	r.unsent = slices.Delete(r.unsent, i, i+1)
	summary, err := r.tryExplain(file)
	if err != nil || !r.canBeMined(tx, r.spentInBlocks()) {
		return // the node refuses it too
	}
	r.checkRepeats(tx, summary)
	r.announce(tx)
	id := r.submit(tx).ID
	switch r.random.IntN(4) {
	case 0:
		r.counts["refusal"]++
		r.Ledger.MarkRefused(id, "no")
	case 1: // no peer answers
	default:
		r.Ledger.MarkHeld(id, r.Now)
	}
}

func (r *run) abandonOne() {
	if pending := r.Ledger.Pending(); len(pending) > 0 {
		r.counts["abandon"]++
		r.abandon(pick(r, pending).ID)
	}
}

func (r *run) evict() {
	if pending := r.Ledger.Pending(); len(pending) > 0 {
		r.counts["eviction"]++
		r.Ledger.MarkDropped(pick(r, pending).ID)
	}
}

// mineBlock takes about half of what it could, whatever the wallet thinks of it.
func (r *run) mineBlock() {
	r.pass(1)
	for index, tx := range r.sent {
		waitsForParent := slices.ContainsFunc(inputsOf(tx), func(op wire.OutPoint) bool { return r.isUnmined(op.Hash) })
		if waitsForParent || !r.canBeMined(tx, r.spentInBlocks()) || r.random.IntN(2) == 0 {
			continue
		}
		r.mined[tx.TxHash()] = r.chain.tip
		_, err := r.Ledger.Confirm(tx, wallet.Placement{Height: r.chain.tip, Index: uint32(index)})
		require.NoError(r.t, err)
	}
}

func (r *run) reorg() {
	r.pass(-1 - r.random.Int32N(2))
	require.NoError(r.t, r.Ledger.Rewind(r.chain.tip, r.Now))
	for id, height := range r.mined {
		if height > r.chain.tip {
			r.counts["reorg"]++
			delete(r.mined, id)
		}
	}
	r.pass(2)
}

func (r *run) isUnmined(id chainhash.Hash) bool { return r.known[id] != nil && r.mined[id] == 0 }

func (r *run) spentInBlocks() map[wire.OutPoint]chainhash.Hash {
	spenders := make(map[wire.OutPoint]chainhash.Hash)
	for id := range r.mined {
		for _, op := range inputsOf(r.known[id]) {
			spenders[op] = id
		}
	}
	return spenders
}

// canBeMined reports whether tx and its unmined ancestors fit beside the spenders, to
// which it adds them.
func (r *run) canBeMined(tx *wire.MsgTx, spenders map[wire.OutPoint]chainhash.Hash) bool {
	id := tx.TxHash()
	if r.mined[id] != 0 {
		return false
	}
	for _, op := range inputsOf(tx) {
		if other, spent := spenders[op]; spent && other != id {
			return false
		}
		spenders[op] = id
		if r.isUnmined(op.Hash) && !r.canBeMined(r.known[op.Hash], spenders) {
			return false
		}
	}
	return true
}

func (r *run) spentOutput(op wire.OutPoint) *wire.TxOut { return r.known[op.Hash].TxOut[op.Index] }

func (r *run) freeCoins() []wire.OutPoint {
	var free []wire.OutPoint
	for _, c := range r.Ledger.View(r.Name, r.chain.tip).Coins() {
		if c.SpentBy == nil {
			free = append(free, c.OutPoint)
		}
	}
	return free
}

// checkDraft holds that change returns to the descriptor that put in most.
func (r *run) checkDraft(d *Draft) {
	tx := r.packet(d).UnsignedTx
	values := make([]int64, len(runAccounts))
	for _, op := range inputsOf(tx) {
		out := r.spentOutput(op)
		values[r.places[string(out.PkScript)].account] += out.Value
	}
	merges := slices.Max(values) < values[0]+values[1]+values[2]
	require.Equal(r.t, merges, strings.Contains(fmt.Sprint(d.Warnings), "merges the coins"))
	if merges {
		r.counts["merge"]++
	}
	for i, out := range tx.TxOut {
		place, isOurs := r.places[string(out.PkScript)]
		require.Equal(r.t, isOurs && place.change, d.Outputs[i].Change)
		require.Equal(r.t, !isOurs, bytes.HasPrefix(out.PkScript, shop[:21]))
		keepsOldChange := d.Replaces != nil && len(tx.TxOut) > 1
		if isOurs && !keepsOldChange {
			require.Equal(r.t, slices.Max(values), values[place.account])
		}
		if isOurs {
			require.Positive(r.t, values[place.account])
		}
	}
	r.checkRepeats(tx, d.Summary)
}

// checkRepeats holds that nobody can be paid twice without an alert.
func (r *run) checkRepeats(tx *wire.MsgTx, s Summary) {
	for _, earlier := range r.sent {
		paysToo := slices.ContainsFunc(earlier.TxOut, func(old *wire.TxOut) bool {
			_, isOurs := r.places[string(old.PkScript)]
			return !isOurs && slices.ContainsFunc(tx.TxOut, func(out *wire.TxOut) bool {
				return bytes.Equal(out.PkScript, old.PkScript)
			})
		})
		spenders := r.spentInBlocks()
		if !paysToo || earlier.TxHash() == tx.TxHash() || !r.canBeMined(tx, spenders) {
			continue
		}
		if r.mined[earlier.TxHash()] != 0 || r.canBeMined(earlier, spenders) {
			r.counts["repeat"]++
			require.Regexp(r.t, "paid twice", s.Alerts, "%s", earlier.TxHash())
		}
	}
}

// checkLedger holds that no coin counts twice, and that nothing counts without its parents.
func (r *run) checkLedger() {
	spent := make(map[wire.OutPoint]bool)
	for _, tx := range r.sent {
		require.Equal(r.t, r.mined[tx.TxHash()] != 0, r.Ledger.Status(tx.TxHash()) == wallet.Confirmed)
		if !isLive(r.Ledger.Status(tx.TxHash())) {
			continue
		}
		for _, op := range inputsOf(tx) {
			require.False(r.t, spent[op], "%s is spent twice", op)
			spent[op] = true
			require.True(r.t, r.known[op.Hash] == nil || isLive(r.Ledger.Status(op.Hash)), "%s counts without its parent",
				tx.TxHash())
		}
	}

	view := r.Ledger.View(r.Name, r.chain.tip)
	var listed []wallet.Coin
	for _, c := range view.Coins() {
		if c.Block != nil {
			c.Block = &wallet.Placement{Height: c.Block.Height}
		}
		listed = append(listed, c.Coin)
	}
	require.Equal(r.t, listed, slices.Collect(view.CoinSnapshot().All()))

	free := r.freeCoins()
	require.Len(r.t, setOf(free), len(free))
	var total int64
	for _, op := range free {
		require.True(r.t, isLive(r.Ledger.Status(op.Hash)) && !spent[op], "%s", op)
		total += r.spentOutput(op).Value
	}
	confirmed, unconfirmed, _ := view.Balance()
	// A payment that rests on money which no peer has shown since a reorg does not count
	// yet, so its other coins are in the balance, though they are not free.
	var inDoubt int64
	for _, pending := range r.Ledger.Pending() {
		if r.restsOnUnverified(pending.Tx) {
			for _, op := range inputsOf(pending.Tx) {
				inDoubt += r.spentOutput(op).Value
			}
		}
	}
	require.GreaterOrEqual(r.t, confirmed+unconfirmed, total)
	require.LessOrEqual(r.t, confirmed+unconfirmed, total+inDoubt)
}

func (r *run) restsOnUnverified(tx *wire.MsgTx) bool {
	return slices.ContainsFunc(inputsOf(tx), func(op wire.OutPoint) bool {
		isUnverified := r.Ledger.Outcome(op.Hash).State == ledger.StateUnverified
		return isUnverified || (r.isUnmined(op.Hash) && r.restsOnUnverified(r.known[op.Hash]))
	})
}
