package signer

import (
	"bytes"
	_ "embed"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/clients"
	"github.com/spvnode/spvnode/testnet"
)

// Each signer in this file returns the text that its program gave: a PSBT in
// base64, or a finished transaction in hex.

// electrumVersions are the private and public versions of extended keys, by which
// Electrum knows the script type (SLIP132).
var electrumVersions = map[Kind][2]uint32{
	PKH: {0x04358394, 0x043587cf}, SHWPKH: {0x044a4e28, 0x044a5262}, WPKH: {0x045f18bc, 0x045f1cf6},
	SHMulti: {0x04358394, 0x043587cf}, SHWSHMulti: {0x024285b5, 0x024289ef}, WSHMulti: {0x02575048, 0x02575483},
}

// ElectrumWallet returns a cosigner's wallet file.
func (w *Wallet) ElectrumWallet(cosigner int) []byte {
	spell := func(key *hdkeychain.ExtendedKey, version uint32) string {
		key, err := key.CloneWithVersion(binary.BigEndian.AppendUint32(nil, version))
		require.NoError(w.t, err)
		return key.String()
	}
	keystore := func(i int) string {
		versions := electrumVersions[w.Kind]
		private := "null"
		if i == cosigner {
			private = fmt.Sprintf("%q", spell(w.account[i], versions[0]))
		}
		return fmt.Sprintf(`{"type": "bip32", "xpub": %q, "xprv": %s, "root_fingerprint": %q, "derivation": "m%s"}`,
			spell(w.public(w.account[i]), versions[1]), private, w.Fingerprint(i), accountPath)
	}
	const head = `{"seed_version": 20, "use_encryption": false, `
	if len(w.Kind.Quorum()) == 1 {
		return fmt.Appendf(nil, head+`"wallet_type": "standard", "keystore": %s}`, keystore(0))
	}
	return fmt.Appendf(nil, head+`"wallet_type": "2of3", "x1/": %s, "x2/": %s, "x3/": %s}`,
		keystore(cosigner), keystore((cosigner+1)%3), keystore((cosigner+2)%3))
}

// Electrum has an offline Electrum sign, or skips the test.
func (w *Wallet) Electrum(file []byte, cosigner int) string {
	program := clients.Electrum(w.t)
	dir := w.t.TempDir()
	wallet := filepath.Join(dir, "wallet")
	require.NoError(w.t, os.WriteFile(wallet, w.ElectrumWallet(cosigner), 0o600))
	args := []string{"--regtest", "--offline", "--dir", dir, "--wallet", wallet, "signtransaction", "-"}
	return w.run(exec.CommandContext(w.t.Context(), program, args...), file)
}

//go:embed sign.js
var signScript []byte

// BitcoinJS has @bitcoinerlab/descriptors sign, or skips the test.
func (w *Wallet) BitcoinJS(file []byte, cosigner int) string {
	script := filepath.Join(w.t.TempDir(), "sign.js")
	require.NoError(w.t, os.WriteFile(script, signScript, 0o600))
	return w.run(clients.Node(w.t, script, w.masters[cosigner].String()), file)
}

func (w *Wallet) run(cmd *exec.Cmd, file []byte) string {
	var stderr bytes.Buffer
	cmd.Stdin = strings.NewReader(base64.StdEncoding.EncodeToString(file))
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	require.NoError(w.t, err, "%s%s", out, &stderr)
	return string(out)
}

// Core has Bitcoin Core sign, and finalise if it can.
func (w *Wallet) Core(node *testnet.Bitcoind, file []byte, cosigner int) string {
	var signed struct{ PSBT string }
	// Core would derive 1,000 addresses of each.
	type ranged struct {
		Descriptor string `json:"desc"`
		LastIndex  int    `json:"range"`
	}
	descriptors := []ranged{
		{Descriptor: w.spell("0", cosigner), LastIndex: 20},
		{Descriptor: w.spell("1", cosigner), LastIndex: 20},
	}
	require.NoError(w.t, node.Call(w.t.Context(), &signed, "descriptorprocesspsbt", file, descriptors))
	return signed.PSBT
}
