package walletfile

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

var (
	multisigType = lazy.Regexp(`^(\d\d?)of(\d\d?)$`)
	keystoreName = lazy.Regexp(`^(keystore|x\d\d?/?)$`)
)

// An electrum is a wallet file of Electrum 2.0 or later, with its patches applied.
type electrum struct {
	*intake
	file *node
}

func readElectrum(im *intake, d document) error {
	e := electrum{im, &node{value: d.value}}
	for _, patch := range d.following {
		if err := applyPatch(im, e.file, patch); err != nil {
			return err
		}
	}
	if err := e.refuseSecrets(); err != nil {
		return err
	}
	if err := e.readWallet(); err != nil {
		return err
	}
	if err := readElectrumLabels(im, e.file.get("labels")); err != nil {
		return err
	}
	// A list of coins at first, and later a map from each to true or false.
	frozen := e.file.get("frozen_coins")
	for _, coin := range frozen.names() {
		v := frozen.get(coin).value
		if frozen.isArray() {
			coin = v.str()
		} else if v.text != "true" {
			continue
		}
		if err := im.freeze(coin); err != nil {
			return im.failIn(v, "frozen_coins", err)
		}
	}
	return nil
}

// refuseSecrets goes by name, which also finds those that are encrypted with
// the wallet's password.
func (e electrum) refuseSecrets() error {
	holders := []*node{e.file}
	for _, name := range e.file.names() {
		if keystoreName().MatchString(name) {
			holders = append(holders, e.file.get(name))
		}
	}
	for _, holder := range holders {
		for _, name := range []string{"seed", "xprv", "passphrase", "keypairs", "master_private_keys"} {
			if secret := holder.get(name); secret.str() != "" || len(secret.names()) > 0 {
				return e.failIn(secret.value, name, fmt.Errorf("the wallet is not watch-only: %w", descriptor.ErrSecret))
			}
		}
	}
	return nil
}

func (e electrum) readWallet() error {
	gap, err := e.number(e.file.get("gap_limit").value, "gap_limit", maxIndexes)
	changeGap, changeErr := e.number(e.file.get("gap_limit_for_change").value, "gap_limit_for_change", maxIndexes)
	if err := cmp.Or(err, changeErr); err != nil {
		return err
	}
	if changeGap > cmp.Or(gap, usualGap) {
		gap = changeGap
	}
	// Before 2.7 a wallet had accounts, and /x held its imported addresses.
	accounts := e.file.get("accounts")
	entry := Entry{Gap: uint32(gap), Range: max(listedRange(e.file.get("addresses")), listedRange(accounts.get("0")))}

	kind := e.file.get("wallet_type")
	switch match := multisigType().FindStringSubmatch(strings.Replace(kind.str(), "2fa", "2of3", 1)); {
	case kind.str() == "imported":
		err = e.readAddresses(e.file.get("addresses"))
	case match != nil:
		err = e.readMultisig(entry, match[1], match[2])
	case !slices.Contains([]string{"", "standard", "xpub", "old", "bip44", "trezor", "keepkey", "ledger", "btchip"}, kind.str()):
		err = e.fail(kind.value, errors.New(`"wallet_type" must be "standard", "imported" or a multisig such as "2of3"`))
	case e.file.get("master_public_keys").get("x/0'").present():
		err = e.readAccounts(entry.Gap)
	default:
		err = e.readStandard(entry)
	}
	if err != nil {
		return err
	}
	return e.readAddresses(accounts.get("/x").get("imported"))
}

// listedRange counts an account's addresses, as Electrum can hand them out beyond its gap.
func listedRange(account *node) uint32 {
	return uint32(min(max(len(account.get("receiving").split()), len(account.get("change").split())), maxIndexes))
}

func (e electrum) readAddresses(addresses *node) error {
	if len(addresses.split()) > maxItems {
		return errTooMany
	}
	for _, name := range addresses.names() {
		member, item := addresses.get(name), name
		if addresses.isArray() {
			item = member.str()
		} else if member.isArray() && member.get("1").str() != "" { // its public and its private key
			return e.failIn(member.value, "imported", descriptor.ErrSecret)
		}
		if err := e.add(Entry{Item: item}, ""); err != nil {
			return e.fail(member.value, err)
		}
	}
	return nil
}

