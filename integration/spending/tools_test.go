package spending

import (
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/signer"
)

func TestDryRunsAndDrafts(t *testing.T) {
	withAndWithoutDaemon(t, func(w *world, _ *signer.Wallet) {
		t := w.t
		pay := []string{"spend", w.shop.Address(0, 0), "0.001", "btc", "--fee-rate=2", "--label=Rent"}
		dry := w.draft(append(pay, "--dry-run")...)
		require.Empty(t, dry.Draft)
		require.Empty(t, ask[[]spvnode.Draft](w, "drafts"))

		kept := w.draft(pay...)
		require.Equal(t, dry.Inputs, kept.Inputs)
		require.Regexp(t, kept.Draft+` .* savings +0.00100000 +0.00000282 +1 +`+w.shop.Address(0, 0)+` +Rent`,
			w.ok("drafts").stdout)
		require.Regexp(t, "draft "+kept.Draft+".* paid twice", w.draft(append(pay, "--dry-run")...).Warnings)

		w.fails(1, "no draft", "drafts", "drop", kept.Draft, "00000000")
		w.fails(1, "no wallet named", "drafts", "--wallet=other")
		w.ok("drafts", "drop", kept.Draft)
		require.Empty(t, w.draft(append(pay, "--dry-run")...).Warnings)
		require.Empty(t, w.ok("labels", "export").stdout)
	})
}

func TestFreezingIsKeptInTheLabels(t *testing.T) {
	withAndWithoutDaemon(t, func(w *world, keys *signer.Wallet) {
		t := w.t
		frozen := func() []bool {
			coins := ask[[]spvnode.UTXO](w, "utxos")
			return []bool{coins[0].Frozen, coins[1].Frozen}
		}
		coin := ask[[]spvnode.UTXO](w, "utxos")[0].TxID + ":0"
		w.fails(1, "no wallet watches", "freeze", coin, w.shop.Address(0, 0))
		require.Equal(t, []bool{false, false}, frozen())

		w.ok("freeze", coin, keys.Address(0, 1))
		require.Contains(t, w.ok("utxos").stdout, "frozen")
		w.fails(1, "2 coins is marked unspendable", "spend", w.shop.Address(0, 0), "all", "--fee-rate=1")
		exported := w.ok("labels", "export").stdout
		w.ok("unfreeze", keys.Address(0, 1))
		require.Equal(t, []bool{true, false}, frozen())
		w.ok("unfreeze", coin)
		require.Equal(t, []bool{false, false}, frozen())
		w.ok("labels", "import", w.file(exported))
		require.Equal(t, []bool{true, true}, frozen())
	})
}

func TestRecipientsFromAFile(t *testing.T) {
	withAndWithoutDaemon(t, func(w *world, keys *signer.Wallet) {
		t := w.t
		good := fmt.Sprintf("\ufeffAddress,Amount (sat),Label\r\n%s,5000,Zoë\r\n%s,7000,Bob\r\n",
			w.shop.Address(0, 0), w.shop.Address(0, 1))
		w.fails(1, "line 4: .*mistyped.*; line 5: .*dust", "spend", "--fee-rate=2", "--from-file",
			w.file(good+w.shop.Address(0, 2)+"q,5000\r\n"+w.shop.Address(0, 3)+",5\r\n"))
		w.fails(2, "not both", "spend", "--from-file", w.file(good), w.shop.Address(0, 0), "1000sat")
		require.Empty(t, ask[[]spvnode.Draft](w, "drafts"))

		draft := w.draft("spend", "--fee-rate=2", "--from-file", w.file(good))
		tx := w.send(w.signed(draft, keys, inProcess)...)
		for amount, name := range map[int64]string{5000: "Zoë", 7000: "Bob"} {
			vout := slices.IndexFunc(draft.Outputs, func(out spvnode.PSBTOutput) bool { return out.Value == amount })
			require.Contains(t, w.ok("labels", "export").stdout, fmt.Sprintf(`"ref":"%s:%d","label":%q`, tx.TxID(), vout, name))
		}
	})
}

func TestCombiningAndFinalisingSendNothing(t *testing.T) {
	withAndWithoutDaemon(t, func(w *world, _ *signer.Wallet) {
		t := w.t
		keys := w.fund("vault", signer.WSHMulti, 1e6)
		w.sync()
		pay := []string{"spend", "--wallet=vault", w.shop.Address(0, 0), "5000sat", "--fee-rate=2"}
		copies := w.signed(w.draft(pay...), keys, inProcess)
		w.fails(2, "holds signatures", append(pay, "--out", copies[0])...)
		w.fails(2, "holds signatures", "psbt", "combine", copies[0], "--out", copies[1])
		w.fails(1, "lacks 1 signature", "psbt", "finalize", copies[0])

		require.Contains(t, w.ok("psbt", "combine", copies[0], copies[1], "--out", copies[1]).stdout, "fully signed")
		finished := w.ok("psbt", "finalize", copies[1]).stdout
		require.Regexp(t, `^[0-9a-f]+\n$`, finished)
		require.Len(t, ask[[]spvnode.Transaction](w, "history", "--wallet=vault"), 1)
		w.send(w.file(finished))
	})
}

