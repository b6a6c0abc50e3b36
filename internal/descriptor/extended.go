package descriptor

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/address/v2/base58"
	"github.com/btcsuite/btcd/chaincfg/v2"
)

// A keyVersion is what the first four bytes of an extended public key say
// about it, by BIP32 and SLIP-132.
type keyVersion struct {
	mainnet bool
	kind    Kind // empty if they do not tell
}

var keyVersions = map[uint32]keyVersion{
	0x0488b21e: {mainnet: true},                // xpub
	0x049d7cb2: {mainnet: true, kind: SHWPKH},  // ypub
	0x04b24746: {mainnet: true, kind: WPKH},    // zpub
	0x0295b43f: {mainnet: true, kind: SHWSH},   // Ypub
	0x02aa7ed3: {mainnet: true, kind: WSH},     // Zpub
	0x043587cf: {mainnet: false},               // tpub
	0x044a5262: {mainnet: false, kind: SHWPKH}, // upub
	0x045f1cf6: {mainnet: false, kind: WPKH},   // vpub
	0x024289ef: {mainnet: false, kind: SHWSH},  // Upub
	0x02575483: {mainnet: false, kind: WSH},    // Vpub
}

// The layout of a serialised extended key.
const (
	extendedKeyChars = 111
	versionEnd       = 4
	depthAt          = 4
	chainCodeStart   = 13
	publicKeyStart   = 45
	extendedKeyBytes = 78
)

// SingleKeyKinds are the kinds of account that one key can stand for, the most
// usual first.
var SingleKeyKinds = []Kind{WPKH, TR, SHWPKH, PKH}

// Wrap writes a descriptor of this kind around a key or a script.
func (k Kind) Wrap(inner string) string {
	functions := strings.TrimSuffix(string(k), ")")
	return functions + "(" + inner + strings.Repeat(")", 1+strings.Count(functions, "("))
}

// PrefixKind returns the kind of output that an extended key's prefix states,
// which is none for xpub and tpub. It fails if the key is not a valid one of net.
func PrefixKind(key string, net *chaincfg.Params) (Kind, error) {
	if !looksExtended(key) {
		return "", errors.New("expected an extended public key, such as an xpub")
	}
	_, version, err := decodeExtendedKey(key, net)
	return version.kind, err
}

func looksExtended(text string) bool { return len(text) > 4 && text[1:4] == "pub" }

// decodeExtendedKey returns the key's bytes, with the network's plain version.
func decodeExtendedKey(text string, net *chaincfg.Params) ([]byte, keyVersion, error) {
	if len(text) != extendedKeyChars {
		return nil, keyVersion{}, fmt.Errorf("an extended public key has %d characters, and this one has %d; "+
			"copy it again",
			extendedKeyChars, len(text))
	}
	rest, first, err := base58.CheckDecode(text)
	if err != nil || len(rest) != extendedKeyBytes-1 {
		return nil, keyVersion{}, errors.New("the extended public key is mistyped: its checksum does not match; " +
			"copy it again")
	}
	raw := append([]byte{first}, rest...)
	if raw[publicKeyStart] == 0 {
		return nil, keyVersion{}, ErrSecret
	}
	version, known := keyVersions[binary.BigEndian.Uint32(raw)]
	switch {
	case !known:
		return nil, version, errors.New("the extended key is not one of Bitcoin's: " +
			"expected xpub, ypub, zpub, tpub, upub or vpub")
	case version.mainnet == (net.HDPublicKeyID == chaincfg.MainNetParams.HDPublicKeyID):
		copy(raw[:versionEnd], net.HDPublicKeyID[:])
		return raw, version, nil
	default:
		return nil, version, otherNetwork("the "+text[:4]+" key", net, func(other *chaincfg.Params) bool {
			return version.mainnet == (other == &chaincfg.MainNetParams)
		})
	}
}

// parseAccountKey reads an extended public key outside a descriptor. It may
// have an origin before it and a path after it.
func parseAccountKey(text string, net *chaincfg.Params) (all []*Descriptor, note string, err error) {
	key, _, hasPath := strings.Cut(text[strings.IndexByte(text, ']')+1:], "/")
	if strings.HasPrefix(strings.TrimPrefix(key, "t"), "spscan1") {
		return nil, "", errSilentPayments
	}
	if !looksExtended(key) || strings.ContainsAny(text, "){},#?") {
		return nil, "", errUnrecognised
	}
	byPrefix, err := PrefixKind(key, net)
	if err != nil {
		return nil, "", err
	}
	origin, _, err := cutOrigin(text)
	if err != nil {
		return nil, "", err
	}
	kinds, note, err := accountKinds(key[:4], byPrefix, origin)
	if err != nil {
		return nil, "", err
	}
	if !hasPath {
		text += bothBranches
	}
	for _, kind := range kinds {
		descriptors, _, err := parseDescriptor(kind.Wrap(text), net)
		if err != nil {
			return nil, "", err
		}
		all = append(all, descriptors...)
	}
	return all, note, nil
}

// accountKinds returns what to watch for a key, with the kind that its origin
// states first.
func accountKinds(prefix string, byPrefix Kind, origin *Origin) (kinds []Kind, note string, err error) {
	const advice = "is one cosigner of a multisig wallet and does not tell its addresses; " +
		"give the wallet's descriptor, like wsh(sortedmulti(2,...))"
	byOrigin := origin.Kind()
	switch {
	case byPrefix == WSH || byPrefix == SHWSH:
		return nil, "", fmt.Errorf("a %s key %s", prefix, advice)
	case origin.Cosigner():
		return nil, "", fmt.Errorf("a key whose origin starts with %dh %s", origin.purpose(), advice)
	case byPrefix == "" && byOrigin == "":
		return SingleKeyKinds, fmt.Sprintf("a bare %s does not tell its script type, so all four are watched: "+
			"wpkh, tr, sh(wpkh) and pkh; give a descriptor to watch only one", prefix), nil
	case byPrefix == "":
		others := slices.DeleteFunc(slices.Clone(SingleKeyKinds), func(k Kind) bool { return k == byOrigin })
		return append([]Kind{byOrigin}, others...),
			fmt.Sprintf("the key's origin says %s, so new addresses are of that type; "+
				"the other three types are watched too, unless you give a descriptor", byOrigin), nil
	case byOrigin == "" || byOrigin == byPrefix:
		return []Kind{byPrefix}, "", nil
	default:
		return []Kind{byOrigin, byPrefix},
			fmt.Sprintf("the key's origin says %s and its prefix, %s, says %s: "+
				"both are watched, and new addresses are %[1]s", byOrigin, prefix, byPrefix), nil
	}
}
