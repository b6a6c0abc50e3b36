package descriptor

import (
	"bytes"
	"slices"
	"strings"

	"github.com/spvnode/spvnode/internal/miniscript"
)

// A Kind is the type of an output, named as descriptors name it.
type Kind string

// The kinds of output.
const (
	Opaque Kind = "addr" // addr() and raw(), which tell nothing but the script
	Bare   Kind = "bare" // pk() or multi() as the output script itself
	PKH    Kind = "pkh"
	WPKH   Kind = "wpkh"
	SHWPKH Kind = "sh(wpkh)"
	SH     Kind = "sh"
	WSH    Kind = "wsh"
	SHWSH  Kind = "sh(wsh)"
	TR     Kind = "tr"
	RawTR  Kind = "rawtr" // its key is the output key, and is not tweaked
)

// A Form is the shape of the script that checks signatures.
type Form string

// The forms of a [Condition].
const (
	SingleKey  Form = "pk"         // takes a signature; also a taproot key path
	KeyHash    Form = "pkh"        // takes a signature and the key
	Multisig   Form = "multi"      // multi and sortedmulti, or in a leaf multi_a and sortedmulti_a
	Miniscript Form = "miniscript" // any other script
)

// A Condition says who can spend.
type Condition struct {
	Form      Form
	Name      string // of the outermost fragment, such as "sortedmulti" or "or_d"
	Threshold int    // signatures needed; 0 for miniscript
	Keys      []Key  // in the script's order, so sorted for sortedmulti; for miniscript, as written

	Miniscript *miniscript.Script // if that is the form
}

// An Expansion is one output of a descriptor, with all that a signer needs.
type Expansion struct {
	Kind          Kind
	Script        []byte
	RedeemScript  []byte // of SH, SHWPKH and SHWSH
	WitnessScript []byte // of WSH and SHWSH

	// Condition is that of the innermost script, or of the key path for TR. It
	// is zero for Opaque.
	Condition

	Taproot *Taproot // of TR
}

// Expand describes the scripts that [Descriptor.Scripts] returns for index, in
// the same order.
func (d *Descriptor) Expand(index uint32) ([]Expansion, error) {
	scripts, err := d.Scripts(index)
	if err != nil {
		return nil, err
	}
	if d.root == nil {
		return []Expansion{{Kind: Opaque, Script: scripts[0]}}, nil
	}
	outputs := []*fragment{d.root}
	if d.root.name == "combo" {
		outputs = d.root.comboOutputs()
	}
	expansions := make([]Expansion, len(outputs))
	for i, f := range outputs {
		if expansions[i], err = f.expandOutput(index); err != nil {
			return nil, err
		}
	}
	return expansions, nil
}

// comboOutputs spells out the descriptors that combo() stands for.
func (f *fragment) comboOutputs() []*fragment {
	outputs := []*fragment{{name: "pk", keys: f.keys}, {name: "pkh", keys: f.keys}}
	if f.keys[0].uncompressed {
		return outputs
	}
	segwit := &fragment{name: "wpkh", keys: f.keys}
	return append(outputs, segwit, &fragment{name: "sh", children: []*fragment{segwit}})
}

func (f *fragment) kind() Kind {
	switch kind := Kind(f.name); kind {
	case PKH, WPKH, WSH, TR, RawTR:
		return kind
	case SH:
		if inner := f.children[0].name; inner == "wpkh" || inner == "wsh" {
			return Kind("sh(" + inner + ")")
		}
		return SH
	default:
		return Bare
	}
}

func (f *fragment) expandOutput(index uint32) (e Expansion, err error) {
	e.Kind = f.kind()
	if e.Script, err = f.script(index); err != nil {
		return e, err
	}
	if f.name == "sh" {
		f = f.children[0]
		if e.RedeemScript, err = f.script(index); err != nil {
			return e, err
		}
	}
	if f.name == "wsh" {
		e.WitnessScript, e.Condition, err = f.children[0].expand(index)
		return e, err
	}
	if _, e.Condition, err = f.expand(index); err == nil && e.Kind == TR {
		e.Taproot, err = f.expandTaproot(index)
	}
	return e, err
}

// expand describes a fragment that holds its own keys.
func (f *fragment) expand(index uint32) (script []byte, c Condition, err error) {
	c = Condition{Form: SingleKey, Name: f.name, Threshold: 1, Keys: make([]Key, len(f.keys))}
	switch {
	case f.miniscript != nil:
		c.Form = Miniscript
		c.Threshold = 0
		c.Miniscript = f.miniscript
	case f.threshold > 0:
		c.Form = Multisig
		c.Threshold = f.threshold
	case f.name == "pkh" || f.name == "wpkh":
		c.Form = KeyHash
	}
	for i, k := range f.keys {
		if c.Keys[i], err = k.expand(index); err != nil {
			return nil, c, err
		}
	}
	if strings.HasPrefix(f.name, "sorted") {
		slices.SortStableFunc(c.Keys, func(a, b Key) int { return bytes.Compare(a.PubKey, b.PubKey) })
	}
	script, err = f.script(index)
	return script, c, err
}
