package descriptor

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/spvnode/spvnode/internal/miniscript"
)

// A Descriptor is one output descriptor with a single derivation path. It
// never changes, so it is safe for concurrent use. [Parse] makes them.
type Descriptor struct {
	text   string
	script string    // of addr and raw, which need no tree and come by the million
	root   *fragment // nil for addr and raw
	ranged bool
	change bool
}

// String returns the canonical form: one path, "h" for hardened steps, lower-case
// hex, xpub or tpub keys, and a checksum. Key origins are kept.
func (d *Descriptor) String() string { return d.text }

// Ranged reports whether the scripts depend on an index.
func (d *Descriptor) Ranged() bool { return d.ranged }

// Change reports whether d is a change branch: its last step before /* is 1,
// or it was the second path of a multipath descriptor. [Descriptor.String] does
// not record the latter.
func (d *Descriptor) Change() bool { return d.change }

// Scripts returns the output scripts at index: several for combo, otherwise
// one. The index is ignored unless d is ranged.
func (d *Descriptor) Scripts(index uint32) ([][]byte, error) {
	if d.root == nil {
		return [][]byte{[]byte(d.script)}, nil
	}
	if d.ranged && index >= firstHardened {
		return nil, fmt.Errorf("index %d is hardened and cannot be derived from a public key", index)
	}
	if d.root.name == "combo" {
		return comboScripts(d.root.keys[0], index)
	}
	script, err := d.root.script(index)
	if err != nil {
		return nil, err
	}
	return [][]byte{script}, nil
}

// A fragment is one function call in a descriptor, or a fork in a script tree.
type fragment struct {
	name      string // as written; tapFork for {left,right}
	threshold int
	keys      []*keyExpr
	children  []*fragment

	miniscript *miniscript.Script // if set, keys are all of its keys and name is its outermost fragment
}

const tapFork = "{}"

func (f *fragment) script(index uint32) ([]byte, error) {
	if f.miniscript != nil {
		keys, err := f.keysAt(index)
		if err != nil {
			return nil, err
		}
		return f.miniscript.Encode(keys), nil
	}
	switch f.name {
	case "sh", "wsh":
		inner, err := f.children[0].script(index)
		if err != nil {
			return nil, err
		}
		if f.name == "sh" {
			return payToScriptHash(address.Hash160(inner)), nil
		}
		hash := sha256.Sum256(inner)
		return payToWitness(0, hash[:]), nil
	case "tr":
		return f.taprootScript(index)
	case "multi", "sortedmulti", "multi_a", "sortedmulti_a":
		return f.multisigScript(index)
	}
	key, err := f.keys[0].bytesAt(index)
	if err != nil {
		return nil, err
	}
	switch f.name {
	case "pk":
		return payToKey(key), nil
	case "pkh":
		return payToKeyHash(address.Hash160(key)), nil
	case "wpkh":
		return payToWitness(0, address.Hash160(key)), nil
	default: // rawtr
		return payToWitness(1, key), nil
	}
}

func comboScripts(k *keyExpr, index uint32) ([][]byte, error) {
	key, err := k.bytesAt(index)
	if err != nil {
		return nil, err
	}
	hash := address.Hash160(key)
	scripts := [][]byte{payToKey(key), payToKeyHash(hash)}
	if !k.uncompressed {
		segwit := payToWitness(0, hash)
		scripts = append(scripts, segwit, payToScriptHash(address.Hash160(segwit)))
	}
	return scripts, nil
}

func (f *fragment) keysAt(index uint32) ([][]byte, error) {
	keys := make([][]byte, len(f.keys))
	for i, k := range f.keys {
		var err error
		if keys[i], err = k.bytesAt(index); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

func (f *fragment) multisigScript(index uint32) ([]byte, error) {
	keys, err := f.keysAt(index)
	if err != nil {
		return nil, err
	}
	if f.name == "sortedmulti" || f.name == "sortedmulti_a" {
		slices.SortFunc(keys, bytes.Compare)
	}
	var script []byte
	if f.name == "multi" || f.name == "sortedmulti" {
		script = appendScriptNumber(script, f.threshold)
		for _, key := range keys {
			script = appendPush(script, key)
		}
		return append(appendScriptNumber(script, len(keys)), txscript.OP_CHECKMULTISIG), nil
	}
	script = payToKey(keys[0])
	for _, key := range keys[1:] {
		script = append(appendPush(script, key), txscript.OP_CHECKSIGADD)
	}
	return append(appendScriptNumber(script, f.threshold), txscript.OP_NUMEQUAL), nil
}

// IsAddress reports whether text, as [Descriptor.String] gives it, is that of one address.
func IsAddress(text string) bool { return strings.HasPrefix(text, "addr(") }

// IsRanged is [Descriptor.Ranged] for text that need not be parsed.
func IsRanged(text string) bool { return strings.Contains(text, "/*") }
