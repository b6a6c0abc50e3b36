package spending

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/signer"
)

// withAndWithoutDaemon runs a test on a synced wallet of two coins.
func withAndWithoutDaemon(t *testing.T, test func(*world, *signer.Wallet)) {
	t.Parallel()
	for _, daemon := range []bool{false, true} {
		t.Run(fmt.Sprint("daemon=", daemon), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).withBtcd()
			keys := w.fund("savings", signer.WPKH, 1_000_000, 2_000_000)
			w.fails(1, `wallet "savings" is not synced`, "spend", w.shop.Address(0, 0), "1000sat", "--fee-rate=1")
			if daemon {
				w.daemon()
			}
			w.sync()
			test(w, keys)
		})
	}
}

func TestMistakesChangeNothing(t *testing.T) {
	withAndWithoutDaemon(t, func(w *world, keys *signer.Wallet) {
		t := w.t
		shop := w.shop.Address(0, 0)
		out := filepath.Join(w.t.TempDir(), "out.psbt")
		coins := ask[[]spvnode.UTXO](w, "utxos")
		history := w.ok("history").stdout
		frozen := coins[1].TxID + ":1"
		w.ok("labels", "import", w.file(`{"type": "output", "ref": "`+frozen+`", "spendable": false}`))
		spend := func(code int, want string, args ...string) {
			t.Helper()
			w.fails(code, want, append([]string{"spend", "--fee-rate=2", "--out", out}, args...)...)
		}
		spend(1, "another network", "bc1qw508d6qejxtdg4y5r3zarvary0c5xw7kv8f3t4", "1000sat")
		spend(1, "change address: .* another network", shop, "1000sat", "--change-address=1A1zP1eP5QGefi2DMPTfTL5SLmv7DivfNa")
		spend(2, "needs a unit", shop, "1000")
		spend(2, "missing argument AMOUNT", shop)
		spend(1, "needs an amount", "bitcoin:"+shop)
		spend(1, "dust", shop, "293sat")
		spend(1, `0\.01000000 BTC .* spendable.* 0\.02000000 BTC in 1 coin is marked unspendable`, shop, "0.015btc")
		spend(1, frozen+" is marked unspendable", shop, "all", "--coin", frozen)
		spend(1, "TXID:INDEX", shop, "all", "--coin", coins[0].TxID+":x")
		spend(1, "TXID:INDEX", shop, "all", "--coin=")
		spend(1, "absurd", shop, "1000sat", "--fee-rate=2000")
		spend(2, "absurd", shop, "1000sat", "--fee-rate=20000")
		spend(2, "below 0.1 sat/vB", shop, "1000sat", "--fee-rate=0")
		spend(1, "no wallet named", shop, "1000sat", "--wallet=other")
		spend(2, "exists and is not a PSBT", shop, "1000sat", "--out", "commands_test.go")
		w.fails(1, "already confirmed", "bump", coins[0].TxID, "--fee-rate=9")
		w.fails(1, "no transaction", "bump", strings.Repeat("ab", 32), "--fee-rate=9")
		require.NoFileExists(t, out)

		draft := w.draft("spend", shop, "100000sat", "--fee-rate=2")
		require.Empty(t, draft.Warnings, "no refused draft was remembered")
		signed := keys.Sign(draft.PSBT, 0)
		tampered := func(edit func(*psbt.Packet)) string { return w.file(string(keys.Edit(signed, edit))) }
		lie := tampered(func(p *psbt.Packet) { p.Inputs[0].WitnessUtxo.Value = 100_500 })
		w.fails(1, "but the ledger has 1,000,000 sat", "psbt", "show", lie)
		w.fails(1, "but the ledger has 1,000,000 sat", "broadcast", lie, w.connect())
		w.fails(1, "does not sign this transaction", "broadcast",
			tampered(func(p *psbt.Packet) { p.UnsignedTx.TxOut[0].Value-- }), w.connect())
		w.fails(1, "not fully signed", "broadcast", base64.StdEncoding.EncodeToString(draft.PSBT), w.connect())
		w.fails(1, "cut short", "broadcast", base64.StdEncoding.EncodeToString(signed)[:301], w.connect())
		w.fails(1, "damaged", "broadcast",
			base64.StdEncoding.EncodeToString(signed)[:8]+strings.Repeat("A", 44)) // the shape of a private key
		require.Equal(t, history, w.ok("history").stdout)
		mempool, err := w.nodes[0].Mempool(t.Context())
		require.NoError(t, err)
		require.Empty(t, mempool)
	})
}

