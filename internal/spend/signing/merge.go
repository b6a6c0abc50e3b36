package signing

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/psbt/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/miniscript"
	"github.com/spvnode/spvnode/internal/spend/psbtfile"
)

// A Coin is what is known of the output that an input spends.
type Coin struct {
	Output  *wire.TxOut // nil if nothing tells it
	Watched bool

	// Descriptor, if not nil, derives the output at Index. Otherwise the PSBT must
	// say how it is spent.
	Descriptor *descriptor.Descriptor
	Index      uint32
}

// An Input tells how far the signing of one input has come.
type Input struct {
	Complete bool

	// These are of the path that has come furthest. Signers are named by fingerprint
	// and path, or else by public key.
	Signed, Missing []string
	Needed          int // signatures; zero if unknown

	Placeholder Satisfaction // the largest that it can get; empty if unknown
	Faults      []string     // what was offered and cannot be used

	// AsksTooLittle is set if the PSBT asks for a signature that does not cover every output.
	AsksTooLittle bool

	invalid [][]byte // the signatures behind Faults
}

// Rejects reports whether a signature, or a final script or witness, was found invalid.
func (in *Input) Rejects(signature []byte) bool {
	return slices.ContainsFunc(in.invalid, func(invalid []byte) bool { return bytes.Equal(invalid, signature) })
}

// Merge puts together the signatures in copies of one PSBT, whose inputs spend the coins.
// It returns the transaction with the inputs that the script engine accepts filled in.
// It fails only if ctx ends.
func Merge(ctx context.Context, copies []*psbtfile.File, coins []Coin) (*wire.MsgTx, []Input, error) {
	tx := psbtfile.Unsigned(copies[0].UnsignedTx)
	spent := make([]*wire.TxOut, len(coins))
	for i, c := range coins {
		spent[i] = c.Output
	}
	v := newVerifier(tx, spent)

	inputs := make([]Input, len(coins))
	for i, c := range coins {
		m := merger{Input: &inputs[i], verifier: v, index: i, coin: c, locks: miniscript.LocksOf(tx, i)}
		for _, f := range copies {
			m.copies = append(m.copies, &f.Inputs[i])
			m.AsksTooLittle = m.AsksTooLittle || !coversAllOutputs(f.Inputs[i].SighashType)
		}
		if v.canCheck(i) && !m.takeFinal(ctx) {
			m.assemble(ctx)
		}
		if err := ctx.Err(); err != nil {
			return nil, nil, err
		}
	}
	return tx, inputs, nil
}

// A merger works on one input. Its methods return early once their context has ended.
type merger struct {
	*Input
	verifier *verifier
	index    int
	coin     Coin
	copies   inputCopies
	locks    miniscript.Locks
}

// takeFinal uses a satisfaction that a signer has put together, if one is valid.
func (m *merger) takeFinal(ctx context.Context) bool {
	for _, c := range m.copies {
		witness, err := psbtfile.FinalWitness(c)
		final := Satisfaction{Script: c.FinalScriptSig, Witness: witness}
		if ctx.Err() != nil || (err == nil && final.IsEmpty()) {
			continue
		}
		if err == nil {
			err = m.verifier.try(m.index, final, m.coin.Watched)
		}
		if err == nil {
			m.Complete = true
			// A nested segwit input has the same script in a good copy as in a bad one.
			m.invalid = slices.DeleteFunc(m.invalid, func(invalid []byte) bool {
				return bytes.Equal(invalid, c.FinalScriptSig) || bytes.Equal(invalid, c.FinalScriptWitness)
			})
			return true
		}
		m.Faults = append(m.Faults, fmt.Sprintf("its finished signatures are invalid (%v)", err))
		m.invalid = append(m.invalid, c.FinalScriptSig, c.FinalScriptWitness)
	}
	return false
}

// A sizedPath is one that can be signed under the transaction's locks.
type sizedPath struct {
	Path
	placeholder Satisfaction
}

// paths returns those of the wallet's own descriptor, or else of the file's scripts,
// the lightest first.
func (m *merger) paths() []sizedPath {
	script := m.coin.Output.PkScript
	e, err := Expand(m.coin.Descriptor, m.coin.Index, script)
	if err != nil || e.Kind == descriptor.Opaque {
		e = m.copies.expand(script)
	}
	var paths []sizedPath
	for _, p := range PathsOf(e) {
		if placeholder := p.Placeholder(m.locks); !placeholder.IsEmpty() {
			paths = append(paths, sizedPath{Path: p, placeholder: placeholder})
		}
	}
	slices.SortStableFunc(paths, func(a, b sizedPath) int {
		return cmp.Compare(a.placeholder.Weight(), b.placeholder.Weight())
	})
	return paths
}

// assemble completes the input by the lightest path that has enough signatures,
// or else notes how far it has come.
func (m *merger) assemble(ctx context.Context) {
	for _, p := range m.paths() {
		signatures := m.validSignatures(ctx, p.Path)
		needed, signers := p.progress(signatures, m.locks)
		var signed, missing []string
		for _, k := range signers {
			if signatures[k] != nil {
				signed = append(signed, signerName(p.Keys[k]))
			} else {
				missing = append(missing, signerName(p.Keys[k]))
			}
		}

		isOffered := m.offers(p.Path)
		if isOffered {
			m.Placeholder = p.placeholder
		}
		if len(signed) > len(m.Signed) || (len(signed) == len(m.Signed) && isOffered) {
			m.Signed = signed
			m.Missing = missing
			m.Needed = needed
		}

		satisfaction, enough := p.satisfy(signatures, m.locks)
		if !enough {
			continue
		}
		if err := m.verifier.try(m.index, satisfaction, m.coin.Watched); err != nil {
			m.Faults = append(m.Faults, fmt.Sprintf("its signatures cannot be used (%v)", err))
			continue
		}
		m.Complete = true
		m.Signed = signed
		m.Missing = nil
		m.Needed = 0
		return
	}
}

// offers reports whether the file lets a signer take the path.
func (m *merger) offers(p Path) bool {
	if p.Leaf == nil {
		return true
	}
	isLeaf := func(l *psbt.TaprootTapLeafScript) bool { return bytes.Equal(l.Script, p.Leaf.Script) }
	return slices.ContainsFunc(m.copies, func(c *psbt.PInput) bool {
		return slices.ContainsFunc(c.TaprootLeafScript, isLeaf)
	})
}

// validSignatures returns those for a path, at the positions of their keys.
func (m *merger) validSignatures(ctx context.Context, p Path) [][]byte {
	signatures := make([][]byte, len(p.Keys))
	for k, key := range p.Keys {
		var fault error
		for _, c := range m.copies {
			signature := offered(c, p, key.PubKey)
			if signature == nil || ctx.Err() != nil {
				continue
			}
			fault = m.verifier.check(m.index, p, key.PubKey, signature)
			if fault == nil {
				signatures[k] = signature
				break
			}
			m.invalid = append(m.invalid, signature)
		}
		if fault != nil {
			m.Faults = append(m.Faults, fmt.Sprintf("the signature of %s %v", signerName(key), fault))
		}
	}
	return signatures
}

// signerName is a key's fingerprint and path, or else the key.
func signerName(key descriptor.Key) string {
	switch {
	case len(key.Path) > 0 || key.Known:
		return key.String()
	case slices.Max(key.PubKey) == 0:
		return "the address's key"
	}
	return hex.EncodeToString(key.PubKey)
}
