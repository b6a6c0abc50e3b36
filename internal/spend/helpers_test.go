package spend

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/ledger"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/testkit/signer"
	"github.com/spvnode/spvnode/wallet"
)

const tip = 1000

var (
	regtest = &chaincfg.RegressionNetParams
	noon    = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	shop    = append([]byte{0, 20}, bytes.Repeat([]byte{0x5b}, 20)...) // a stranger's script
)

// A fixture is a wallet on a real ledger, with the keys to it.
type fixture struct {
	*Wallet
	t    testing.TB
	keys *signer.Wallet
	paid uint32 // receiving addresses so far
}

func emptyFixture(t testing.TB) *fixture {
	l, err := ledger.Open(regtest, new(ledger.Memory))
	require.NoError(t, err)
	f := &fixture{t: t}
	f.Wallet = &Wallet{
		Name: "w", Net: regtest, Ledger: l, Height: tip, TipTime: noon, Now: noon, Drafts: new(Drafts),
		Random: rand.New(rand.NewPCG(1, 2)),
	}
	return f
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
	tx.AddTxIn(&wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: chainhash.Hash{1}, Index: f.Random.Uint32()}, Sequence: wire.MaxTxInSequenceNum})
	if confirmations == 0 {
		require.NotNil(f.t, f.Ledger.Offer(tx, tip, noon))
	} else {
		f.mine(tx, confirmations)
	}
	return wire.OutPoint{Hash: tx.TxHash(), Index: 1}
}

func (f *fixture) mine(tx *wire.MsgTx, confirmations int32) {
	_, err := f.Ledger.Confirm(tx, wallet.Placement{Height: tip + 1 - confirmations, Index: f.Random.Uint32()})
	require.NoError(f.t, err)
}

func (f *fixture) freeze(op wire.OutPoint) {
	f.Frozen.Add(wallet.Label{Type: "output", Ref: op.String(), Spendable: new(false)})
}

func pay(value int64) []Payment { return []Payment{{Script: shop, Value: value}} }

var payAll = []Payment{{Script: shop, All: true}}

func at(satPerVB float64) Options { return Options{Rate: fee.Rate(satPerVB * 1000)} }

func (f *fixture) spend(payments []Payment, o Options, coins ...wire.OutPoint) *Draft {
	f.t.Helper()
	d, err := f.Spend(payments, coins, o)
	require.NoError(f.t, err)
	return d
}

func (f *fixture) refuses(want string, payments []Payment, o Options, coins ...wire.OutPoint) {
	f.t.Helper()
	_, err := f.Spend(payments, coins, o)
	require.ErrorContains(f.t, err, want)
}

func (f *fixture) sign(d *Draft) *wire.MsgTx {
	f.t.Helper()
	tx, err := f.Finish(f.keys.SignEach(d.PSBT)...)
	require.NoError(f.t, err)
	return tx
}

func (f *fixture) send(d *Draft) *wallet.Record {
	f.t.Helper()
	return f.Ledger.Submit(f.sign(d), tip, noon)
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
