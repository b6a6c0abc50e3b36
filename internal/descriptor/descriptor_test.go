package descriptor

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcec/v2/schnorr"
	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/stretchr/testify/require"
)

func TestDescriptorVectors(t *testing.T) {
	data, err := os.ReadFile("../../../shared/vectors/descriptors.json")
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("the BIP381-386 vectors are absent")
	}
	require.NoError(t, err)
	var vectors []struct {
		Descriptor string
		Scripts    []string
	}
	require.NoError(t, json.Unmarshal(data, &vectors))
	require.NotEmpty(t, vectors)
	for _, vector := range vectors {
		descriptors, _, err := Parse(vector.Descriptor, &chaincfg.MainNetParams)
		require.NoError(t, err, vector.Descriptor)
		require.Len(t, descriptors, 1)
		var got []string
		for index := uint32(0); index == 0 || (descriptors[0].Ranged() && index < 3); index++ {
			scripts, err := descriptors[0].Scripts(index)
			require.NoError(t, err)
			for _, script := range scripts {
				got = append(got, hex.EncodeToString(script))
			}
		}
		require.Equal(t, vector.Scripts, got, vector.Descriptor)
	}
}

func TestDescriptorChecksum(t *testing.T) {
	require.Equal(t, "raw(deadbeef)#89f8spxm", withChecksum("raw(deadbeef)")) // BIP380's example
}

func childByBtcd(t testing.TB, key *hdkeychain.ExtendedKey, path ...uint32) *btcec.PublicKey {
	t.Helper()
	for _, index := range path {
		var err error
		key, err = key.Derive(index)
		require.NoError(t, err)
	}
	public, err := key.ECPubKey()
	require.NoError(t, err)
	return public
}

func TestDerivationAgreesWithBtcd(t *testing.T) {
	key := itemKey(t, 1)
	descriptors := mustParseItem(t, key.String()+"/7/*")
	for n := range uint32(50) {
		index := n * (firstHardened / 50)
		child := childByBtcd(t, key, 7, index)
		hash := address.Hash160(child.SerializeCompressed())
		segwit, _ := address.NewAddressWitnessPubKeyHash(hash, itemNet)
		taproot, _ := address.NewAddressTaproot(schnorr.SerializePubKey(txscript.ComputeTaprootKeyNoScript(child)), itemNet)
		redeem, _ := txscript.PayToAddrScript(segwit)
		nested, _ := address.NewAddressScriptHash(redeem, itemNet)
		legacy, _ := address.NewAddressPubKeyHash(hash, itemNet)
		for i, want := range []address.Address{segwit, taproot, nested, legacy} {
			script, err := txscript.PayToAddrScript(want)
			require.NoError(t, err)
			require.Equal(t, script, itemScript(t, descriptors[i], index))
			require.Equal(t, want.String(), Address(script, itemNet))
			require.Equal(t, script, itemScript(t, mustParseItem(t, want.String())[0], 0))
		}
	}
	_, err := descriptors[0].Scripts(firstHardened)
	require.ErrorContains(t, err, "hardened")
}

func TestTaprootTreeAgreesWithBtcd(t *testing.T) {
	key := itemKey(t, 1)
	// The thresholds cover each length of a script number.
	for _, threshold := range []int{1, 16, 17, 127, 128} {
		var written []string
		var keys [][]byte
		for i := range uint32(threshold + 1) {
			child := childByBtcd(t, key, i)
			keys = append(keys, schnorr.SerializePubKey(child))
			written = append(written, hex.EncodeToString(child.SerializeCompressed()))
		}
		leaf := func(script []byte, err error) txscript.TapNode {
			require.NoError(t, err)
			return txscript.NewBaseTapLeaf(script)
		}
		multi := func(keys [][]byte) txscript.TapNode {
			script := slices.Concat([]byte{32}, keys[0], []byte{txscript.OP_CHECKSIG})
			for _, key := range keys[1:] {
				script = slices.Concat(script, []byte{32}, key, []byte{txscript.OP_CHECKSIGADD})
			}
			end, err := txscript.NewScriptBuilder().AddInt64(int64(threshold)).AddOp(txscript.OP_NUMEQUAL).Script()
			return leaf(append(script, end...), err)
		}
		root := txscript.NewTapBranch(
			leaf(txscript.NewScriptBuilder().AddData(keys[0]).AddOp(txscript.OP_CHECKSIG).Script()),
			txscript.NewTapBranch(multi(keys), multi(slices.SortedFunc(slices.Values(keys), bytes.Compare))),
		).TapHash()
		want, err := txscript.PayToTaprootScript(txscript.ComputeTaprootOutputKey(childByBtcd(t, key, 0, 5), root[:]))
		require.NoError(t, err)

		text := fmt.Sprintf("tr(%s/0/*,{pk(%x),{multi_a(%d,%s),sortedmulti_a(%[3]d,%[4]s)}})",
			key, keys[0], threshold, strings.Join(written, ","))
		require.Equal(t, want, itemScript(t, mustParseItem(t, text)[0], 5))
	}
}

func BenchmarkDerive(b *testing.B) {
	key := itemKey(b, 1)
	for _, name := range []string{"wpkh", "tr"} {
		descriptor := mustParseItem(b, name+"("+key.String()+"/*)")[0]
		b.Run(name, func(b *testing.B) {
			for i := uint32(0); b.Loop(); i++ {
				_, _ = descriptor.Scripts(i)
			}
		})
	}
	b.Run("hdkeychain", func(b *testing.B) {
		for i := uint32(0); b.Loop(); i++ {
			child, _ := key.Derive(i)
			_, _ = child.Address(itemNet)
		}
	})
}
