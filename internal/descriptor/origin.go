package descriptor

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/address/v2"
)

// An Origin tells a signer where to find a key.
type Origin struct {
	Fingerprint [4]byte  // in the order written
	Path        []uint32 // a hardened step has the top bit set

	// Known says that these are the master key's fingerprint and the whole path
	// from it. Otherwise they are a placeholder that the descriptor gave, or the
	// fingerprint of the key as written and the steps after it.
	Known bool
}

// String writes the origin as a descriptor does, without the brackets.
func (o Origin) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%x", o.Fingerprint)
	for _, step := range o.Path {
		fmt.Fprintf(&text, "/%d", step%firstHardened)
		if step >= firstHardened {
			text.WriteByte('h')
		}
	}
	return text.String()
}

// ParseOrigin reads a fingerprint and a path, like d34db33f/84h/0h/0h.
func ParseOrigin(text string) (*Origin, error) {
	steps := strings.Split(text, "/")
	fingerprint, err := hex.DecodeString(steps[0])
	if err != nil || len(fingerprint) != 4 {
		return nil, errOrigin
	}
	origin := &Origin{Fingerprint: [4]byte(fingerprint)}
	for _, step := range steps[1:] {
		index, hardened, err := parsePathStep(step)
		if err != nil {
			return nil, err
		}
		if hardened {
			index += firstHardened
		}
		origin.Path = append(origin.Path, index)
	}
	return origin, nil
}

var errOrigin = errors.New("a key origin is 8 hex digits and a path in square brackets, like [d34db33f/84h/0h/0h]")

// cutOrigin reads the origin that may stand before a key.
func cutOrigin(text string) (origin *Origin, key string, err error) {
	if !strings.HasPrefix(text, "[") {
		return nil, text, nil
	}
	inner, key, closed := strings.Cut(text[1:], "]")
	if !closed {
		return nil, "", errOrigin
	}
	origin, err = ParseOrigin(inner)
	return origin, key, err
}

// purpose returns the path's first step if it is hardened (BIP43), and else 0.
func (o *Origin) purpose() uint32 {
	if o == nil || len(o.Path) == 0 || o.Path[0] < firstHardened {
		return 0
	}
	return o.Path[0] - firstHardened
}

var purposeKinds = map[uint32]Kind{44: PKH, 49: SHWPKH, 84: WPKH, 86: TR}

// Kind returns the kind of single-key account that the path states, if any.
// o may be nil.
func (o *Origin) Kind() Kind { return purposeKinds[o.purpose()] }

// Cosigner reports whether the path is one for multisig keys, by BIP45, BIP48
// or BIP87. o may be nil.
func (o *Origin) Cosigner() bool { return slices.Contains([]uint32{45, 48, 87}, o.purpose()) }

// A Key is a public key at one index.
type Key struct {
	PubKey []byte // as the script holds it: 33 or 65 bytes, or 32 in taproot
	Origin
}

// An Account is an extended public key as a descriptor has it, before any step.
type Account struct {
	XPub  []byte // BIP32's 78 bytes, with the network's xpub or tpub version
	Depth int    // as XPub states it, which some wallets do not keep equal to len(Path)
	Origin
}

// Accounts returns the descriptor's extended keys as written, once each.
func (d *Descriptor) Accounts() []Account {
	var accounts []Account
	for k := range d.root.allKeys {
		listed := slices.ContainsFunc(accounts, func(a Account) bool { return bytes.Equal(a.XPub, k.written) })
		if k.chainCode == nil || listed {
			continue
		}
		accounts = append(accounts, Account{
			XPub:   bytes.Clone(k.written),
			Depth:  int(k.written[depthAt]),
			Origin: k.writtenOrigin(),
		})
	}
	return accounts
}

// allKeys yields the keys of f and of all below it, as written. f may be nil.
func (f *fragment) allKeys(yield func(*keyExpr) bool) {
	if f != nil {
		f.walkKeys(yield)
	}
}

// walkKeys reports whether yield asked for more after the last key.
func (f *fragment) walkKeys(yield func(*keyExpr) bool) bool {
	for _, k := range f.keys {
		if !yield(k) {
			return false
		}
	}
	for _, child := range f.children {
		if !child.walkKeys(yield) {
			return false
		}
	}
	return true
}

func (k *keyExpr) writtenOrigin() Origin {
	extended := k.chainCode != nil
	public := k.written
	if extended {
		public = public[publicKeyStart:]
	}
	own := [4]byte(address.Hash160(public))
	master := extended && k.written[depthAt] == 0
	if k.origin == nil {
		return Origin{Fingerprint: own, Known: master}
	}
	// Wallets that lack the origin write zeros, or the key's own fingerprint.
	zeros := k.origin.Fingerprint == [4]byte{}
	pathless := extended && len(k.origin.Path) == 0
	claimsToBeMaster := k.origin.Fingerprint == own || pathless
	placeholder := zeros || (claimsToBeMaster && !master)
	return Origin{Fingerprint: k.origin.Fingerprint, Path: slices.Clone(k.origin.Path), Known: !placeholder}
}

func (k *keyExpr) expand(index uint32) (Key, error) {
	public, err := k.bytesAt(index)
	origin := k.writtenOrigin()
	origin.Path = append(origin.Path, k.steps...)
	if k.ranged {
		origin.Path = append(origin.Path, index)
	}
	return Key{PubKey: public, Origin: origin}, err
}
