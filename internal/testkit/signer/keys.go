// Package signer holds the private keys that spvnode never does, and signs PSBTs
// with them for tests: itself, or through Electrum, bitcoinjs or Bitcoin Core.
// A call that cannot work fails the test.
package signer

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/descriptor"
)

// A Kind is a descriptor with @0, @1 and @2 for its cosigners' keys.
type Kind string

// Unspendable is BIP341's internal key for outputs without a key path.
const Unspendable = "50929b74c1a04954b78b4b6035e97a5e078a5a0f28ec96d547bfee9ace803ac0"

// The kinds that wallets use.
const (
	PKH        Kind = "pkh(@0)"
	SHWPKH     Kind = "sh(wpkh(@0))"
	WPKH       Kind = "wpkh(@0)"
	TR         Kind = "tr(@0)"
	TRMulti    Kind = "tr(" + Unspendable + ",multi_a(2,@0,@1,@2))"
	SHMulti    Kind = "sh(sortedmulti(2,@0,@1,@2))"
	WSHMulti   Kind = "wsh(sortedmulti(2,@0,@1,@2))"
	SHWSHMulti Kind = "sh(wsh(sortedmulti(2,@0,@1,@2)))"
)

// Kinds returns those above.
func Kinds() []Kind { return []Kind{PKH, SHWPKH, WPKH, TR, TRMulti, SHMulti, WSHMulti, SHWSHMulti} }

// Name is like sh-wpkh, for a subtest or a wallet.
func (k Kind) Name() string {
	return strings.Join(regexp.MustCompile(`\b[a-z_]+\b`).FindAllString(string(k), -1), "-")
}

// Quorum returns cosigners who can spend: the only one, or the first and the last.
func (k Kind) Quorum() []int {
	if strings.Contains(string(k), "@2") {
		return []int{2, 0}
	}
	return []int{0}
}

const accountPath = "/48h/1h/7h"

// A Wallet is the master keys of three cosigners on regtest.
type Wallet struct {
	Kind    Kind
	t       testing.TB
	masters [3]*hdkeychain.ExtendedKey
	account [3]*hdkeychain.ExtendedKey
}

// New returns a wallet whose keys follow from its kind and the seed.
func New(t testing.TB, kind Kind, seed int) *Wallet {
	w := &Wallet{Kind: kind, t: t}
	for i := range w.masters {
		entropy := sha256.Sum256(fmt.Append(nil, kind, seed, i))
		master, err := hdkeychain.NewMaster(entropy[:], &chaincfg.RegressionNetParams)
		require.NoError(t, err)
		const h = hdkeychain.HardenedKeyStart
		w.masters[i] = master
		w.account[i] = w.derive(master, []uint32{48 + h, 1 + h, 7 + h})
	}
	return w
}

func (w *Wallet) derive(key *hdkeychain.ExtendedKey, path []uint32) *hdkeychain.ExtendedKey {
	for _, step := range path {
		var err error
		key, err = key.Derive(step)
		require.NoError(w.t, err)
	}
	return key
}

func (w *Wallet) public(key *hdkeychain.ExtendedKey) *hdkeychain.ExtendedKey {
	public, err := key.Neuter()
	require.NoError(w.t, err)
	return public
}

// Fingerprint returns that of a cosigner's master key, in hex.
func (w *Wallet) Fingerprint(cosigner int) string {
	key, err := w.masters[cosigner].ECPubKey()
	require.NoError(w.t, err)
	return fmt.Sprintf("%x", address.Hash160(key.SerializeCompressed())[:4])
}

// Descriptor returns the public descriptor of both branches.
func (w *Wallet) Descriptor() string { return w.Branch("<0;1>") }

// Branch returns the public descriptor of the branch "0" or "1".
func (w *Wallet) Branch(branch string) string { return w.spell(branch, -1) }

// spell writes the descriptor with the private key of one cosigner.
func (w *Wallet) spell(branch string, private int) string {
	text := string(w.Kind)
	for i, key := range w.account {
		if i != private {
			key = w.public(key)
		}
		expression := fmt.Sprintf("[%s%s]%s/%s/*", w.Fingerprint(i), accountPath, key, branch)
		text = strings.ReplaceAll(text, fmt.Sprint("@", i), expression)
	}
	return text
}

// Script returns the output script at a branch and index.
func (w *Wallet) Script(branch, index uint32) []byte {
	descriptors, _, err := descriptor.Parse(w.Branch(fmt.Sprint(branch)), &chaincfg.RegressionNetParams)
	require.NoError(w.t, err)
	scripts, err := descriptors[0].Scripts(index)
	require.NoError(w.t, err)
	return scripts[len(scripts)-1]
}

// Address returns the address at a branch and index.
func (w *Wallet) Address(branch, index uint32) string {
	return descriptor.Address(w.Script(branch, index), &chaincfg.RegressionNetParams)
}