func TestAPSBTGoesOutAndComesBackAsQRCodes(t *testing.T) {
	t.Parallel()
	w := newWorld(t).withBtcd()
	keys := w.fund("default", signer.WPKH, 1e6)
	w.sync()
	out := filepath.Join(t.TempDir(), "pay.psbt")
	shown := w.ok("spend", w.shop.Address(0, 0), "5000sat", "--fee-rate=2", "--qr", "--out", out).stdout
	require.Regexp(t, `▀\nUR:CRYPTO-PSBT/1-\d+/[A-Z]+\n`, shown)
	unsigned, err := os.ReadFile(out)
	require.NoError(t, err)
	require.Equal(t, w.ok("psbt", "show", out).stdout, w.ok("psbt", "show", w.file(shown)).stdout)

	frames := ask[struct{ UR []string }](w, "psbt", "combine", "--qr", w.file(string(keys.Sign(unsigned, 0)))).UR
	slices.Reverse(frames)
	w.fails(1, "lacks at least 1 of its parts", append([]string{"broadcast"}, frames[1:]...)...)
	w.fails(1, "line 2: the code is damaged", "broadcast", w.file(frames[0]+"\n"+frames[1]+"AE"))
	require.True(t, ask[spvnode.PSBT](w, append([]string{"psbt", "show"}, frames...)...).Complete)
	w.send(w.file("QR-Code:" + strings.Join(append(frames, frames[0]), "\r\nQR-Code:")))
}

func TestTheDaemonTakesTheLargestDraft(t *testing.T) {
	t.Parallel()
	w := newWorld(t).withBtcd()
	keys := w.fund("default", signer.WPKH, 1e6)
	w.daemon()
	w.sync()
	signed := keys.Sign(w.draft("spend", w.shop.Address(0, 0), "5000sat", "--fee-rate=2").PSBT, 0)
	large := keys.Edit(signed, func(p *psbt.Packet) {
		for i := range byte(4) {
			p.Inputs[0].Unknowns = append(p.Inputs[0].Unknowns,
				&psbt.Unknown{Key: []byte{0xfc, i}, Value: make([]byte, 4_000_000)})
		}
	})
	w.send(w.file(string(large)))
}

func TestCoresPSBTsOfVersion2AreRead(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	core := w.addCore()
	keys := w.fund("default", signer.WSHMulti, 1e6)
	w.sync()
	type input struct {
		TxID string `json:"txid"`
		Vout uint32 `json:"vout"`
	}
	coin := ask[[]spvnode.UTXO](w, "utxos")[0]
	var created string
	outputs := map[string]float64{w.shop.Address(0, 0): 0.00999}
	require.NoError(t, core.Call(t.Context(), &created, "createpsbt", []input{{TxID: coin.TxID, Vout: coin.Vout}}, outputs, 7))
	file, err := base64.StdEncoding.DecodeString(created)
	require.NoError(t, err)
	if !strings.Contains(string(file), "\x01\xfb\x04\x02\x00\x00\x00") {
		t.Skip("this Bitcoin Core writes version 0")
	}
	require.EqualValues(t, 1000, *w.draft("psbt", "show", created).Fee)

	// One cosigner returns version 2, and the other signs what that is turned into.
	first := keys.Core(core, file, 0)
	second := keys.Sign(w.draft("psbt", "combine", first).PSBT, 2)
	require.EqualValues(t, 7, w.send(w.file(`{"psbt": "`+first+`", "complete": false}`), w.file(string(second))).LockTime)
}

func TestLianaSpendsByBothPaths(t *testing.T) {
	withEachNode(t, func(w *world, sign sign) {
		t := w.t
		kinds := map[string]signer.Kind{
			"wsh": "wsh(or_d(pk(@0),and_v(v:pkh(@1),older(5))))",
			"tr":  "tr(@0,and_v(v:pk(@1),older(5)))",
		}
		wallets := make(map[string]*signer.Wallet)
		for name, kind := range kinds {
			wallets[name] = w.fund(name, kind, 1e6, 2e6)
		}
		w.daemon()
		w.sync()
		const owner, heir = 0, 1
		sweep := func(name string) []string {
			return []string{"spend", "--wallet", name, w.shop.Address(0, 1), "all", "--fee-rate=2", "--timelock=5"}
		}
		for name, keys := range wallets {
			plain := w.draft("spend", "--wallet", name, w.shop.Address(0, 0), "500000sat", "--fee-rate=2")
			w.fails(1, "lacks 1 signature, of "+keys.Fingerprint(owner), "broadcast", w.file(sign(keys, plain.PSBT, heir)))
			w.requireRate(2, plain, w.send(w.file(sign(keys, plain.PSBT, owner))))
			w.fails(1, `0.02000000 BTC in 1 coin is time-locked for \d blocks more`, sweep(name)...)
		}

		w.minePool()
		w.Mine()
		w.Mine()
		w.Mine()
		w.feed()
		w.sync()
		for name, keys := range wallets {
			recovery := w.draft(sweep(name)...)
			require.Regexp(t, "not everything is spent.* time-locked", recovery.Warnings, "the change is younger")
			w.requireRate(2, recovery, w.send(w.file(sign(keys, recovery.PSBT, heir))))
		}
		w.minePool()
		for name, keys := range wallets {
			require.Len(t, w.requireExact(name, keys).Coins, 1)
		}
	})
}
