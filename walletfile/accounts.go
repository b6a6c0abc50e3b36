package walletfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
)

// completeBranches adds the other branch of each account that the file gives
// only half of. Without it, change or payments would be missing from the balance.
func completeBranches(im *importer) error {
	given := make(map[string]bool, len(im.branches))
	for _, b := range im.branches {
		given[b.String()] = true
	}
	for _, b := range im.branches {
		entry := im.Entries[b.entry]
		other, isChange := b.OtherBranch()
		if other == "" || given[other] || strings.Contains(entry.Item, "<") {
			continue
		}
		if isChange {
			im.note("the file names only an account's receiving branch, /0/*; its change branch, /1/*, is watched too")
		} else {
			im.note("the file names only an account's change branch, /1/*; its receiving branch, /0/*, is watched too")
		}
		entry.Item = other
		entry.Change = isChange
		entry.Reserved = 0
		if err := im.add(entry, ""); err != nil {
			return err
		}
	}
	return nil
}

// accountsOf describes the branches that a node would take new addresses from,
// in the order that it prefers them.
func accountsOf(im *importer) ([]Account, error) {
	var fixed, against, segwit, others []Account
	seen := map[string]bool{}
	for _, b := range im.branches {
		if b.Change() || im.Entries[b.entry].Change {
			continue
		}
		expansions, err := b.Expand(0)
		if err != nil {
			return nil, err
		}
		for _, e := range expansions {
			address := descriptor.Address(e.Script, im.net)
			if address == "" || e.Kind == descriptor.Opaque || seen[address] {
				continue
			}
			seen[address] = true
			account := Account{Kind: e.Describe(), FirstAddress: address}
			switch {
			case !b.Ranged():
				fixed = append(fixed, account)
			case b.AgainstOrigin():
				against = append(against, account)
			case e.Kind == descriptor.WPKH:
				segwit = append(segwit, account)
			default:
				others = append(others, account)
			}
		}
	}
	for _, accounts := range [][]Account{append(segwit, others...), against} {
		if len(accounts) > 0 {
			return accounts, nil
		}
	}
	return fixed, nil
}

const (
	bothBranches = "/<0;1>/*"
	usualGap     = 20
	noMaster     = "00000000"
)

// rangeAround returns the range for a wallet that has handed out addresses up
// to index, and may go on from there.
func rangeAround(index int64) uint32 {
	if index == 0 {
		return 0
	}
	return uint32(min(index+1+usualGap, maxIndexes))
}

// An accountKey is an extended public key that a file gives in separate fields.
type accountKey struct {
	xpub     string
	byPrefix descriptor.Kind
	origin   *descriptor.Origin // nil if the file gives no path; zeros stand for no fingerprint
}

func newAccountKey(xpub, fingerprint, path string, net *chaincfg.Params) (key accountKey, err error) {
	key.xpub = trim(xpub)
	if key.byPrefix, err = descriptor.PrefixKind(key.xpub, net); err != nil {
		return key, err
	}
	// Caravan hides a path behind "Unknown" or a row of zeros.
	path = strings.ToLower(trim(path))
	allZeros := strings.Contains(path, "0/0") && strings.Trim(path, "m/0") == ""
	if path == "" || path == "unknown" || allZeros {
		return key, nil
	}
	fingerprint = cmp.Or(trim(fingerprint), noMaster)
	if _, err := descriptor.ParseOrigin(fingerprint); err != nil || len(fingerprint) != len(noMaster) {
		return key, errors.New("a master key's fingerprint is 8 hex digits")
	}
	path = strings.ReplaceAll(path, "p", "h") // another mark for hardened steps
	steps := strings.Trim(strings.TrimPrefix(path, "m"), "/")
	if key.origin, err = descriptor.ParseOrigin(strings.TrimSuffix(fingerprint+"/"+steps, "/")); err != nil {
		return key, errors.New("a derivation path is written like m/84h/0h/0h")
	}
	return key, nil
}

// String writes both branches of the key. It leaves out a path without a
// fingerprint, by which no signer could find the key.
func (k accountKey) String() string {
	if k.origin == nil || k.origin.Fingerprint == [4]byte{} {
		return k.xpub + bothBranches
	}
	return k.withOrigin()
}

