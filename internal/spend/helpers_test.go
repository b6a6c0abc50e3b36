package spend

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/ledger/ledgertest"
	"github.com/spvnode/spvnode/internal/spend/drafts"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/testkit/signer"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/wallet"
)

const tip = 1000

var (
	regtest = &chaincfg.RegressionNetParams
	noon    = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	shop    = append([]byte{0, 20}, bytes.Repeat([]byte{0x5b}, 20)...) // a stranger's script
)

// A testChain has a block every ten minutes, up to its tip.
type testChain struct {
	tip     int32
	tipTime time.Time
}

func (c *testChain) Height() int32 { return c.tip }

func (c *testChain) Header(height int32) wire.BlockHeader {
	return wire.BlockHeader{Timestamp: c.tipTime.Add(time.Duration(height-c.tip) * 10 * time.Minute)}
}

// A fixture is a wallet on a real ledger, with the keys to it.
type fixture struct {
	*Wallet
	*State
	t     testing.TB
	chain *testChain
	keys  *signer.Wallet
	paid  uint32 // receiving addresses so far
}

func emptyFixture(t testing.TB) *fixture {
	l, err := ledger.Open(regtest, new(ledgertest.Memory))
	require.NoError(t, err)
	f := &fixture{t: t, chain: &testChain{tip: tip, tipTime: noon}}
	f.State = &State{Net: regtest, Chain: f.chain, Ledger: l, Labels: label.NewSet(nil), Drafts: new(drafts.List), Now: noon}
	f.Wallet = &Wallet{Name: "w", Random: rand.New(rand.NewPCG(1, 2))}
	f.Read = func(read func(*State)) error {
		read(f.State)
		return l.Err()
	}
	return f
}

// pass adds empty blocks, and the time that they take.
func (f *fixture) pass(blocks int32) {
	f.chain.tip += blocks
	f.chain.tipTime = f.chain.tipTime.Add(time.Duration(blocks) * 10 * time.Minute)
	f.Now = f.chain.tipTime
}

// newFixture watches both branches of a wallet that has these coins.
func newFixture(t testing.TB, kind signer.Kind, values ...int64) *fixture {
	f := emptyFixture(t)
	f.keys = signer.New(t, kind, 0)
	f.watch(f.keys.Descriptor())
	for _, value := range values {
		f.receive(value, 100)
	}
	return f
}

func (f *fixture) watch(item string) {
	descriptors, _, err := descriptor.Parse(item, regtest)
	require.NoError(f.t, err)
	var watches []wallet.Watch
	for _, d := range descriptors {
		watches = append(watches, wallet.Watch{Wallet: f.Name, Descriptor: d.String(), Change: d.Change()})
	}
	_, err = f.Ledger.Add(watches, nil)
	require.NoError(f.t, err)
}

// receive has a stranger pay the next address. Without confirmations it is pending.
func (f *fixture) receive(value int64, confirmations int32) wire.OutPoint {
	f.paid++
	return f.receiveAt(f.keys.Script(0, f.paid-1), value, confirmations)
}

func (f *fixture) receiveAt(script []byte, value int64, confirmations int32) wire.OutPoint {
	tx := &wire.MsgTx{Version: 2, TxOut: []*wire.TxOut{{Value: 777, PkScript: shop}, {Value: value, PkScript: script}}}
	tx.AddTxIn(&wire.TxIn{
		PreviousOutPoint: wire.OutPoint{Hash: chainhash.Hash{1}, Index: f.Random.Uint32()},
		Sequence:         wire.MaxTxInSequenceNum,
	})
	if confirmations == 0 {
		require.NotNil(f.t, f.Ledger.Offer(tx, f.chain.tip, f.Now))
	} else {
		f.mine(tx, confirmations)
	}
	return wire.OutPoint{Hash: tx.TxHash(), Index: 1}
}

func (f *fixture) mine(tx *wire.MsgTx, confirmations int32) {
	_, err := f.Ledger.Confirm(tx, wallet.Placement{Height: f.chain.tip + 1 - confirmations, Index: f.Random.Uint32()})
	require.NoError(f.t, err)
}

func (f *fixture) freeze(op wire.OutPoint) {
	_, err := f.SetFrozen([]Freezable{{coin: op}}, true)
	require.NoError(f.t, err)
}

func pay(value int64) []Payment { return []Payment{{Script: shop, Value: value}} }

