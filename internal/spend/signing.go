package spend

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
)

// A signing is one transaction with all that its signers have returned. The
// inputs that are complete have their unlocks in tx.
type signing struct {
	tx      *wire.MsgTx
	packets []*psbt.Packet
	inputs  []signedInput
}

type signedInput struct {
	copies inferred
	spent  *wire.TxOut // nil if nothing tells it
	proven bool        // spent is from the ledger or the parent, and not a bare claim
	owner  *place      // nil unless the coin is watched

	complete        bool
	signed, missing []descriptor.Key // on the path that has come furthest
	needed          int              // signatures that this path lacks; zero if unknown
	placeholder     unlock           // empty if the size is unknown
	faults          []string         // what was offered and cannot be used
}

// merge reads copies of one transaction, and completes the inputs that it can.
func (w *Wallet) merge(files [][]byte) (*signing, error) {
	packets, err := readCopies(files)
	if err != nil {
		return nil, err
	}
	s := &signing{tx: packets[0].UnsignedTx, packets: packets, inputs: make([]signedInput, len(packets[0].Inputs))}
	if err := blockchain.CheckTransactionSanity(btcutil.NewTx(s.tx)); err != nil {
		return nil, fmt.Errorf("the transaction is invalid: %w", err)
	}
	spent := make([]*wire.TxOut, len(s.inputs))
	for i := range s.inputs {
		in := &s.inputs[i]
		for _, p := range packets {
			in.copies = append(in.copies, &p.Inputs[i])
		}
		if err := w.findSpent(in, s.tx.TxIn[i].PreviousOutPoint); err != nil {
			return nil, fmt.Errorf("input %d: %w", i, err)
		}
		spent[i] = in.spent
	}
	switch paid, known := feeOf(s.tx, spent); {
	case !known && !slices.Contains(spent, nil):
		return nil, errors.New("the inputs come to more than the 21 million bitcoins that there are")
	case paid < 0:
		return nil, fmt.Errorf("the outputs exceed the inputs by %s", sat(-paid))
	}
	v := newVerifier(s.tx, spent)
	for i := range s.inputs {
		if in := &s.inputs[i]; v.canCheck(i) && !in.takeFinal(v, i) {
			in.assemble(v, i, w.pathsFor(in))
		}
	}
	return s, nil
}

func readCopies(files [][]byte) (packets []*psbt.Packet, err error) {
	if len(files) == 0 {
		return nil, errors.New("give at least one PSBT")
	}
	for i, file := range files {
		p, err := readPacket(file)
		switch {
		case err != nil && len(files) > 1:
			return nil, fmt.Errorf("PSBT %d of %d: %w", i+1, len(files), err)
		case err != nil:
			return nil, err
		case i > 0 && p.UnsignedTx.TxHash() != packets[0].UnsignedTx.TxHash():
			return nil, fmt.Errorf("PSBTs 1 and %d are of different transactions: only copies of one can be merged, so have every cosigner sign the same file", i+1)
		}
		packets = append(packets, p)
	}
	return packets, nil
}

// findSpent finds the coin that an input spends, and holds each copy to it.
func (w *Wallet) findSpent(in *signedInput, op wire.OutPoint) error {
	const distrust = "the file is damaged or was tampered with, so do not sign it"
	recorded := w.parent(op)
	parent, source := recorded, "the ledger"
	for _, c := range in.copies {
		if c.NonWitnessUtxo != nil && c.NonWitnessUtxo.TxHash() != op.Hash {
			return fmt.Errorf("the PSBT's parent transaction is not the one that the input spends: %s", distrust)
		}
		if parent == nil {
			parent, source = c.NonWitnessUtxo, "its parent"
		}
	}
	if in.proven = parent != nil; in.proven {
		if uint64(op.Index) >= uint64(len(parent.TxOut)) {
			return fmt.Errorf("its parent has no output %d: %s", op.Index, distrust)
		}
		in.spent = parent.TxOut[op.Index]
	}
	for _, c := range in.copies {
		switch claim := c.WitnessUtxo; {
		case claim == nil:
		case in.spent == nil:
			in.spent, source = claim, "another copy"
		case claim.Value != in.spent.Value:
			return fmt.Errorf("the PSBT gives its amount as %s, but %s has %s: %s", sat(claim.Value), source, sat(in.spent.Value), distrust)
		case !bytes.Equal(claim.PkScript, in.spent.PkScript):
			return fmt.Errorf("the PSBT gives it another script than %s has: %s", source, distrust)
		}
	}
	if in.spent == nil {
		return nil
	}
	if !isMoney(in.spent.Value) {
		return fmt.Errorf("%s is not a possible amount: %s", sat(in.spent.Value), distrust)
	}
	if in.owner = w.placeOf(in.spent.PkScript); in.owner != nil && recorded == nil {
		return fmt.Errorf("the PSBT spends a coin of wallet %q that the ledger does not have: sync, and if it is still missing, %s", w.watchOf(in.owner.Branch).Wallet, distrust)
	}
	return nil
}

