package signing

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/wallet"
)

// InputFields returns what signers need to spend a parent's output by one of the paths.
// allTaproot says that every input of the transaction is taproot.
func InputFields(parent *wire.MsgTx, index uint32, paths []Path, allTaproot bool) psbt.PInput {
	e := paths[0].Output
	in := psbt.PInput{RedeemScript: e.RedeemScript, WitnessScript: e.WitnessScript}
	// Only taproot signatures cover every amount, so otherwise devices check the parents.
	if !allTaproot {
		in.NonWitnessUtxo = wallet.WithoutWitness(parent)
	}
	if IsSegwit(e) {
		in.WitnessUtxo = parent.TxOut[index]
	}
	switch {
	case e.Kind == descriptor.Opaque:
	case isTaproot(e):
		addTaprootFields(&in, paths)
	default:
		in.Bip32Derivation = derivations(e.Keys)
	}
	return in
}

func addTaprootFields(in *psbt.PInput, paths []Path) {
	var leaves []descriptor.Leaf
	for _, p := range paths {
		if p.Leaf == nil {
			continue
		}
		leaves = append(leaves, *p.Leaf)
		in.TaprootLeafScript = append(in.TaprootLeafScript, &psbt.TaprootTapLeafScript{
			ControlBlock: p.Leaf.ControlBlock,
			Script:       p.Leaf.Script,
			LeafVersion:  txscript.BaseLeafVersion,
		})
	}
	// Equal leaves side by side share a control block, and a field must not repeat.
	in.TaprootLeafScript = slices.CompactFunc(in.TaprootLeafScript, func(a, b *psbt.TaprootTapLeafScript) bool {
		return bytes.Equal(a.ControlBlock, b.ControlBlock)
	})
	e := paths[0].Output
	in.TaprootBip32Derivation = taprootDerivations(e.Keys[0], leaves)
	if e.Taproot != nil {
		in.TaprootInternalKey = e.Taproot.InternalKey.PubKey
		in.TaprootMerkleRoot = e.Taproot.MerkleRoot
	}
}

// OutputFields returns what lets a signer see that an output is its own.
func OutputFields(e *descriptor.Expansion) psbt.POutput {
	if e.Kind == descriptor.Opaque {
		return psbt.POutput{}
	}
	if !isTaproot(e) {
		return psbt.POutput{
			RedeemScript:    e.RedeemScript,
			WitnessScript:   e.WitnessScript,
			Bip32Derivation: derivations(e.Keys),
		}
	}
	out := psbt.POutput{TaprootBip32Derivation: taprootDerivations(e.Keys[0], Leaves(e))}
	if e.Taproot != nil {
		out.TaprootInternalKey = e.Taproot.InternalKey.PubKey
	}
	var tree bytes.Buffer
	for _, leaf := range Leaves(e) {
		tree.Write([]byte{byte(leaf.Depth), byte(txscript.BaseLeafVersion)})
		_ = wire.WriteVarBytes(&tree, 0, leaf.Script) // to memory
	}
	out.TaprootTapTree = tree.Bytes()
	return out
}

// derivations lists each key once.
func derivations(keys []descriptor.Key) []*psbt.Bip32Derivation {
	var list []*psbt.Bip32Derivation
	listed := make(map[string]bool)
	for _, key := range keys {
		if listed[string(key.PubKey)] {
			continue
		}
		listed[string(key.PubKey)] = true
		list = append(list, &psbt.Bip32Derivation{
			PubKey:               key.PubKey,
			MasterKeyFingerprint: fingerprint(key.Origin),
			Bip32Path:            key.Path,
		})
	}
	return list
}

// taprootDerivations lists each key once, with the leaves in which it signs.
func taprootDerivations(internal descriptor.Key, leaves []descriptor.Leaf) []*psbt.TaprootBip32Derivation {
	var list []*psbt.TaprootBip32Derivation
	byKey := make(map[string]*psbt.TaprootBip32Derivation)
	add := func(key descriptor.Key) *psbt.TaprootBip32Derivation {
		d := byKey[string(key.PubKey)]
		if d == nil {
			d = &psbt.TaprootBip32Derivation{
				XOnlyPubKey:          key.PubKey,
				MasterKeyFingerprint: fingerprint(key.Origin),
				Bip32Path:            key.Path,
			}
			byKey[string(key.PubKey)] = d
			list = append(list, d)
		}
		return d
	}
	add(internal)
	for _, leaf := range leaves {
		for _, key := range leaf.Keys {
			d := add(key)
			if !slices.ContainsFunc(d.LeafHashes, func(hash []byte) bool { return [32]byte(hash) == leaf.Hash }) {
				d.LeafHashes = append(d.LeafHashes, leaf.Hash[:])
			}
		}
	}
	return list
}

// GlobalXPubs lists the extended keys of the descriptors that have several, from
// which devices rebuild a multisig policy. A device refuses a list that lacks a
// cosigner, so if one cannot be listed, there is no list and complete is false.
func GlobalXPubs(descriptors []*descriptor.Descriptor) (list []psbt.XPub, complete bool) {
	listed := make(map[string]bool)
	for _, d := range descriptors {
		accounts := d.Accounts()
		if len(accounts) < 2 {
			continue
		}
		for _, a := range accounts {
			if listed[string(a.XPub)] || isUnspendable(a.XPub) {
				continue
			}
			// Readers refuse a path that is not as long as the key is deep.
			if !a.Known || a.Depth != len(a.Path) {
				return nil, false
			}
			listed[string(a.XPub)] = true
			list = append(list, psbt.XPub{
				ExtendedKey:          a.XPub,
				MasterKeyFingerprint: fingerprint(a.Origin),
				Bip32Path:            a.Path,
			})
		}
	}
	return list, true
}

// fingerprint undoes the byte order in which package psbt writes it.
func fingerprint(o descriptor.Origin) uint32 { return binary.LittleEndian.Uint32(o.Fingerprint[:]) }

func originOf(fingerprint uint32, path []uint32) descriptor.Origin {
	o := descriptor.Origin{Path: path}
	binary.LittleEndian.PutUint32(o.Fingerprint[:], fingerprint)
	return o
}