var payAll = []Payment{{Script: shop, All: true}}

func at(satPerVB float64) Options { return Options{Rate: fee.Rate(satPerVB * 1000)} }

func (f *fixture) spend(payments []Payment, o Options, coins ...wire.OutPoint) *Draft {
	f.t.Helper()
	d, err := f.Spend(f.t.Context(), payments, coins, o)
	require.NoError(f.t, err)
	return d
}

func (f *fixture) refuses(want string, payments []Payment, o Options, coins ...wire.OutPoint) {
	f.t.Helper()
	_, err := f.Spend(f.t.Context(), payments, coins, o)
	require.Error(f.t, err)
	require.Contains(f.t, advice.Text(err), want)
}

func (f *fixture) sign(d *Draft) *wire.MsgTx {
	f.t.Helper()
	tx, err := f.finish(f.keys.SignEach(d.PSBT)...)
	require.NoError(f.t, err)
	return tx
}

// remember keeps a draft, through the form in which it is stored.
func (f *fixture) remember(d *Draft) *Draft {
	f.Remember(d)
	stored, err := f.Drafts.Encode()
	require.NoError(f.t, err)
	*f.Drafts = drafts.Decode(stored)
	return d
}

// submit does what the node does with a broadcast, before any peer has answered.
func (f *fixture) submit(tx *wire.MsgTx) *wallet.Record {
	r := f.Ledger.Submit(tx, f.chain.tip, f.Now)
	f.NoteSent(tx)
	return r
}

// send has a draft signed, and taken by a peer.
func (f *fixture) send(d *Draft) *wallet.Record {
	f.t.Helper()
	r := f.submit(f.sign(d))
	f.Ledger.MarkHeld(r.ID, f.Now)
	return r
}

// sendRefused has a draft signed, and rejected by every peer.
func (f *fixture) sendRefused(d *Draft) *wallet.Record {
	f.t.Helper()
	r := f.submit(f.sign(d))
	f.Ledger.MarkRefused(r.ID, "min relay fee not met")
	return r
}

func (f *fixture) abandon(id chainhash.Hash) {
	f.NoteAbandoned(id)
	f.Ledger.Forget(id)
}

func (f *fixture) finish(files ...[]byte) (*wire.MsgTx, error) {
	signed, err := f.Finish(f.t.Context(), files, false)
	if err != nil {
		return nil, err
	}
	return signed.Tx, nil
}

func (f *fixture) check(tx *wire.MsgTx) error {
	_, err := f.CheckFinished(f.t.Context(), serialised(f.t, tx), false)
	return err
}

func (f *fixture) tryExplain(files ...[]byte) (Summary, error) {
	_, summary, err := f.Combine(f.t.Context(), files...)
	return summary, err
}

func (f *fixture) packet(d *Draft) *psbt.Packet {
	p, err := psbt.NewFromRawBytes(bytes.NewReader(d.PSBT), false)
	require.NoError(f.t, err)
	return p
}

// paidBy returns the fee and the size of a signed transaction.
func (f *fixture) paidBy(tx *wire.MsgTx) (paid int64, vsize int) {
	for _, in := range tx.TxIn {
		paid += f.Ledger.Record(in.PreviousOutPoint.Hash).Tx.TxOut[in.PreviousOutPoint.Index].Value
	}
	for _, out := range tx.TxOut {
		paid -= out.Value
	}
	return paid, (3*tx.SerializeSizeStripped() + tx.SerializeSize() + 3) / 4
}

func changeOf(d *Draft) Output {
	for _, out := range d.Outputs {
		if out.Change {
			return out
		}
	}
	return Output{}
}

func coinsOf(d *Draft) (coins []wire.OutPoint) {
	for _, in := range d.Inputs {
		id, _ := chainhash.NewHashFromStr(in.TxID)
		coins = append(coins, wire.OutPoint{Hash: *id, Index: in.Vout})
	}
	return coins
}

func warned(t testing.TB, s Summary, want string) {
	t.Helper()
	require.Regexp(t, want, s.Warnings)
}

func alerted(t testing.TB, s Summary, want string) {
	t.Helper()
	require.Regexp(t, want, s.Alerts)
	require.Subset(t, s.Warnings, s.Alerts)
}

// payee returns the script of one of many strangers.
func payee(number byte) []byte { return append(slices.Clone(shop[:21]), number) }
