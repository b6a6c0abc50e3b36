package walletfile

import (
	"cmp"
	"slices"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

var (
	coldcardSummary = lazy.Regexp(`(?m)^# \w+ (?:Wallet )?Summary File`)

	coldcardSections = []string{"bip84", "bip86", "bip49", "bip44", "bip48_2", "bip48_1", "bip45"}
	coldcardKinds    = map[string]descriptor.Kind{
		"bip84": descriptor.WPKH, "bip86": descriptor.TR, "bip49": descriptor.SHWPKH, "bip44": descriptor.PKH,
	}

	cosignerFields = []string{"p2wsh", "p2sh_p2wsh", "p2wsh_p2sh", "p2sh", "p2tr"}
)

// readColdcardJSON reads the single-key accounts in Coldcard's generic export,
// which is also what it writes for Sparrow, Nunchuk and others.
func readColdcardJSON(im *importer, d document) error {
	found := false
	for _, name := range coldcardSections {
		v := d.record[name]
		switch {
		case !v.present():
		case coldcardKinds[name] != "":
			found = true
			if err := readColdcardAccount(im, v, name, d.record["xfp"].str()); err != nil {
				return err
			}
		case found:
			im.note(noteCosignersLeftOut)
		default:
			return im.failIn(v, name, errCosigner)
		}
	}
	if d.record["bip352"].present() {
		im.note("the file's silent payments account was left out, so payments to it are not seen")
	}
	return nil
}

func readColdcardAccount(im *importer, v value, name, master string) error {
	account, err := im.object(v)
	if err != nil {
		return err
	}
	// The section's own "xfp" is the account key's, and no use to a signer.
	key, err := newAccountKey(account["xpub"].str(), master, account["deriv"].str(), im.net)
	if err != nil {
		return im.failIn(v, name, err)
	}
	item := coldcardKinds[name].Wrap(key.String())
	if first := account["first"]; first.present() {
		if matches, err := im.startsAt(item, trim(first.str())); !matches {
			return im.failIn(first, "first", cmp.Or(err, errOtherAddress))
		}
	}
	return im.failIn(v, name, im.add(Entry{Item: item}, ""))
}

func refuseCosignerFields(im *importer, d document) error {
	i := slices.IndexFunc(cosignerFields, func(name string) bool { return d.record[name].present() })
	name := cosignerFields[i]
	return im.failIn(d.record[name], name, errCosigner)
}
