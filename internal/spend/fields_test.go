package spend

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/signer"
)

// listFields names those that are set, with the counts of lists.
func listFields(fields map[string]int) string {
	var names []string
	for _, name := range strings.Fields("parent utxo redeem witness keys internal root leaves tree tapkeys") {
		switch count := fields[name]; {
		case count > 0 && strings.HasSuffix(name, "s") && name != "witness":
			names = append(names, fmt.Sprint(name, "=", count))
		case count > 0:
			names = append(names, name)
		}
	}
	return strings.Join(names, " ")
}

func fieldsOfInput(in psbt.PInput) string {
	fields := map[string]int{
		"redeem":   len(in.RedeemScript),
		"witness":  len(in.WitnessScript),
		"keys":     len(in.Bip32Derivation),
		"internal": len(in.TaprootInternalKey),
		"root":     len(in.TaprootMerkleRoot),
		"leaves":   len(in.TaprootLeafScript),
		"tapkeys":  len(in.TaprootBip32Derivation),
	}
	if in.NonWitnessUtxo != nil {
		fields["parent"] = 1
	}
	if in.WitnessUtxo != nil {
		fields["utxo"] = 1
	}
	return listFields(fields)
}

func fieldsOfOutput(out psbt.POutput) string {
	return listFields(map[string]int{
		"redeem": len(out.RedeemScript), "witness": len(out.WitnessScript), "keys": len(out.Bip32Derivation),
		"internal": len(out.TaprootInternalKey), "tree": len(out.TaprootTapTree), "tapkeys": len(out.TaprootBip32Derivation),
	})
}

func TestEachKindHasTheFieldsThatSignersNeed(t *testing.T) {
	for kind, want := range map[signer.Kind]struct {
		input, change string
		xpubs         int
	}{
		signer.PKH:        {"parent keys=1", "keys=1", 0},
		signer.SHWPKH:     {"parent utxo redeem keys=1", "redeem keys=1", 0},
		signer.WPKH:       {"parent utxo keys=1", "keys=1", 0},
		signer.TR:         {"utxo internal tapkeys=1", "internal tapkeys=1", 0},
		signer.TRMulti:    {"utxo internal root leaves=1 tapkeys=4", "internal tree tapkeys=4", 3},
		signer.SHMulti:    {"parent redeem keys=3", "redeem keys=3", 3},
		signer.WSHMulti:   {"parent utxo witness keys=3", "witness keys=3", 3},
		signer.SHWSHMulti: {"parent utxo redeem witness keys=3", "redeem witness keys=3", 3},
	} {
		f := newFixture(t, kind, 1e6)
		d := f.spend(pay(100_000), at(1))
		p := f.packet(d)
		require.Empty(t, d.Warnings, kind)
		require.Equal(t, want.input, fieldsOfInput(p.Inputs[0]), kind)
		require.Len(t, p.XPubs, want.xpubs, kind)
		for i, out := range d.Outputs {
			require.Equal(t, map[bool]string{true: want.change}[out.Change], fieldsOfOutput(p.Outputs[i]), kind)
		}
		// The fingerprint's bytes are as the descriptor has them, and the path is whole.
		require.Contains(t, hex.EncodeToString(d.PSBT),
			f.keys.Fingerprint(0)+"30000080"+"01000080"+"07000080"+"01000000"+"00000000", kind)
	}
}

func TestTaprootInputsHaveParentsBesideOtherInputs(t *testing.T) {
	f := newFixture(t, signer.TR, 1e6)
	legacy := signer.New(t, signer.PKH, 1)
	f.watch(legacy.Descriptor())
	f.receiveAt(legacy.Script(0, 0), 1e6, 9)
	d := f.spend(payAll, at(1))
	for _, in := range f.packet(d).Inputs {
		require.NotNil(t, in.NonWitnessUtxo)
	}
	tx, err := f.finish(f.keys.Sign(d.PSBT, 0), legacy.Sign(d.PSBT, 0))
	require.NoError(t, err)
	_, vsize := f.paidBy(tx)
	require.InDelta(t, d.VSize, vsize, 1)
	require.EqualValues(t, d.VSize, *d.Fee)
}

func TestAKeyWithoutItsOriginIsWarnedOf(t *testing.T) {
	f := emptyFixture(t)
	f.keys = signer.New(t, signer.WPKH, 0)
	_, key, _ := strings.Cut(f.keys.Descriptor(), "]")
	f.watch(strings.TrimSuffix(key, "/<0;1>/*)")) // which stands for four script types
	f.receive(1e6, 9)
	d := f.spend(pay(100_000), at(1))
	warned(t, d.Summary, "no origin")
	require.Equal(t, []uint32{0, 0}, f.packet(d).Inputs[0].Bip32Derivation[0].Bip32Path)
	require.Equal(t, f.keys.Address(1, 0), changeOf(d).Address)
}

func TestACosignerWithoutItsOriginLeavesOutAllExtendedKeys(t *testing.T) {
	f := emptyFixture(t)
	f.keys = signer.New(t, signer.WSHMulti, 0)
	f.watch(strings.Replace(f.keys.Descriptor(), "["+f.keys.Fingerprint(1)+"/48h/1h/7h]", "", 1))
	f.receive(1e6, 9)
	d := f.spend(pay(100_000), at(1))
	warned(t, d.Summary, "no origin.*lists no extended keys")
	require.Empty(t, f.packet(d).XPubs)

	// The same wallet watched again, as the warning advises.
	f.watch(f.keys.Descriptor())
	d = f.spend(pay(100_000), at(1))
	require.Empty(t, d.Warnings)
	require.Len(t, f.packet(d).XPubs, 3)
}

func TestTheFeeIsForTheTaprootPathChosen(t *testing.T) {
	f := newFixture(t, "tr(@0,{pk(@1),{multi_a(2,@1,@2),and_v(v:pk(@2),older(9))}})", 1e6)
	for path, cosigners := range map[TaprootPath][]int{KeyPath: {0}, 1: {1}, 2: {1, 2}, AnyPath: {1, 2}} {
		d := f.spend(pay(100_000), Options{Rate: 1000, TaprootPath: path})
		signed := d.PSBT
		for _, cosigner := range cosigners {
			signed = f.keys.Sign(signed, cosigner)
		}
		tx, err := f.finish(signed)
		require.NoError(t, err, path)
		paid, vsize := f.paidBy(tx)
		if path != AnyPath {
			require.EqualValues(t, vsize, paid, path)
			continue
		}
		require.Equal(t, *f.spend(pay(100_000), Options{Rate: 1000, TaprootPath: 2}).Fee, paid)
		require.Len(t, tx.TxIn[0].Witness, 3, "the lighter leaf is taken")
		warned(t, d.Summary, "costliest")
	}
	require.EqualValues(t, 9, f.packet(f.spend(payAll, Options{Rate: 1000, TaprootPath: 3})).UnsignedTx.TxIn[0].Sequence)
	f.refuses("has no leaf 4", payAll, Options{Rate: 1000, TaprootPath: 4})
	newFixture(t, signer.TRMulti, 1e6).refuses("has no key path", payAll, Options{Rate: 1000, TaprootPath: KeyPath})
}
