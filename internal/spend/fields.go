package spend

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

// inputFields returns what signers need to spend a parent's output by one of the paths.
func inputFields(parent *wire.MsgTx, index uint32, paths []path, allTaproot bool) psbt.PInput {
	e := paths[0].output
	in := psbt.PInput{RedeemScript: e.RedeemScript, WitnessScript: e.WitnessScript}
	// Only taproot signatures cover every amount, so otherwise devices check the parents.
	if !allTaproot {
		in.NonWitnessUtxo = wallet.WithoutWitness(parent)
	}
	if isSegwit(e) {
		in.WitnessUtxo = parent.TxOut[index]
	}
	if e.Kind == descriptor.Opaque {
		return in
	}
	if !isTaproot(e) {
		in.Bip32Derivation = derivations(e.Keys)
		return in
	}
	var leaves []descriptor.Leaf
	for _, p := range paths {
		if p.leaf != nil {
			leaves = append(leaves, *p.leaf)
			in.TaprootLeafScript = append(in.TaprootLeafScript, &psbt.TaprootTapLeafScript{
				ControlBlock: p.leaf.ControlBlock, Script: p.leaf.Script, LeafVersion: txscript.BaseLeafVersion,
			})
		}
	}
	// Equal leaves side by side share a control block, and a field must not repeat.
	in.TaprootLeafScript = slices.CompactFunc(in.TaprootLeafScript, func(a, b *psbt.TaprootTapLeafScript) bool {
		return bytes.Equal(a.ControlBlock, b.ControlBlock)
	})
	in.TaprootBip32Derivation = taprootDerivations(e.Keys[0], leaves)
	if e.Taproot != nil {
		in.TaprootInternalKey, in.TaprootMerkleRoot = e.Taproot.InternalKey.PubKey, e.Taproot.MerkleRoot
	}
	return in
}

// outputFields returns what lets a signer see that an output is its own.
func outputFields(e *descriptor.Expansion) psbt.POutput {
	if e.Kind == descriptor.Opaque {
		return psbt.POutput{}
	}
	if !isTaproot(e) {
		return psbt.POutput{RedeemScript: e.RedeemScript, WitnessScript: e.WitnessScript, Bip32Derivation: derivations(e.Keys)}
	}
	out := psbt.POutput{TaprootBip32Derivation: taprootDerivations(e.Keys[0], leavesOf(e))}
	if e.Taproot != nil {
		out.TaprootInternalKey = e.Taproot.InternalKey.PubKey
	}
	var tree bytes.Buffer
	for _, leaf := range leavesOf(e) {
		tree.Write([]byte{byte(leaf.Depth), byte(txscript.BaseLeafVersion)})
		_ = wire.WriteVarBytes(&tree, 0, leaf.Script) // to memory
	}
	out.TaprootTapTree = tree.Bytes()
	return out
}

func derivations(keys []descriptor.Key) (list []*psbt.Bip32Derivation) {
	for _, key := range keys {
		if !slices.ContainsFunc(list, func(d *psbt.Bip32Derivation) bool { return bytes.Equal(d.PubKey, key.PubKey) }) {
			list = append(list, &psbt.Bip32Derivation{PubKey: key.PubKey, MasterKeyFingerprint: fingerprint(key.Origin), Bip32Path: key.Path})
		}
	}
	return list
}

// taprootDerivations lists each key once, with the leaves in which it signs.
func taprootDerivations(internal descriptor.Key, leaves []descriptor.Leaf) (list []*psbt.TaprootBip32Derivation) {
	byKey := make(map[string]*psbt.TaprootBip32Derivation)
	of := func(key descriptor.Key) *psbt.TaprootBip32Derivation {
		d := byKey[string(key.PubKey)]
		if d == nil {
			d = &psbt.TaprootBip32Derivation{XOnlyPubKey: key.PubKey, MasterKeyFingerprint: fingerprint(key.Origin), Bip32Path: key.Path}
			byKey[string(key.PubKey)], list = d, append(list, d)
		}
		return d
	}
	of(internal)
	for _, leaf := range leaves {
		for _, key := range leaf.Keys {
			if d := of(key); !slices.ContainsFunc(d.LeafHashes, func(hash []byte) bool { return [32]byte(hash) == leaf.Hash }) {
				d.LeafHashes = append(d.LeafHashes, leaf.Hash[:])
			}
		}
	}
	return list
}

// addAccounts lists the extended keys of a descriptor that has several, from
// which devices rebuild a multisig policy.
func addAccounts(p *psbt.Packet, d *descriptor.Descriptor) {
	accounts := d.Accounts()
	for _, a := range accounts {
		listed := slices.ContainsFunc(p.XPubs, func(x psbt.XPub) bool { return bytes.Equal(x.ExtendedKey, a.XPub) })
		// Readers refuse a path that is not as long as the key is deep.
		if len(accounts) > 1 && a.Known && a.Depth == len(a.Path) && !listed {
			p.XPubs = append(p.XPubs, psbt.XPub{ExtendedKey: a.XPub, MasterKeyFingerprint: fingerprint(a.Origin), Bip32Path: a.Path})
		}
	}
}

// fingerprint undoes the byte order in which package psbt writes it.
func fingerprint(o descriptor.Origin) uint32 { return binary.LittleEndian.Uint32(o.Fingerprint[:]) }

func originOf(fingerprint uint32, path []uint32) (o descriptor.Origin) {
	binary.LittleEndian.PutUint32(o.Fingerprint[:], fingerprint)
	o.Path = path
	return o
}
