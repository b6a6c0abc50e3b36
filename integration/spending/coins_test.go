package spending

import (
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/signer"
)

func TestBumpingAChildLeavesSavingsAlone(t *testing.T) {
	withEachNode(t, func(w *world, sign sign) {
		t := w.t
		keys := w.fund("default", signer.WPKH, 90e6)
		others := slices.Repeat([]*wire.TxOut{wire.NewTxOut(1000, w.shop.Script(0, 0))}, 100)
		parent := w.PayMany(append(others, wire.NewTxOut(300_000, keys.Script(0, 1)))...)
		require.NoError(t, w.Broadcast(parent))
		w.feed()
		w.ok("sync", w.connect())
		child := w.send(w.signed(w.draft("bump", parent.TxID(), "--fee-rate=10"), keys, sign)...)

		w.fails(1, "300,000 sat cannot pay the fee", "bump", child.TxID(), "--fee-rate=300")
		w.fails(1, "looks absurd", "bump", child.TxID(), "--fee-rate=60")
		w.send(w.signed(w.draft("bump", child.TxID(), "--fee-rate=20"), keys, sign)...)
		w.minePool()
		require.EqualValues(t, 90e6, w.Truth(keys.Script(0, 0)).Balance)
		require.Zero(t, w.Truth(keys.Script(0, 1)).Balance, "the child is mined")
	})
}

func TestUnsentDraftsKeepChangeWithinElectrumsGap(t *testing.T) {
	const electrumsGap = 10
	withEachNode(t, func(w *world, sign sign) {
		t := w.t
		keys := w.fund("default", signer.WPKH, slices.Repeat([]int64{1e6}, electrumsGap+1)...)
		w.daemon()
		w.sync()
		var visible [][]byte
		for index := range uint32(electrumsGap) {
			w.ok("spend", w.shop.Address(0, index), "100000sat", "--fee-rate=2")
			visible = append(visible, keys.Script(1, index))
		}
		last := w.draft("spend", w.shop.Address(1, 0), "100000sat", "--fee-rate=2")
		w.send(w.signed(last, keys, sign)...)
		_, err := w.nodes[0].MineMempool(t.Context(), w.Chain)
		require.NoError(t, err)
		require.Equal(t, 900_000-*last.Fee, w.Truth(visible...).Balance)
	})
}

func TestTwoOwnersAreMergedOnlyIfNeededAndWithAWarning(t *testing.T) {
	withEachNode(t, func(w *world, sign sign) {
		t := w.t
		alice, bob := signer.New(t, signer.WPKH, 0), signer.New(t, signer.WPKH, 1)
		w.ok("watch", "add", alice.Descriptor(), bob.Descriptor())
		w.Mine(w.PayMany(
			wire.NewTxOut(30e6, alice.Script(0, 0)),
			wire.NewTxOut(30e6, alice.Script(0, 1)),
			wire.NewTxOut(50e6, bob.Script(0, 0)),
		))
		w.feed()
		w.sync()
		pay := func(amount string) []string { return []string{"spend", w.shop.Address(0, 0), amount, "--fee-rate=2"} }
		require.Regexp(t, "merges the coins of 2 accounts", w.draft(append(pay("0.61btc"), "--dry-run")...).Warnings)

		hers := w.draft(pay("0.55btc")...)
		require.Empty(t, hers.Warnings)
		w.send(w.signed(hers, alice, sign)...)
		w.minePool()
		require.Equal(t, 5e6-*hers.Fee, w.Truth(alice.Script(1, 0)).Balance)
		require.EqualValues(t, 50e6, w.Truth(bob.Script(0, 0)).Balance)
	})
}

func TestALowRateSweepsNoDust(t *testing.T) {
	withEachNode(t, func(w *world, sign sign) {
		t := w.t
		keys := w.fund("default", signer.WPKH, 2e8)
		w.Mine(w.PayMany(slices.Repeat([]*wire.TxOut{wire.NewTxOut(1000, keys.Script(0, 1))}, 200)...))
		w.feed()
		w.sync()
		draft := w.draft("spend", w.shop.Address(0, 0), "1btc", "--fee-rate=5")
		require.Len(t, w.send(w.signed(draft, keys, sign)...).TxIn, 1)
		require.EqualValues(t, 5*141, *draft.Fee)
	})
}

func TestARefusedPaymentThatIsMadeAgainIsPaidOnce(t *testing.T) {
	t.Parallel()
	w := newWorld(t).withBtcd()
	keys := w.fund("default", signer.WPKH, 1e8, 1e8)
	w.sync()
	pay := func(rate string) []string {
		return []string{"spend", w.shop.Address(0, 0), "0.5btc", "--fee-rate", rate}
	}
	first := w.draft(pay("2")...)
	// Such a version is valid in a block, but nodes do not relay it.
	first.PSBT = keys.Edit(first.PSBT, func(p *psbt.Packet) { p.UnsignedTx.Version = 9 })
	refused := w.broadcast(w.signed(first, keys, inProcess))
	require.Equal(t, 1, refused.code)
	require.Contains(t, refused.stderr, "`spvnode bump --cancel` it")
	w.ok("drafts", "drop", first.Draft)

	again := w.draft(pay("3")...)
	require.Equal(t, first.Inputs, again.Inputs)
	require.Regexp(t, "retry of transaction "+strings.TrimSpace(refused.stdout), again.Warnings)
	w.send(append([]string{"--strict"}, w.signed(again, keys, inProcess)...)...)
	w.minePool()
	require.EqualValues(t, 50e6, w.Truth(w.shop.Script(0, 0)).Balance)
}
