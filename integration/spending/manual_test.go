package spending

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/clients"
	"github.com/spvnode/spvnode/internal/testkit/signer"
)

// TestTheManual runs the shell blocks of docs/spending.md, in order, with the built
// command and a real Electrum.
func TestTheManual(t *testing.T) {
	if testing.Short() {
		t.Skip("builds the command")
	}
	t.Parallel()
	clients.Electrum(t)
	page, err := os.ReadFile("../../docs/spending.md")
	require.NoError(t, err)
	script := `set -eu; electrum() { command electrum --regtest --dir "$PWD/electrum" "$@"; }` + "\n"
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllSubmatch(page, -1) {
		script += string(block[1])
	}

	w := newWorld(t)
	home := t.TempDir()
	single, vault := signer.New(t, signer.WPKH, 0), signer.New(t, signer.WSHMulti, 0)
	funding := w.PayMany(wire.NewTxOut(1_000_000, single.Script(0, 0)), wire.NewTxOut(130, single.Script(0, 1)),
		wire.NewTxOut(5_000_000, vault.Script(0, 0)))
	w.MineClaiming(300, funding)
	w.withBtcd()
	for name, wallet := range map[string][]byte{
		"electrum/regtest/wallets/default_wallet": single.ElectrumWallet(0),
		"alice": vault.ElectrumWallet(0),
		"carol": vault.ElectrumWallet(2),
	} {
		require.NoError(t, os.MkdirAll(filepath.Dir(filepath.Join(home, name)), 0o700))
		require.NoError(t, os.WriteFile(filepath.Join(home, name), wallet, 0o600))
	}
	out, err := exec.CommandContext(t.Context(), "go", "build", "-o", home, "../../cmd/spvnode").CombinedOutput()
	require.NoError(t, err, "%s", out)

	shell := exec.CommandContext(t.Context(), "sh", "-c", script)
	shell.Dir = home
	shell.Env = append(os.Environ(),
		"PATH="+home+string(os.PathListSeparator)+os.Getenv("PATH"),
		"SPVNODE_NETWORK=regtest", "SPVNODE_DATADIR="+w.dir, "SPVNODE_CONNECT="+w.nodes[0].Addr(),
		"DESCRIPTOR="+single.Descriptor(), "MULTISIG="+vault.Descriptor(), "ADDRESS="+w.shop.Address(0, 0),
		"COIN="+funding.TxID()+":1")
	out, err = shell.CombinedOutput()
	require.NoError(t, err, "%s", out)
	for _, want := range []string{
		"fully signed", "is missing 1 signature", "replaces the pending transaction", "The rate is estimated from 1 block",
		"cancels the payment", "Invoice 17", "Dropped",
	} {
		require.Contains(t, string(out), want)
	}
	require.EqualValues(t, 1410, *ask[spvnode.PSBT](w, "psbt", "show", filepath.Join(home, "faster.psbt")).Fee)
	w.fails(1, "marked unspendable", "spend", w.shop.Address(0, 0), "all", "--fee-rate=1", "--coin", funding.TxID()+":1")

	w.minePool()
	require.Zero(t, w.requireExact("vault", vault).Balance)
	require.EqualValues(t, 1_000_130-100_000-282, w.requireExact("default", single).Balance)
}
