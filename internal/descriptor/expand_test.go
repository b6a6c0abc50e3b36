package descriptor

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/address/v2/base58"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/stretchr/testify/require"
)

func mustExpand(t *testing.T, text string, index uint32) []Expansion {
	t.Helper()
	d := mustParseItem(t, itemSpeller(t)(text))[0]
	expansions, err := d.Expand(index)
	require.NoError(t, err)
	scripts, err := d.Scripts(index)
	require.NoError(t, err)
	require.Len(t, expansions, len(scripts))
	for i, e := range expansions {
		require.Equal(t, scripts[i], e.Script)
	}
	return expansions
}

func TestExpansionsOpenTheirScripts(t *testing.T) {
	for text, want := range map[string]string{
		"$SEGWIT":                             "[addr  0/0]",
		"pkh($TPUB/*)":                        "[pkh pkh 1/1]",
		"sh(pk($KEY))":                        "[sh pk 1/1]",
		"multi(1,$KEY,$TPUB/*)":               "[bare multi 1/2]",
		"sh(multi(2,$KEY,$TPUB/*))":           "[sh multi 2/2]",
		"wsh(pkh($KEY))":                      "[wsh pkh 1/1]",
		"sh(wsh(sortedmulti(1,$KEY,$OTHER)))": "[sh(wsh) multi 1/2]",
		"tr($TPUB/*)":                         "[tr pk 1/1]",
		"rawtr($X)":                           "[rawtr pk 1/1]",
		"combo($LONG)":                        "[bare pk 1/1 pkh pkh 1/1]",
		"combo($TPUB/*)":                      "[bare pk 1/1 pkh pkh 1/1 wpkh pkh 1/1 sh(wpkh) pkh 1/1]",
	} {
		var got []string
		for _, e := range mustExpand(t, text, 4) {
			got = append(got, fmt.Sprintf("%s %s %d/%d", e.Kind, e.Form, e.Threshold, len(e.Keys)))
			inner := e.Script
			if txscript.IsPayToScriptHash(inner) {
				require.Equal(t, inner[2:22], address.Hash160(e.RedeemScript), text)
				inner = e.RedeemScript
			}
			if txscript.IsPayToWitnessScriptHash(inner) && e.Kind != Opaque {
				require.Equal(t, [32]byte(inner[2:]), sha256.Sum256(e.WitnessScript), text)
				inner = e.WitnessScript
			}
			for _, key := range e.Keys {
				if e.Form == KeyHash {
					key.PubKey = address.Hash160(key.PubKey)
				}
				require.True(t, e.Kind == TR || bytes.Contains(inner, key.PubKey), text)
			}
		}
		require.Equal(t, want, fmt.Sprint(got), text)
	}
}

func TestSortedKeysKeepTheirOrigins(t *testing.T) {
	for index := range uint32(8) {
		e := mustExpand(t, "wsh(sortedmulti(2,[00000001/48h]$TPUB/1/*,[00000002/48h]$OTHER/1/*))", index)[0]
		pushes, err := txscript.PushedData(e.WitnessScript)
		require.NoError(t, err)
		for i, key := range e.Keys {
			require.Equal(t, pushes[i], key.PubKey)
			require.Equal(t, []uint32{48 + firstHardened, 1, index}, key.Path)
			require.Equal(t, childByBtcd(t, itemKey(t, key.Fingerprint[3]), 1, index).SerializeCompressed(), key.PubKey)
		}
	}
}

func TestOriginsKnownAndNot(t *testing.T) {
	account, err := itemKey(t, 1).Derive(9)
	require.NoError(t, err)
	master := fmt.Sprintf("%x", binary.BigEndian.AppendUint32(nil, account.ParentFingerprint()))
	own := fmt.Sprintf("%x", address.Hash160(childByBtcd(t, account).SerializeCompressed())[:4])
	for key, want := range map[string]string{
		"[d34db33f/84h]" + account.String(): "d34db33f/84h/0/7 true",
		"[00000000/84h]" + account.String(): "00000000/84h/0/7 false",
		"[" + own + "]" + account.String():  own + "/0/7 false",
		account.String():                    own + "/0/7 false",
		"$TPUB":                             master + "/0/7 true",
		"[" + master + "]$TPUB":             master + "/0/7 true",
	} {
		origin := mustExpand(t, "wpkh("+key+"/0/*)", 7)[0].Keys[0].Origin
		require.Equal(t, want, fmt.Sprint(origin, origin.Known), key)
	}

	text := fmt.Sprintf("tr([d34db33f/9]%s/0/*,multi_a(1,$KEY,[d34db33f/9]%[1]s/2/*,$OTHER/*))", account)
	accounts := mustParseItem(t, itemSpeller(t)(text))[0].Accounts()
	require.Len(t, accounts, 2)
	require.Equal(t,
		Account{base58.Decode(account.String())[:78], 1, Origin{[4]byte{0xd3, 0x4d, 0xb3, 0x3f}, []uint32{9}, true}}, accounts[0])
	require.Empty(t, mustParseItem(t, "raw(01ab)")[0].Accounts())
}

func TestControlBlocksSatisfyBtcd(t *testing.T) {
	for index := range uint32(8) { // both parities come up
		e := mustExpand(t, "tr($TPUB/0/*,{{pk($X),sortedmulti_a(2,$TPUB/1/*,$OTHER/*)},pkh($OTHER/2/*)})", index)[0]
		require.Equal(t, childByBtcd(t, itemKey(t, 1), 0, index).SerializeCompressed()[1:], e.Taproot.InternalKey.PubKey)
		var got []string
		for _, leaf := range e.Taproot.Leaves {
			got = append(got, fmt.Sprint(leaf.Form, leaf.Depth))
			block, err := txscript.ParseControlBlock(leaf.ControlBlock)
			require.NoError(t, err)
			require.NoError(t, txscript.VerifyTaprootLeafCommitment(block, e.Script[2:], leaf.Script))
			require.Equal(t, block.RootHash(leaf.Script), e.Taproot.MerkleRoot)
			require.True(t, slices.IsSortedFunc(leaf.Keys, func(a, b Key) int { return bytes.Compare(a.PubKey, b.PubKey) }))
		}
		require.Equal(t, []string{"pk2", "multi2", "pkh1"}, got)
	}
}
