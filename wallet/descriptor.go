package wallet

import (
	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
)

// ErrSecret is the error for text that holds a private key or a seed phrase.
var ErrSecret = descriptor.ErrSecret

// A Descriptor is one output descriptor with a single derivation path. It
// never changes, so it is safe for concurrent use. [ParseItem] makes them.
type Descriptor descriptor.Descriptor

// ParseItem reads an address, a bitcoin: URI, an extended public key or an
// output descriptor. It returns one Descriptor for each branch and script
// type; an address becomes addr(...). The note, if any, is for the user.
//
// Private keys and seed phrases yield [ErrSecret]. No error repeats text that
// could be one, so callers should not add the item to the message.
func ParseItem(text string, net *chaincfg.Params) (descriptors []*Descriptor, note string, err error) {
	parsed, note, err := descriptor.Parse(text, net)
	for _, d := range parsed {
		descriptors = append(descriptors, (*Descriptor)(d))
	}
	return descriptors, note, err
}

// String returns the canonical form: one path, "h" for hardened steps, lower-case
// hex, xpub or tpub keys, and a checksum. Key origins are kept.
func (d *Descriptor) String() string { return (*descriptor.Descriptor)(d).String() }

// Ranged reports whether the scripts depend on an index.
func (d *Descriptor) Ranged() bool { return (*descriptor.Descriptor)(d).Ranged() }

// Change reports whether d is a change branch: its last step before /* is 1,
// or it was the second path of a multipath descriptor. [Descriptor.String] does
// not record the latter.
func (d *Descriptor) Change() bool { return (*descriptor.Descriptor)(d).Change() }

// Scripts returns the output scripts at index: several for combo, otherwise
// one. The index is ignored unless d is ranged.
func (d *Descriptor) Scripts(index uint32) ([][]byte, error) {
	return (*descriptor.Descriptor)(d).Scripts(index)
}

// Address returns the address that script pays, or "" if it has none, as with
// bare keys and bare multisig.
func Address(script []byte, net *chaincfg.Params) string { return descriptor.Address(script, net) }
