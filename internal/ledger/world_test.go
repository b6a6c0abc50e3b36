package ledger_test

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/ledger/ledgertest"
	"github.com/spvnode/spvnode/wallet"
)

var params = &chaincfg.RegressionNetParams

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var testKey = must(must(hdkeychain.NewMaster(make([]byte, 32), params)).Neuter())

func parse(text string) *wallet.Descriptor {
	descriptors, _, err := wallet.ParseItem(text, params)
	return must(descriptors, err)[0]
}

// account returns one of the test key's ranged descriptors.
func account(number int) string {
	return parse(fmt.Sprintf("wpkh(%s/%d/*)", testKey, number)).String()
}

type accountScripts struct {
	scripts [2][][]byte
	packed  map[string][]byte
}

// precomputed holds the first scripts of accounts 0 and 1, so that no test derives them again.
var precomputed = sync.OnceValue(func() accountScripts {
	l := must(ledger.Open(params, new(ledgertest.Memory)))
	watches := []wallet.Watch{
		{Wallet: "a", Descriptor: account(0), Range: 4000},
		{Wallet: "a", Descriptor: account(1), Range: 1000},
	}
	must(l.Add(watches, nil))
	result := accountScripts{packed: l.Changes().Scripts}
	for i := range result.scripts {
		result.scripts[i] = slices.Collect(l.ScriptsOf(i, 0, 4000))
	}
	return result
})

func script(index int) []byte { return precomputed().scripts[0][index] }

var foreign = []byte{0x51}

// A disk is a storage that counts its reads.
type disk struct {
	ledgertest.Memory
	passes, reads int
}

func (d *disk) Scripts(descriptor string) ([]byte, error) {
	if packed := precomputed().packed[descriptor]; packed != nil {
		return packed, nil
	}
	return d.Memory.Scripts(descriptor)
}

func (d *disk) Records(each func(*wallet.Record)) error {
	d.passes++
	return d.Memory.Records(each)
}

func (d *disk) Record(id chainhash.Hash) (*wallet.Record, error) {
	d.reads++
	return d.Memory.Record(id)
}

// A fixture is a ledger with its storage and the events that it has given.
type fixture struct {
	*ledger.Ledger
	t      testing.TB
	disk   disk
	replay ledgertest.Replay
	now    time.Time
	serial uint32
}

// newFixture watches account 0 for wallet "a", unless the watch says otherwise.
func newFixture(t testing.TB, watches ...wallet.Watch) *fixture {
	f := &fixture{t: t, now: time.Unix(1_800_000_000, 0)}
	f.Ledger = must(ledger.Open(params, &f.disk))
	for _, w := range watches {
		f.watch(w)
	}
	return f
}

func noHeaders(time.Time) int32 { return wallet.Unresolved }

// eachSecond places dates on a chain that has a block every second since 1970.
func eachSecond(t time.Time) int32 { return int32(t.Unix()) }

func (f *fixture) watch(w wallet.Watch) {
	if w.Wallet == "" {
		w.Wallet = "a"
	}
	if w.Descriptor == "" {
		w.Descriptor = account(0)
	}
	must(f.Add([]wallet.Watch{w}, noHeaders))
}

func (f *fixture) store() ledger.Changes {
	c := f.Changes()
	f.disk.Apply(c)
	f.replay.Apply(c)
	return c
}

func (f *fixture) restart() {
	f.store()
	f.Ledger = must(ledger.Open(params, &f.disk))
}

func (f *fixture) foreignCoin() wire.OutPoint {
	f.serial++
	return wire.OutPoint{Hash: chainhash.Hash{1}, Index: f.serial}
}

func (f *fixture) pay(index int, value int64) *wire.MsgTx {
	return spending(wire.NewTxOut(value, script(index)), f.foreignCoin())
}

func spending(out *wire.TxOut, coins ...wire.OutPoint) *wire.MsgTx {
	tx := &wire.MsgTx{TxOut: []*wire.TxOut{out}}
	for _, coin := range coins {
		tx.AddTxIn(wire.NewTxIn(&coin, nil, nil))
	}
	return tx
}

func firstCoin(tx *wire.MsgTx) wire.OutPoint { return wire.OutPoint{Hash: tx.TxHash()} }

func (f *fixture) mine(height int32, txs ...*wire.MsgTx) {
	for _, tx := range txs {
		f.serial++
		if f.Needs(tx, height) {
			must(f.Confirm(tx, wallet.Placement{Height: height, Index: f.serial}))
		}
	}
}

func (f *fixture) relay(txs ...*wire.MsgTx) {
	for _, tx := range txs {
		f.Offer(tx, 10, f.now)
	}
}

// wantBalance also requires that the events agree with the history.
func (f *fixture) wantBalance(confirmed, pending int64) {
	f.t.Helper()
	gotConfirmed, gotPending, _ := f.View("", 1000).Balance()
	require.Equal(f.t, [2]int64{confirmed, pending}, [2]int64{gotConfirmed, gotPending})
	f.store()
	require.NoError(f.t, f.replay.Check(f.Ledger))
}

func (f *fixture) wantStatus(want wallet.Status, txs ...*wire.MsgTx) {
	f.t.Helper()
	for i, tx := range txs {
		require.Equal(f.t, want, f.Status(tx.TxHash()), "transaction %d", i)
	}
}

func (f *fixture) wantOutgoing(txs ...*wire.MsgTx) {
	f.t.Helper()
	var got []*wire.MsgTx
	for _, r := range f.Outgoing() {
		got = append(got, r.Tx)
	}
	require.Equal(f.t, txs, got)
}

func (f *fixture) wantState(want ledger.State, txs ...*wire.MsgTx) {
	f.t.Helper()
	for i, tx := range txs {
		require.Equal(f.t, want, f.Outcome(tx.TxHash()).State, "transaction %d", i)
	}
}

func (f *fixture) wantLookAhead(want uint32) {
	f.t.Helper()
	left, limited := f.View("a", 0).LookAheadLeft()
	require.True(f.t, limited)
	require.Equal(f.t, want, left)
}