func (k accountKey) withOrigin() string {
	return fmt.Sprintf("[%s]%s%s", k.origin, k.xpub, bothBranches)
}

func (k accountKey) isCosigner() bool {
	return k.byPrefix == descriptor.WSH || k.byPrefix == descriptor.SHWSH || k.origin.Cosigner()
}

const noteCosignersLeftOut = "the keys for multisig wallets were left out; " +
	"to watch such a wallet, export it from the program that coordinates it"

var errCosigner = errors.New("this is one cosigner's key, which does not tell a multisig wallet's addresses; " +
	"export the whole wallet, or its descriptor, from the program that coordinates it")

// addAccount watches a key as kind, and also as its origin says if that differs.
func (im *importer) addAccount(entry Entry, key accountKey, kind descriptor.Kind) error {
	stated := key.origin.Kind()
	if stated == "" || stated == kind {
		entry.Item = kind.Wrap(key.String())
		return im.add(entry, "")
	}
	im.note(fmt.Sprintf("the key's path says %s and its prefix, %s, says %s: "+
		"both are watched, and new addresses are %[1]s", stated, key.xpub[:4], kind))
	for _, kind := range []descriptor.Kind{stated, kind} {
		entry.Item = kind.Wrap(key.withOrigin())
		if err := im.add(entry, ""); err != nil {
			return err
		}
	}
	return nil
}

var multisigKinds = map[string]descriptor.Kind{
	"P2SH": descriptor.SH, "P2WSH": descriptor.WSH, "P2SH-P2WSH": descriptor.SHWSH, "P2WSH-P2SH": descriptor.SHWSH,
}

func multisigKind(name string) (descriptor.Kind, error) {
	name = strings.ReplaceAll(strings.ToUpper(trim(name)), "_", "-")
	if kind, known := multisigKinds[name]; known {
		return kind, nil
	}
	return "", errors.New("expected P2SH, P2SH-P2WSH or P2WSH; for another type, export the wallet's descriptor")
}

// A multisig is a wallet that a file gives in separate fields.
type multisig struct {
	kind             descriptor.Kind
	needed, signers  int64
	keys             []accountKey
	keepsKeysInOrder bool
}

const maxSigners = 20

func (m multisig) descriptor() (string, error) {
	if m.signers != int64(len(m.keys)) || m.needed < 1 || m.needed > m.signers {
		return "", fmt.Errorf("the wallet is said to be %d of %d, and has %d keys; export it again",
			m.needed, m.signers, len(m.keys))
	}
	text := fmt.Sprintf("multi(%d", m.needed)
	if !m.keepsKeysInOrder {
		text = "sorted" + text
	}
	for i, key := range m.keys {
		first := slices.IndexFunc(m.keys, func(other accountKey) bool { return other.xpub == key.xpub })
		if first < i {
			return "", fmt.Errorf("keys %d and %d are the same; export the wallet again", first+1, i+1)
		}
		text += "," + key.String()
	}
	return m.kind.Wrap(text + ")"), nil
}

// addressNetworks has one network for each way of writing addresses.
var addressNetworks = []*chaincfg.Params{
	&chaincfg.MainNetParams, &chaincfg.TestNet3Params, &chaincfg.RegressionNetParams,
}

// startsAt reports whether address is the first of item. The test networks
// share their keys, so the address may be written for any of those.
func (im *importer) startsAt(item, address string) (bool, error) {
	descriptors, _, err := descriptor.Parse(item, im.net)
	if err != nil {
		return false, err
	}
	scripts, err := descriptors[0].Scripts(0)
	if err != nil {
		return false, err
	}
	i := slices.IndexFunc(addressNetworks, func(net *chaincfg.Params) bool {
		own := descriptor.Address(scripts[0], net)
		return own != "" && (own == address || strings.ToUpper(own) == address)
	})
	if i >= 0 && addressNetworks[i].HDPublicKeyID != im.net.HDPublicKeyID {
		_, _, err = descriptor.Parse(address, im.net) // names its network, which keys in hex do not
	}
	return i >= 0 && err == nil, err
}

var errOtherAddress = errors.New("the address is not the first that the keys give, " +
	"so the file is damaged or was tampered with; export it again")