func TestSpendingToSeveralRecipients(t *testing.T) {
	withAndWithoutDaemon(t, func(w *world, keys *signer.Wallet) {
		t := w.t
		out := filepath.Join(w.t.TempDir(), "pay.psbt")
		args := []string{
			"spend", "--fee-rate=3", "bitcoin:" + w.shop.Address(0, 0) + "?amount=0.02&label=Rent%1b[2J",
			w.shop.Address(0, 1), "5000sat", "bitcoin:" + w.shop.Address(0, 2), "0.0001btc",
		}
		printed := w.ok(args...)
		require.Regexp(t, `^cHNidP8\S+\n$`, printed.stdout)
		for _, line := range []string{
			`Pays +0.02000000 BTC  to ` + w.shop.Address(0, 0) + ` "Rent\\x1b\[2J"`,
			`Pays +0.00005000 BTC  to ` + w.shop.Address(0, 1),
			`Change +0.00984187 BTC  to ` + keys.Address(1, 0), `Fee +0.00000813 BTC  813 sat for 271 vB, at 3.00 sat/vB`,
		} {
			require.Regexp(t, line, printed.stderr)
			require.Regexp(t, strings.Split(line, ` "`)[0], w.ok("psbt", "show", printed.stdout).stdout)
		}
		require.Contains(t, w.ok(append(args, "--out", out)...).stderr, "spends the same coin")

		file, err := os.ReadFile(out)
		require.NoError(t, err)
		w.send(w.file(string(keys.Sign(file, 0))))
		sweep := w.draft("spend", w.shop.Address(0, 3), "all", "--fee-rate=1")
		w.send(w.signed(sweep, keys, inProcess)...)
		w.minePool()
		require.Zero(t, w.requireExact("savings", keys).Balance)
		require.EqualValues(t, 3_000_000-813-110, w.Truth(w.shop.Scripts()...).Balance)
	})
}

func TestAPSBTIsReadHoweverItWasSaved(t *testing.T) {
	t.Parallel()
	w := newWorld(t).withBtcd()
	keys := w.fund("default", signer.TR, 1_000_000)
	w.sync()
	signed := keys.Sign(w.draft("spend", w.shop.Address(0, 0), "1000sat", "--fee-rate=1").PSBT, 0)
	want := w.ok("psbt", "show", w.file(string(signed))).stdout
	text := base64.StdEncoding.EncodeToString(signed)
	require.Contains(t, want, "fully signed")

	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text + "\r\n")
	require.NoError(t, err)
	wrapped := regexp.MustCompile(`.{64}`).ReplaceAllString(text, "$0\r\n")
	for _, arg := range []string{
		text, strings.TrimRight(text, "="), hex.EncodeToString(signed),
		w.file(`{"psbt": "` + text + `", "complete": false}`), w.file(utf16), w.file("\ufeff" + wrapped),
		w.file(`"` + text + `"` + "\n"), w.file(hex.EncodeToString(signed) + "\n"),
	} {
		require.Equal(t, want, w.ok("psbt", "show", arg).stdout)
	}
}

func TestOneOfSeveralWalletsMustBeNamed(t *testing.T) {
	t.Parallel()
	w := newWorld(t).withBtcd()
	w.fund("hot", signer.WPKH, 1_000_000)
	cold := w.fund("cold", signer.TR, 2_000_000)
	w.sync()
	w.fails(1, `several wallets \(cold, hot\)`, "spend", w.shop.Address(0, 0), "all", "--fee-rate=1")
	w.fails(1, "not enough money", "spend", w.shop.Address(0, 0), "0.025btc", "--fee-rate=1", "--wallet=cold")
	tx := w.send(w.signed(w.draft("spend", w.shop.Address(0, 0), "0.01btc", "--fee-rate=1", "--wallet=cold"), cold, inProcess)...)
	require.Equal(t, "cold", w.draft("bump", tx.TxID(), "--fee-rate=5").Inputs[0].Wallet)
}
