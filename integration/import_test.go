package integration

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
	"github.com/spvnode/spvnode/walletfile"
)

// A vault is a wallet like Liana's: one key spends, or an heir's after two
// blocks. Its scripts are built here by hand, to be independent of the product.
type vault struct {
	owner, heir *hdkeychain.ExtendedKey
	scripts     [][]byte
}

func newVault() *vault {
	master := func(seed byte) *hdkeychain.ExtendedKey {
		return world.Must(hdkeychain.NewMaster(bytes.Repeat([]byte{seed}, 32), &chaincfg.RegressionNetParams))
	}
	return &vault{owner: master(1), heir: master(2)}
}

func (v *vault) descriptor() string {
	return fmt.Sprintf("wsh(or_d(pk(%s/<0;1>/*),and_v(v:pkh(%s/<2;3>/*),older(2))))", world.Must(v.owner.Neuter()),
		world.Must(v.heir.Neuter()))
}

func (v *vault) at(branch, index uint32) (owner, heir *btcec.PrivateKey, witnessScript []byte) {
	owner = world.Must(world.Must(world.Must(v.owner.Derive(branch)).Derive(index)).ECPrivKey())
	heir = world.Must(world.Must(world.Must(v.heir.Derive(branch + 2)).Derive(index)).ECPrivKey())
	return owner, heir, world.Must(txscript.NewScriptBuilder().
		AddData(owner.PubKey().SerializeCompressed()).AddOps([]byte{txscript.OP_CHECKSIG, txscript.OP_IFDUP,
		txscript.OP_NOTIF, txscript.OP_DUP, txscript.OP_HASH160}).
		AddData(address.Hash160(heir.PubKey().SerializeCompressed())).
		AddOps([]byte{txscript.OP_EQUALVERIFY, txscript.OP_CHECKSIGVERIFY, txscript.OP_2,
			txscript.OP_CHECKSEQUENCEVERIFY, txscript.OP_ENDIF}).Script())
}

func (v *vault) script(branch, index uint32) []byte {
	_, _, witnessScript := v.at(branch, index)
	hash := sha256.Sum256(witnessScript)
	script := slices.Concat([]byte{txscript.OP_0, txscript.OP_DATA_32}, hash[:])
	v.scripts = append(v.scripts, script)
	return script
}

// spend moves the first output of a payment to the receiving index.
func (v *vault) spend(payment *wire.MsgTx, index uint32, byHeir bool, out *wire.TxOut) *wire.MsgTx {
	coin := payment.TxOut[0]
	tx := &wire.MsgTx{Version: 2, TxOut: []*wire.TxOut{out},
		TxIn: []*wire.TxIn{{PreviousOutPoint: wire.OutPoint{Hash: payment.TxHash()}, Sequence: 2}}}
	owner, heir, witnessScript := v.at(0, index)
	sign := func(key *btcec.PrivateKey) []byte {
		hashes := txscript.NewTxSigHashes(tx, txscript.NewCannedPrevOutputFetcher(coin.PkScript, coin.Value))
		return world.Must(txscript.RawTxInWitnessSignature(tx, hashes, 0, coin.Value, witnessScript,
			txscript.SigHashAll, key))
	}
	tx.TxIn[0].Witness = wire.TxWitness{sign(owner), witnessScript}
	if byHeir {
		tx.TxIn[0].Witness = wire.TxWitness{sign(heir), heir.PubKey().SerializeCompressed(), nil, witnessScript}
	}
	return tx
}

func TestImportedWalletsSync(t *testing.T) {
	t.Parallel()
	w := world.Real().WithNewWallet(testnet.P2WSHMultisig)
	w.Mined(w.SpendHalf(w.Mined(w.Payment(0)), 0))
	w.Mined(w.Payment(15))
	setup := "# Coldcard Multisig setup file\nName: Family\nPolicy: 2 of 3\nDerivation: m/48'/1'/0'/2'\nFormat: P2WSH\n\n"
	for i, key := range regexp.MustCompile(`tpub\w+`).FindAllString(w.Wallet.Descriptor(), -1) {
		setup += fmt.Sprintf("%08X: %s\n", 0xC01DCA4D+i, key)
	}

	v := newVault()
	first := w.Mined(w.Pay(v.script(0, 0), 500_000))
	later := w.Mined(w.Pay(v.script(0, 19), 300_000))
	w.Mined(w.Pay(v.script(0, 30), 86_000))
	w.Mined(v.spend(first, 0, false, wire.NewTxOut(459_000, v.script(1, 0))))
	w.Mined(v.spend(later, 19, true, wire.NewTxOut(299_000, w.Wallet.Script(0, 1))))
	server := w.Btcd(t)

	for _, node := range w.NewNodes(t) {
		for name, imported := range map[string]struct {
			text  string
			first []byte
		}{"family": {setup, w.Wallet.Script(0, 0)}, "vault": {v.descriptor(), v.script(0, 0)}} {
			file := world.Must(walletfile.Read(strings.NewReader(imported.text), w.Params(), walletfile.Options{}))
			if got, want := file.Accounts[0].FirstAddress, wallet.Address(imported.first, w.Params()); got != want {
				t.Errorf("%s starts at %s, not %s", name, got, want)
			}
			for _, e := range file.Entries {
				node.MustWatch(spvnode.WatchRequest{Wallet: name, Item: e.Item, Change: e.Change})
			}
		}
		node.Restart()
		node.SyncWith(server)
		node.ExpectWallet("family", w.WalletTruth())
		node.ExpectWallet("vault", w.Truth(v.scripts...))
		if got := world.Must(node.Balance("vault")).Confirmed; got != 459_000+86_000 {
			t.Errorf("the vault holds %d sat", got)
		}
	}
}
