package spending

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/signer"
	"github.com/spvnode/spvnode/testnet"
)

func changeOf(draft spvnode.PSBT) spvnode.PSBTOutput {
	return draft.Outputs[slices.IndexFunc(draft.Outputs, func(out spvnode.PSBTOutput) bool { return out.Change })]
}

func TestChangeReturnsToTheMultisigThatWasPaid(t *testing.T) {
	withEachNode(t, func(w *world, sign sign) {
		keys := signer.New(w.t, signer.WSHMulti, 0)
		wrongTry := strings.Replace(keys.Descriptor(), "sortedmulti(2", "sortedmulti(1", 1)
		require.NotContains(w.t, w.ok("watch", "add", wrongTry).stderr, "same keys")
		require.Contains(w.t, w.ok("watch", "add", keys.Descriptor()).stderr, "same keys with different spending rules")
		require.NotContains(w.t, w.ok("watch", "add", "--wallet=other", keys.Descriptor()).stderr, "same keys")
		w.Mine(w.Pay(keys.Script(0, 0), 1e8))
		w.feed()
		w.sync()

		draft := w.draft("spend", w.shop.Address(0, 0), "0.01btc", "--fee-rate=2")
		w.send(w.signed(draft, keys, sign)...)
		w.minePool()
		require.EqualValues(w.t, 99_000_000-*draft.Fee, w.Truth(keys.Script(1, 0)).Balance)
	})
}

func TestARetriedPaymentIsNotPaidTwiceUnawares(t *testing.T) {
	withEachNode(t, func(w *world, sign sign) {
		t := w.t
		keys := w.fund("default", signer.WPKH, 1e6, 1e6)
		w.sync()
		pay := []string{"spend", w.shop.Address(0, 0), "500000sat", "--fee-rate=12"}
		gone, err := testnet.StartPeer(w.Chain, testnet.PeerOptions{})
		require.NoError(t, err)
		require.NoError(t, gone.Close())
		stored := w.run("broadcast", w.signed(w.draft(pay...), keys, sign)[0], "--connect", gone.Addr(), "--timeout=1")
		require.Equal(t, 1, stored.code)
		first := strings.TrimSpace(stored.stdout)

		again := w.draft(pay...)
		require.Regexp(t, first+", which is pending, already pays 500,000 sat", again.Alerts)
		w.fails(1, "nothing was sent: transaction "+first, "broadcast", "--strict", w.connect(), w.signed(again, keys, sign)[0])

		w.ok("abandon", first)
		w.ok("drafts", "drop", again.Draft)
		otherCoin := fmt.Sprintf("%s:%d", again.Inputs[0].TxID, again.Inputs[0].Vout)
		require.Regexp(t, first+", which was abandoned", w.draft(append(pay, "--dry-run", "--coin", otherCoin)...).Alerts)
		w.send(w.signed(w.draft("bump", first, "--fee-rate=15"), keys, sign)...)
		w.minePool()
		require.EqualValues(t, 500_000, w.Truth(w.shop.Script(0, 0)).Balance)
	})
}

func TestTwoDraftsMakeTwoPayments(t *testing.T) {
	withEachNode(t, func(w *world, sign sign) {
		t := w.t
		keys := w.fund("default", signer.WPKH, 1e6, 1e6, 1e6, 1e6)
		w.sync()
		rent := w.draft("spend", w.shop.Address(0, 0), "500000sat", "--fee-rate=12")
		groceries := w.draft("spend", w.shop.Address(0, 1), "400000sat", "--fee-rate=20")
		w.send(w.signed(rent, keys, sign)...)
		w.send(w.signed(groceries, keys, sign)...)
		w.minePool()
		require.EqualValues(t, 900_000, w.Truth(w.shop.Scripts()...).Balance)

		// Two that are made to share a coin can only be told of.
		coin := ask[[]spvnode.UTXO](w, "utxos")[0]
		sharing := func(index uint32, rate string) []string {
			name := fmt.Sprintf("%s:%d", coin.TxID, coin.Vout)
			return w.signed(w.draft("spend", w.shop.Address(0, index), "300000sat", "--fee-rate", rate, "--coin", name),
				keys, sign)
		}
		cheap, dear := sharing(2, "2"), sharing(3, "9")
		paid := w.send(cheap...)
		sent := w.broadcast(dear)
		w.held(w.nodes[0], sent)
		require.Regexp(t, `Pays +0.00300000 BTC  to `+w.shop.Address(0, 3), sent.stderr)
		require.Contains(t, sent.stderr,
			"cancels the payment of 300,000 sat to "+w.shop.Address(0, 2)+", in transaction "+paid.TxID())
	})
}