// key returns that of the keystore with this name, or with oldName before 2.7.
func (e electrum) key(name, oldName string) (accountKey, value, error) {
	keystore := e.file.get(name)
	if !keystore.present() {
		keystore = e.file.get(name + "/")
	}
	xpub := cmp.Or(keystore.get("xpub").value, e.file.get("master_public_keys").get(oldName).value)
	if !xpub.present() {
		at := cmp.Or(keystore.value, e.file.get("wallet_type").value)
		return accountKey{}, at, e.fail(at, fmt.Errorf(`there is no "xpub" in %q; export the wallet's addresses and import those`, name))
	}
	fingerprint := keystore.get("root_fingerprint").str()
	if coldcard := keystore.get("ckcc_xfp"); fingerprint == "" && coldcard.present() {
		n, err := e.number(coldcard.value, "ckcc_xfp", math.MaxUint32)
		if err != nil {
			return accountKey{}, xpub, err
		}
		fingerprint = hex.EncodeToString(binary.LittleEndian.AppendUint32(nil, uint32(n)))
	}
	key, err := newAccountKey(xpub.str(), fingerprint, keystore.get("derivation").str(), e.net)
	return key, xpub, e.failIn(xpub, name, err)
}

// firstAddress is absent from the skeletons that signers write.
func (e electrum) firstAddress() value {
	return e.file.get("addresses").get("receiving").get("0").value
}

func (e electrum) readStandard(entry Entry) error {
	key, at, err := e.key("keystore", "x/")
	if err != nil {
		return err
	}
	if key.byPrefix == descriptor.WSH || key.byPrefix == descriptor.SHWSH {
		return e.failIn(at, "keystore", errCosigner)
	}
	kind := cmp.Or(key.byPrefix, descriptor.PKH) // to Electrum, the prefix is the script type
	first := e.firstAddress()
	if !first.present() {
		return e.fail(at, e.addAccount(entry, key, kind))
	}
	for _, kind := range descriptor.SingleKeyKinds {
		entry.Item = kind.Wrap(key.String())
		if matches, err := e.startsAt(entry.Item, trim(first.str())); matches || err != nil {
			return e.fail(at, cmp.Or(err, e.add(entry, "")))
		}
	}
	return e.failIn(first, "receiving", errOtherAddress)
}

// readAccounts reads a BIP44 wallet from before 2.7. It also has the key of
// the account that would come next, which is left out.
func (e electrum) readAccounts(gap uint32) error {
	accounts := e.file.get("accounts")
	numbers := slices.DeleteFunc(accounts.names(), func(name string) bool { return name == "0" || strings.Trim(name, "0123456789") != "" })
	for _, number := range append([]string{"0"}, numbers...) {
		name := "x/" + number + "'"
		key, at, err := e.key(name, name)
		if err == nil {
			err = e.fail(at, e.addAccount(Entry{Gap: gap, Range: listedRange(accounts.get(number))}, key, descriptor.PKH))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (e electrum) readMultisig(entry Entry, needed, signers string) (err error) {
	var m multisig
	m.needed, _ = strconv.ParseInt(needed, 10, 64) // two digits at most
	m.signers, _ = strconv.ParseInt(signers, 10, 64)
	for i := range m.signers {
		name := fmt.Sprintf("x%d", i+1)
		key, at, err := e.key(name, name+"/")
		if err != nil {
			return err
		}
		kind := cmp.Or(key.byPrefix, descriptor.SH)
		if slices.Contains(descriptor.SingleKeyKinds, kind) || i > 0 && kind != m.kind {
			return e.fail(at, errors.New("the cosigners' keys must all be xpub, all Ypub or all Zpub (tpub, Upub or Vpub on test networks); give the wallet's descriptor instead"))
		}
		m.kind, m.keys = kind, append(m.keys, key)
	}
	at := e.file.get("wallet_type").value
	if surplus := fmt.Sprintf("x%d", m.signers+1); e.file.get(surplus).present() || e.file.get(surplus+"/").present() {
		return e.fail(at, errors.New(`there are more keys than "wallet_type" says; export the wallet again`))
	}
	if entry.Item, err = m.descriptor(); err != nil {
		return e.failIn(at, "wallet_type", err)
	}
	if first := e.firstAddress(); first.present() {
		if matches, err := e.startsAt(entry.Item, trim(first.str())); !matches {
			return e.failIn(first, "receiving", cmp.Or(err, errOtherAddress))
		}
	}
	return e.fail(at, e.add(entry, ""))
}
