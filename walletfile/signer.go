package walletfile

import (
	"cmp"
	"errors"
)

// readSignerAccount reads one key with its path, as Cobo Vault and Keystone
// export it: "ExtPubKey" for an account, and "xpub" for a cosigner.
func readSignerAccount(im *importer, d document) error {
	name := "ExtPubKey"
	if !d.record[name].present() {
		name = "xpub"
	}
	v := d.record[name]
	path := d.record.first("AccountKeyPath", "path", "deriv", "derivation")
	fingerprint := d.record.first("MasterFingerprint", "xfp", "fingerprint")
	key, err := newAccountKey(v.str(), fingerprint.str(), path.str(), im.net)
	if err != nil {
		return im.failIn(v, name, err)
	}
	if key.isCosigner() {
		return im.failIn(v, name, errCosigner)
	}
	kind := cmp.Or(key.byPrefix, key.origin.Kind())
	if kind == "" {
		return im.failIn(v, name, errors.New("neither its prefix nor its path tells what kind of wallet it is for; "+
			"export the wallet's descriptor instead"))
	}
	return im.failIn(v, name, im.addAccount(Entry{}, key, kind))
}

// readPassport reads what Foundation's Passport exports for BTCPay Server.
func readPassport(im *importer, d document) error {
	v := d.record["Descriptor"]
	return im.failIn(v, "Descriptor", im.addExport(Entry{Item: v.str()}))
}
