package walletfile

import (
	"cmp"
	"errors"
	"fmt"
)

// readCaravan reads Caravan's wallet configuration, which Unchained and Sparrow write too.
func readCaravan(im *intake, d document) error {
	for _, name := range []string{"addressType", "quorum", "extendedPublicKeys"} {
		if !d.record[name].present() {
			return im.fail(d.value, fmt.Errorf("%q is missing; export the wallet again", name))
		}
	}
	quorum, err := im.object(d.record["quorum"])
	kind, kindErr := multisigKind(d.record["addressType"].str())
	needed, neededErr := im.number(quorum["requiredSigners"], "requiredSigners", maxSigners)
	signers, signersErr := im.number(quorum["totalSigners"], "totalSigners", maxSigners)
	start, startErr := im.number(d.record["startingAddressIndex"], "startingAddressIndex", maxIndexes-1)
	if err := cmp.Or(err, im.failIn(d.record["addressType"], "addressType", kindErr), neededErr, signersErr, startErr); err != nil {
		return err
	}
	m := multisig{kind: kind, needed: needed, signers: signers}
	err = im.eachObject(d.record["extendedPublicKeys"], "extendedPublicKeys", func(signer document) error {
		key, err := newAccountKey(signer.record["xpub"].str(), signer.record["xfp"].str(), signer.record["bip32Path"].str(), im.net)
		if m.keys = append(m.keys, key); len(m.keys) > maxSigners {
			err = errors.New("there are too many keys")
		}
		return im.failIn(signer.value, "extendedPublicKeys", err)
	})
	if err != nil {
		return err
	}
	if !quorum["totalSigners"].present() {
		m.signers = int64(len(m.keys))
	}
	item, err := m.descriptor()
	if err != nil {
		return im.failIn(d.record["quorum"], "quorum", err)
	}
	return im.fail(d.value, im.add(Entry{Item: item, Range: rangeAround(start), Reserved: uint32(start)}, ""))
}
