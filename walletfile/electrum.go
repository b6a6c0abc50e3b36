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

	singleKeyTypes = []string{"", "standard", "xpub", "old", "bip44", "trezor", "keepkey", "ledger", "btchip"}
)

// An electrum is a wallet file of Electrum 2.0 or later, with its patches applied.
type electrum struct {
	*importer
	file *node
}

func readElectrum(im *importer, d document) error {
	e := electrum{importer: im, file: &node{value: d.value}}
	if d.atTop {
		if err := applyPatches(im, e.file); err != nil {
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
	for coin, v := range frozen.all {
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
	for name := range e.file.all {
		if keystoreName().MatchString(name) {
			holders = append(holders, e.file.get(name))
		}
	}
	for _, holder := range holders {
		for _, name := range []string{"seed", "xprv", "passphrase", "keypairs", "master_private_keys"} {
			secret := holder.get(name)
			if secret.str() != "" || secret.size() > 0 {
				return e.failIn(secret.value, name, fmt.Errorf("the wallet is not watch-only: %w", descriptor.ErrSecret))
			}
		}
	}
	return nil
}

func (e electrum) readWallet() error {
	gap, err := e.number(e.file.get("gap_limit").value, "gap_limit", maxIndexes)
	if err != nil {
		return err
	}
	changeGap, err := e.number(e.file.get("gap_limit_for_change").value, "gap_limit_for_change", maxIndexes)
	if err != nil {
		return err
	}
	if changeGap > cmp.Or(gap, usualGap) {
		gap = changeGap
	}
	// Before 2.7 a wallet had accounts, and /x held its imported addresses.
	accounts := e.file.get("accounts")
	entry := Entry{Gap: uint32(gap), Range: max(listedRange(e.file.get("addresses")), listedRange(accounts.get("0")))}

	kind := e.file.get("wallet_type")
	match := multisigType().FindStringSubmatch(strings.Replace(kind.str(), "2fa", "2of3", 1))
	switch {
	case kind.str() == "imported":
		err = e.readAddresses(e.file.get("addresses"))
	case match != nil:
		err = e.readMultisig(entry, match[1], match[2])
	case !slices.Contains(singleKeyTypes, kind.str()):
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
	longest := max(account.get("receiving").size(), account.get("change").size())
	return uint32(min(longest, maxIndexes))
}

func (e electrum) readAddresses(addresses *node) error {
	for item, member := range addresses.all {
		if addresses.isArray() {
			item = member.str()
		} else if holdsKeyPair(member) {
			return e.failIn(member, "imported", descriptor.ErrSecret)
		}
		if err := e.add(Entry{Item: item}, ""); err != nil {
			return e.fail(member, err)
		}
	}
	return nil
}

// holdsKeyPair matches an imported address's public and private key.
func holdsKeyPair(v value) bool {
	for index, element := range v.members {
		if index == "1" {
			return element.str() != ""
		}
	}
	return false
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
		err := fmt.Errorf(`there is no "xpub" in %q; export the wallet's addresses and import those`, name)
		return accountKey{}, at, e.fail(at, err)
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
	return e.file.get("addresses").get("receiving").first()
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
		matches, err := e.startsAt(entry.Item, trim(first.str()))
		if err != nil {
			return e.fail(at, err)
		}
		if matches {
			return e.fail(at, e.add(entry, ""))
		}
	}
	return e.failIn(first, "receiving", errOtherAddress)
}

// readAccounts reads a BIP44 wallet from before 2.7. It also has the key of
// the account that would come next, which is left out.
func (e electrum) readAccounts(gap uint32) error {
	accounts := e.file.get("accounts")
	numbers := []string{"0"}
	for name := range accounts.all {
		if name != "0" && strings.Trim(name, "0123456789") == "" {
			numbers = append(numbers, name)
		}
	}
	for _, number := range numbers {
		name := "x/" + number + "'"
		key, at, err := e.key(name, name)
		if err != nil {
			return err
		}
		entry := Entry{Gap: gap, Range: listedRange(accounts.get(number))}
		if err := e.addAccount(entry, key, descriptor.PKH); err != nil {
			return e.fail(at, err)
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
		if slices.Contains(descriptor.SingleKeyKinds, kind) || (i > 0 && kind != m.kind) {
			return e.fail(at, errors.New("the cosigners' keys must all be xpub, all Ypub or all Zpub "+
				"(tpub, Upub or Vpub on test networks); give the wallet's descriptor instead"))
		}
		m.kind = kind
		m.keys = append(m.keys, key)
	}
	at := e.file.get("wallet_type").value
	surplus := fmt.Sprintf("x%d", m.signers+1)
	if e.file.get(surplus).present() || e.file.get(surplus+"/").present() {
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
