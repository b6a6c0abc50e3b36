// Package trial has what the tests and the benchmark share: real wallets that are quick to
// make, and the keys of a seed, so that a chain can be built before its wallet is.
package trial

import (
	"time"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/btcsuite/btcwallet/snacl"
	"github.com/btcsuite/btcwallet/waddrmgr"
	"github.com/btcsuite/btcwallet/wallet"
	_ "github.com/btcsuite/btcwallet/walletdb/bdb" // the loader's database
)

// Params is the network of all trials.
var Params = &chaincfg.RegressionNetParams

// Passphrase is both passphrases of every wallet.
var Passphrase = []byte("passphrase")

// UseQuickScrypt spares each new wallet a second of hashing its passphrases.
func UseQuickScrypt() {
	waddrmgr.SetSecretKeyGen(func(passphrase *[]byte, _ *waddrmgr.ScryptOptions) (*snacl.SecretKey, error) {
		quick := waddrmgr.FastScryptOptions
		return snacl.NewSecretKey(passphrase, quick.N, quick.R, quick.P)
	})
}

// Load opens the wallet in dir, or makes it from seed with the first block as its birthday.
// A recovery window above 0 has it look for that many unused addresses on each branch.
// It is locked, as the btcwallet program starts it.
func Load(dir string, seed []byte, recoveryWindow uint32) (*wallet.Loader, *wallet.Wallet, error) {
	const noFreelistSync = true
	loader := wallet.NewLoader(Params, dir, noFreelistSync, time.Minute, recoveryWindow)
	exists, err := loader.WalletExists()
	if err != nil {
		return nil, nil, err
	}
	var w *wallet.Wallet
	if exists {
		w, err = loader.OpenExistingWallet(Passphrase, false)
	} else {
		w, err = loader.CreateNewWallet(Passphrase, Passphrase, seed, Params.GenesisBlock.Header.Timestamp)
	}
	return loader, w, err
}

// Keys are those of a seed's receiving addresses, at m/84'/0'/0'/0 as btcwallet has them.
type Keys struct{ branch *hdkeychain.ExtendedKey }

// KeysOf returns the keys of a seed. Like their methods, it panics on a seed that has none.
func KeysOf(seed []byte) Keys {
	const hardened = hdkeychain.HardenedKeyStart
	key := must(hdkeychain.NewMaster(seed, Params))
	for _, index := range []uint32{hardened + 84, hardened, hardened, 0} {
		key = must(key.DeriveNonStandard(index)) //nolint:staticcheck // it is what btcwallet uses
	}
	return Keys{branch: key}
}

// Script returns that of a receiving address.
func (k Keys) Script(index uint32) []byte {
	public := must(must(k.branch.Derive(index)).ECPubKey())
	addr := must(address.NewAddressWitnessPubKeyHash(address.Hash160(public.SerializeCompressed()), Params))
	return must(txscript.PayToAddrScript(addr))
}

// Sweep spends a payment's first output, which pays the address at index, to a script.
func (k Keys) Sweep(payment *wire.MsgTx, index uint32, to []byte) *wire.MsgTx {
	const fee = 500
	coin := payment.TxOut[0]
	tx := wire.NewMsgTx(2)
	tx.AddTxIn(wire.NewTxIn(&wire.OutPoint{Hash: payment.TxHash()}, nil, nil))
	tx.AddTxOut(wire.NewTxOut(coin.Value-fee, to))
	hashes := txscript.NewTxSigHashes(tx, txscript.NewCannedPrevOutputFetcher(coin.PkScript, coin.Value))
	private := must(must(k.branch.Derive(index)).ECPrivKey())
	witness, err := txscript.WitnessSignature(tx, hashes, 0, coin.Value, coin.PkScript, txscript.SigHashAll, private, true)
	tx.TxIn[0].Witness = must(witness, err)
	return tx
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
