package spending

import (
	"bytes"
	"encoding/hex"
	"sync"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/clients"
	"github.com/spvnode/spvnode/internal/testkit/signer"
)

// payFromEach makes a payment of two inputs from a wallet of each kind, with
// every cosigner signing a file of its own.
func (w *world) payFromEach(kinds []signer.Kind, with sign) {
	type payment struct {
		keys  *signer.Wallet
		draft spvnode.PSBT
		sent  result
	}
	payments := make(map[string]*payment)
	for _, kind := range kinds {
		payments[kind.Name()] = &payment{keys: w.fund(kind.Name(), kind, 300_000, 400_000)}
	}
	w.daemon()
	w.sync()
	var sending sync.WaitGroup // Core takes seconds to show that it has a transaction
	defer sending.Wait()
	for name, p := range payments {
		p.draft = w.draft("spend", w.shop.Address(0, 0), "0.005btc", "--fee-rate=2.5", "--wallet", name)
		files := w.signed(p.draft, p.keys, with)
		if len(files) > 1 {
			require.Contains(w.t, w.ok("psbt", "show", files[0]).stdout, "is signed by "+p.keys.Fingerprint(2), name)
			w.fails(1, "lacks 1 signature", "broadcast", files[0])
		}
		require.True(w.t, ask[spvnode.PSBT](w, append([]string{"psbt", "show"}, files...)...).Complete, name)
		sending.Go(func() { p.sent = w.broadcast(files) })
	}
	sending.Wait()
	for name, p := range payments {
		w.t.Log(name)
		w.requireRate(2.5, p.draft, w.held(w.nodes[0], p.sent))
	}
	w.minePool()
	for name, p := range payments {
		require.Equal(w.t, 200_000-*p.draft.Fee, w.requireExact(name, p.keys).Balance, name)
	}
	require.EqualValues(w.t, 500_000*len(kinds), w.Truth(w.shop.Script(0, 0)).Balance)
}

func TestSignedByElectrum(t *testing.T) {
	if testing.Short() {
		t.Skip("starts Electrum nine times")
	}
	t.Parallel()
	clients.Electrum(t)
	kinds := []signer.Kind{signer.PKH, signer.SHWPKH, signer.WPKH, signer.SHMulti, signer.WSHMulti, signer.SHWSHMulti}
	newWorld(t).withBtcd().payFromEach(kinds, (*signer.Wallet).Electrum)
}

func TestTaprootSignedByBitcoinJS(t *testing.T) {
	t.Parallel()
	newWorld(t).withBtcd().payFromEach([]signer.Kind{signer.TR, signer.TRMulti}, (*signer.Wallet).BitcoinJS)
}

func TestSignedByBitcoinCore(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	core := w.addCore()
	w.payFromEach(signer.Kinds(), byCore(core))
}

func TestCoreTakesTheSmallestOutputsAtTheLowestRate(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	core := w.addCore()
	keys := w.fund("default", signer.WPKH, 100_000)
	w.sync()
	to := func(kind signer.Kind) string { return signer.New(t, kind, 1).Address(0, 0) }
	draft := w.draft("spend", to(signer.PKH), "546sat", to(signer.SHWPKH), "540sat", to(signer.WPKH), "294sat",
		to(signer.TR), "330sat", "--fee-rate=1")

	var final struct{ Hex string }
	require.NoError(t, core.Call(t.Context(), &final, "finalizepsbt", keys.Core(core, draft.PSBT, 0)))
	var verdicts []struct{ Allowed bool }
	require.NoError(t, core.Call(t.Context(), &verdicts, "testmempoolaccept", []string{final.Hex}))
	require.True(t, verdicts[0].Allowed)

	var sent bytes.Buffer
	require.NoError(t, w.send(final.Hex).Serialize(&sent))
	require.Equal(t, final.Hex, hex.EncodeToString(sent.Bytes()))
}

func TestBumpsAreAccepted(t *testing.T) {
	t.Parallel()
	t.Run("by btcd", func(t *testing.T) {
		t.Parallel()
		newWorld(t).withBtcd().bumpBothWays()
	})
	t.Run("by btcd and Core", func(t *testing.T) {
		if testing.Short() {
			t.Skip("waits for Core five times")
		}
		t.Parallel()
		w := newWorld(t)
		w.addCore()
		w.withBtcd().bumpBothWays()
	})
}

func (w *world) bumpBothWays() {
	t := w.t
	keys := w.fund("default", signer.WSHMulti, 100_000, 5_000)
	w.sync()
	coin := ask[[]spvnode.UTXO](w, "utxos")[0].TxID + ":0"
	last := w.send(w.signed(w.draft("spend", w.shop.Address(0, 0), "97000sat", "--fee-rate=2", "--coin", coin), keys,
		inProcess)...)
	w.fails(1, "3 sat/vB or more", "bump", last.TxID(), "--fee-rate=2.5")

	// The least that nodes take, then the default, and then more than the change can pay.
	for _, step := range []struct {
		args   []string
		rate   float64
		inputs int
	}{{[]string{"--fee-rate=3"}, 3, 1}, {nil, 8, 1}, {[]string{"--fee-rate=22"}, 22, 2}} {
		draft := w.draft(append([]string{"bump", last.TxID()}, step.args...)...)
		require.Equal(t, last.TxID(), draft.Replaces)
		last = w.send(w.signed(draft, keys, inProcess)...)
		require.Len(t, last.TxIn, step.inputs)
		w.requireRate(step.rate, draft, last)
	}

	payment := w.Pay(keys.Script(0, 2), 80_000)
	require.NoError(t, w.Broadcast(payment))
	w.feed()
	w.ok("sync", w.connect())
	draft := w.draft("bump", payment.TxID(), "--fee-rate=30")
	child := w.send(w.signed(draft, keys, inProcess)...)
	require.Equal(t, wire.OutPoint{Hash: payment.TxHash()}, child.TxIn[0].PreviousOutPoint)
	require.GreaterOrEqual(t, float64(*draft.Fee)/(vsize(child)+vsize(payment)), 30.0)

	w.minePool()
	require.Len(t, w.requireExact("default", keys).History, 4)
	require.EqualValues(t, 97_000, w.Truth(w.shop.Script(0, 0)).Balance)
}