// pathsFor returns those of the wallet's own descriptor, or else of the file's scripts.
func (w *Wallet) pathsFor(in *signedInput) []path {
	if in.owner != nil {
		if e, err := w.expand(in.owner); err == nil && e.Kind != descriptor.Opaque {
			return pathsOf(e)
		}
	}
	return pathsOf(in.copies.expand(in.spent.PkScript))
}

// takeFinal uses an unlock that a signer has put together, if one is valid.
func (in *signedInput) takeFinal(v *verifier, i int) bool {
	for _, c := range in.copies {
		u, final, err := finalUnlock(c)
		if final && err == nil {
			err = v.try(i, u, in.owner != nil)
		}
		if in.complete = final && err == nil; in.complete {
			return true
		} else if final {
			in.faults = append(in.faults, fmt.Sprintf("its finished signatures are invalid (%v)", err))
		}
	}
	return false
}

// assemble completes the input by the lightest path that has enough signatures,
// or else notes how far it has come.
func (in *signedInput) assemble(v *verifier, i int, paths []path) {
	slices.SortStableFunc(paths, func(a, b path) int { return cmp.Compare(a.placeholder().weight(), b.placeholder().weight()) })
	for _, p := range paths {
		signatures, signed, missing := in.gather(v, i, p)
		if in.offers(p) {
			in.placeholder = p.placeholder()
		}
		if len(signed) > len(in.signed) || len(signed) == len(in.signed) && in.offers(p) {
			in.signed, in.missing, in.needed = signed, missing, max(p.Threshold-len(signed), 0)
		}
		if len(signed) < p.Threshold {
			continue
		}
		err := v.try(i, p.unlock(signatures), in.owner != nil)
		if in.complete = err == nil; in.complete {
			in.signed, in.missing, in.needed = signed, nil, 0
			return
		}
		in.faults = append(in.faults, fmt.Sprintf("its signatures cannot be used (%v)", err))
	}
}

// offers reports whether the file lets a signer take the path.
func (in *signedInput) offers(p path) bool {
	return p.leaf == nil || slices.ContainsFunc(in.copies, func(c *psbt.PInput) bool {
		return slices.ContainsFunc(c.TaprootLeafScript, func(l *psbt.TaprootTapLeafScript) bool { return bytes.Equal(l.Script, p.leaf.Script) })
	})
}

// gather returns the good signatures for a path, at the positions of their keys.
func (in *signedInput) gather(v *verifier, i int, p path) (signatures [][]byte, signed, missing []descriptor.Key) {
	signatures = make([][]byte, len(p.Keys))
	for k, key := range p.Keys {
		var fault error
		for _, c := range in.copies {
			if signature := offered(c, p, key.PubKey); signature != nil && signatures[k] == nil {
				if fault = v.check(i, p, key.PubKey, signature); fault == nil {
					signatures[k] = signature
				}
			}
		}
		if fault != nil {
			in.faults = append(in.faults, fmt.Sprintf("the signature of %s %v", signerName(key), fault))
		}
		if signatures[k] != nil {
			signed = append(signed, key)
		} else {
			missing = append(missing, key)
		}
	}
	return signatures, signed, missing
}