func TestAChangedTransactionAndAnAbsurdFeeInHex(t *testing.T) {
	withAndWithoutDaemon(t, func(w *world, keys *signer.Wallet) {
		t := w.t
		draft := w.draft("spend", w.shop.Address(0, 0), "0.015btc", "--fee-rate=2")
		change := slices.Index(draft.Outputs, changeOf(draft))
		inHex := func(edit func(*psbt.Packet)) string {
			signed := w.file(string(keys.Sign(keys.Edit(draft.PSBT, edit), 0)))
			return strings.TrimSpace(w.ok("psbt", "finalize", "--allow-high-fee", signed).stdout)
		}

		burnt := inHex(func(p *psbt.Packet) {
			p.UnsignedTx.TxOut = []*wire.TxOut{wire.NewTxOut(1000, w.shop.Script(0, 0))}
			p.Outputs = make([]psbt.POutput, 1)
		})
		w.fails(1, "absurd.*--allow-high-fee", "broadcast", burnt, w.connect())
		require.NotContains(t, w.ok("psbt", "show", burnt).stdout, "ready for")

		stolen := inHex(func(p *psbt.Packet) { p.UnsignedTx.TxOut[change].PkScript = w.shop.Script(0, 7) })
		w.fails(1, "nothing was sent: this differs from draft "+draft.Draft, "broadcast", "--strict", stolen, w.connect())
		require.Len(t, ask[[]spvnode.Transaction](w, "history"), 1)
		sent := ask[struct{ Warnings []string }](w, "broadcast", stolen, w.connect())
		require.Regexp(t, "differs from draft .* to "+w.shop.Address(0, 7), sent.Warnings)
	})
}

func TestCancellingAndLabelsThatSurviveABump(t *testing.T) {
	withEachNode(t, func(w *world, sign sign) {
		t := w.t
		keys := w.fund("default", signer.WPKH, 1e6, 2e6)
		w.sync()
		send := func(args ...string) string { return w.send(w.signed(w.draft(args...), keys, sign)...).TxID() }
		rent := send("spend", w.shop.Address(0, 0), "500000sat", "--fee-rate=2", "--label=Rent")
		rent = send("bump", rent, "--fee-rate=4")

		mistake := send("spend", w.shop.Address(0, 1), "500000sat", "--fee-rate=20")
		w.fails(1, "26.63 sat/vB or more", "bump", "--cancel", mistake, "--fee-rate=22")
		w.fails(2, "goes with neither", "bump", "--cancel", "--child", mistake)
		send("bump", "--cancel", mistake, "--fee-rate=26.63")

		w.minePool()
		require.EqualValues(t, 500_000, w.Truth(w.shop.Scripts()...).Balance)
		require.EqualValues(t, 2_500_000-4*141-2930, w.requireExact("default", keys).Balance)
		labels := make(map[string]string)
		for _, entry := range ask[[]spvnode.Transaction](w, "history") {
			if entry.Height != nil && entry.Label != "" {
				labels[entry.TxID] = entry.Label
			}
		}
		require.Equal(t, map[string]string{rent: "Rent"}, labels)
	})
}

func TestAReplacementThatPeersRefuseLeavesTheOriginal(t *testing.T) {
	withEachNode(t, func(w *world, sign sign) {
		t := w.t
		keys := w.fund("default", signer.WPKH, 1e6)
		recipient := signer.New(t, signer.WPKH, 1)
		w.sync()
		original := w.send(w.signed(w.draft("spend", recipient.Address(0, 0), "500000sat", "--fee-rate=2"), keys, sign)...)

		// The recipient spends it on, at a high fee that the wallet never sees.
		paid := slices.IndexFunc(original.TxOut, func(out *wire.TxOut) bool { return out.Value == 500_000 })
		theirs := &world{Chain: w.Chain, t: t, dir: t.TempDir(), nodes: w.nodes, shop: w.shop}
		theirs.ok("watch", "add", recipient.Descriptor())
		theirs.ok("sync", w.connect())
		coin := fmt.Sprintf("%s:%d", original.TxID(), paid)
		theirs.send(theirs.signed(theirs.draft("spend", w.shop.Address(0, 0), "all", "--coin", coin, "--fee-rate=50"),
			recipient, sign)...)

		refused := w.run("broadcast", w.signed(w.draft("bump", original.TxID(), "--fee-rate=5"), keys, sign)[0], w.connect(),
			"--timeout=2m")
		require.Equal(t, 1, refused.code, refused.stderr)
		require.Regexp(t, original.TxID()+" stands.*higher fee rate", refused.stderr)
	})
}

