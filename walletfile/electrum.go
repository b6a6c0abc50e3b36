package walletfile

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/spvnode/spvnode/wallet"
)

var (
	multisigType = regexp.MustCompile(`^(\d\d?)of(\d\d?)$`)
	keystoreName = regexp.MustCompile(`^(keystore|x\d\d?/?)$`)

	// multisigForms gives the script type by the first letter of a cosigner's key.
	multisigForms = map[byte]string{
		'x': "sh(%s)", 't': "sh(%s)",
		'Y': "sh(wsh(%s))", 'U': "sh(wsh(%s))",
		'Z': "wsh(%s)", 'V': "wsh(%s)",
	}
)

func (im *intake) readElectrum(members object, patches []value) error {
	im.Form = FormElectrum
	file := &node{members: map[string]*node{}}
	for name, v := range members {
		file.members[name] = &node{value: v}
	}
	for _, patch := range patches {
		if err := im.applyPatch(file, patch); err != nil {
			return err
		}
	}
	for _, name := range file.names() {
		if keystoreName.MatchString(name) {
			if err := im.refuseKeystoreSecrets(file.get(name)); err != nil {
				return err
			}
		}
	}
	var err error
	if file.get("wallet_type").str() == "imported" {
		err = im.readImportedAddresses(file.get("addresses"))
	} else {
		err = im.readElectrumAccount(file)
	}
	if err != nil {
		return err
	}
	return im.readElectrumLabels(file.get("labels"))
}

// refuseKeystoreSecrets goes by name, which also finds secrets that are
// encrypted with the wallet's password.
func (im *intake) refuseKeystoreSecrets(keystore *node) error {
	for _, name := range []string{"seed", "xprv", "passphrase", "keypairs"} {
		if secret := keystore.get(name); secret.str() != "" || len(secret.names()) > 0 {
			return im.fail(secret.value, fmt.Errorf("the Electrum wallet is not watch-only: %w", wallet.ErrSecret))
		}
	}
	return nil
}

func (im *intake) readImportedAddresses(addresses *node) error {
	if len(addresses.split()) > maxItems {
		return errTooMany
	}
	for _, name := range addresses.names() {
		at, item := addresses.get(name).value, name
		if addresses.isArray() {
			item = at.str()
		}
		if err := im.add(Entry{Item: item}, ""); err != nil {
			return im.fail(at, err)
		}
	}
	return nil
}

func (im *intake) readElectrumAccount(file *node) error {
	gap, err := im.number(file.get("gap_limit").value, "gap_limit", maxIndexes)
	if err != nil {
		return err
	}
	// Electrum can hand out addresses beyond its gap, and lists them all.
	addresses := file.get("addresses")
	listed := max(len(addresses.get("receiving").names()), len(addresses.get("change").names()))
	entry := Entry{Gap: uint32(gap), Range: uint32(min(listed, maxIndexes))}

	kind := file.get("wallet_type")
	at := kind.value
	switch match := multisigType.FindStringSubmatch(strings.Replace(kind.str(), "2fa", "2of3", 1)); {
	case match != nil:
		entry.Item, err = im.electrumMultisig(file, match[1], match[2])
	case kind.present() && kind.str() != "standard":
		err = im.fail(at, errors.New(`"wallet_type" must be "standard", "imported" or a multisig such as "2of3"`))
	default:
		if !kind.present() {
			at = file.get("keystore").value
		}
		at, err = im.electrumKey(file, at, "keystore")
		entry.Item = at.str()
	}
	if err != nil {
		return err
	}
	return im.fail(at, im.add(entry, ""))
}

func (im *intake) electrumKey(file *node, at value, keystore string) (value, error) {
	for _, name := range []string{keystore, keystore + "/"} {
		if key := file.get(name).get("xpub"); key.present() {
			if !extendedKey.MatchString(trim(key.str())) {
				return at, im.fail(key.value, fmt.Errorf(`"xpub" of %q is not an extended public key`, keystore))
			}
			return key.value, nil
		}
	}
	return at, im.fail(at, fmt.Errorf(`the Electrum wallet has no "xpub" in %q; export its addresses and import those`, keystore))
}

func (im *intake) electrumMultisig(file *node, threshold, cosigners string) (string, error) {
	count, err := strconv.Atoi(cosigners)
	if err != nil {
		return "", err
	}
	form, arguments := "sh(%s)", []string{threshold}
	for i := range count {
		v, err := im.electrumKey(file, file.get("wallet_type").value, fmt.Sprintf("x%d", i+1))
		if err != nil {
			return "", err
		}
		key := trim(v.str())
		keyForm, known := multisigForms[key[0]]
		if !known || i > 0 && keyForm != form {
			return "", im.fail(v, errors.New("the cosigners' keys must all be xpub, all Ypub or all Zpub (tpub, Upub or Vpub on test networks); give the wallet's descriptor instead"))
		}
		form, arguments = keyForm, append(arguments, key+bothBranches)
	}
	return fmt.Sprintf(form, "sortedmulti("+strings.Join(arguments, ",")+")"), nil
}

// readElectrumLabels keeps the labels of transactions, coins and addresses.
// Electrum files those of invoices and channels in the same place.
func (im *intake) readElectrumLabels(labels *node) error {
	if len(labels.split()) > maxItems {
		return errTooMany
	}
	for _, ref := range labels.names() {
		v := labels.get(ref).value
		label := wallet.Label{Ref: ref, Label: v.str()}
		switch {
		case label.Label == "":
			continue
		case transactionID.MatchString(ref):
			label.Type = "tx"
		case outpoint.MatchString(ref):
			label.Type = "output"
		case im.isItem(ref):
			label.Type = "addr"
		default:
			im.note("Electrum labels of other things than addresses, transactions and coins were left out")
			continue
		}
		if err := im.addLabel(label); err != nil {
			return im.fail(v, err)
		}
	}
	return nil
}
