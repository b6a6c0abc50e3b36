package walletfile

import (
	"cmp"
	"errors"
)

// readSignerAccount reads one key with its path, as Cobo Vault and Keystone
// export it: "ExtPubKey" for an account, and "xpub" for a cosigner.
func readSignerAccount(im *intake, d document) error {
	name := "ExtPubKey"
	if !d.record[name].present() {
		name = "xpub"
	}
	v, path := d.record[name], d.record.first("AccountKeyPath", "path", "deriv", "derivation")
	key, err := newAccountKey(v.str(), d.record.first("MasterFingerprint", "xfp", "fingerprint").str(), path.str(), im.net)
	switch kind := cmp.Or(key.byPrefix, key.origin.Kind()); {
	case err != nil:
	case key.isCosigner():
		err = errCosigner
	case kind == "":
		err = errors.New("neither its prefix nor its path tells what kind of wallet it is for; export the wallet's descriptor instead")
	default:
		err = im.addAccount(Entry{}, key, kind)
	}
	return im.failIn(v, name, err)
}