// coreAccepts has Bitcoin Core sign a draft, and tells whether its mempool takes that.
func (w *world) coreAccepts(core *testnet.Bitcoind, keys *signer.Wallet, file []byte) (verdict string) {
	var final struct{ Hex string }
	require.NoError(w.t, core.Call(w.t.Context(), &final, "finalizepsbt", keys.Core(core, file, 0)))
	var verdicts []struct {
		Reason string `json:"reject-reason"`
	}
	require.NoError(w.t, core.Call(w.t.Context(), &verdicts, "testmempoolaccept", []string{final.Hex}))
	return cmp.Or(verdicts[0].Reason, "accepted")
}

func TestCoreTakesWhatIsBuiltOnVersion3(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	core := w.addCore()
	keys := w.fund("default", signer.WPKH, 1e6, 500_000)
	w.daemon()
	w.sync()
	spend := func(index uint32, amount string) []string {
		return []string{"spend", w.shop.Address(0, index), amount, "--fee-rate=2"}
	}
	first := w.draft(spend(0, "600000sat")...)
	first.PSBT = keys.Edit(first.PSBT, func(p *psbt.Packet) { p.UnsignedTx.Version = 3 })
	w.send(w.signed(first, keys, byCore(core))...)
	w.send(w.signed(w.draft(spend(1, "200000sat")...), keys, byCore(core))...)

	w.fails(1, "not enough money.*version 3", spend(2, "600000sat")...)
	require.Equal(t, "accepted", w.coreAccepts(core, keys, w.draft(append(spend(2, "all"), "--dry-run")...).PSBT))
	child := w.draft(spend(2, "350000sat")...)
	asVersion2 := keys.Edit(child.PSBT, func(p *psbt.Packet) { p.UnsignedTx.Version = 2 })
	require.Equal(t, "TRUC-violation", w.coreAccepts(core, keys, asVersion2))
	w.send(w.signed(child, keys, byCore(core))...)
	w.fails(1, "can take no child", spend(3, "320000sat")...)
}

func TestCoreSeesTheRateForThePackageAndRatesBelowOne(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	core := w.addCore()
	keys := w.fund("default", signer.WPKH, 1e8)
	w.daemon()
	w.sync()
	args := []string{"spend", "--fee-rate=0.2"}
	for i := range uint32(30) {
		args = append(args, w.shop.Address(0, i), "1000sat")
	}
	parent := w.draft(args...)
	require.EqualValues(t, 208, *parent.Fee)
	w.send(w.signed(parent, keys, byCore(core))...)

	child := w.send(w.signed(w.draft("spend", w.shop.Address(1, 0), "0.01btc", "--fee-rate=50"), keys, byCore(core))...)
	var entry struct {
		AncestorSize float64
		Fees         struct{ Ancestor float64 }
	}
	require.NoError(t, core.Call(t.Context(), &entry, "getmempoolentry", child.TxID()))
	require.InDelta(t, 50.24, 1e8*entry.Fees.Ancestor/entry.AncestorSize, 0.25)
}

func TestADraftThatAnotherProgramSendsGetsItsLabel(t *testing.T) {
	t.Parallel()
	w := newWorld(t).withBtcd()
	keys := w.fund("default", signer.PKH, 1e6) // whose ID changes when it is signed
	w.sync()
	draft := w.draft("spend", w.shop.Address(0, 0), "5000sat", "--fee-rate=2", "--label=Tip")
	signed := ask[spvnode.SignedTx](w, "psbt", "finalize", w.signed(draft, keys, inProcess)[0])
	require.Len(t, ask[[]spvnode.Draft](w, "drafts"), 1)

	var tx wire.MsgTx
	require.NoError(t, tx.Deserialize(hex.NewDecoder(bytes.NewBufferString(signed.Hex))))
	w.Mine(&tx)
	w.feed()
	w.sync()
	entry := ask[[]spvnode.Transaction](w, "history")[1]
	require.Equal(t, []string{signed.TxID, "Tip"}, []string{entry.TxID, entry.Label})
	require.Empty(t, ask[[]spvnode.Draft](w, "drafts"))
}
