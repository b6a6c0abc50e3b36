package walletfile

import (
	"errors"
	"fmt"
)

// readCaravan reads Caravan's wallet configuration, which Unchained and Sparrow write too.
func readCaravan(im *importer, d document) error {
	for _, name := range []string{"addressType", "quorum", "extendedPublicKeys"} {
		if !d.record[name].present() {
			return im.fail(d.value, fmt.Errorf("%q is missing; export the wallet again", name))
		}
	}
	quorum, err := im.object(d.record["quorum"])
	if err != nil {
		return err
	}
	var m multisig
	if m.kind, err = multisigKind(d.record["addressType"].str()); err != nil {
		return im.failIn(d.record["addressType"], "addressType", err)
	}
	if m.needed, err = im.number(quorum["requiredSigners"], "requiredSigners", maxSigners); err != nil {
		return err
	}
	if m.signers, err = im.number(quorum["totalSigners"], "totalSigners", maxSigners); err != nil {
		return err
	}
	start, err := im.number(d.record["startingAddressIndex"], "startingAddressIndex", maxIndexes-1)
	if err != nil {
		return err
	}
	err = im.eachObject(d.record["extendedPublicKeys"], "extendedPublicKeys", func(signer document) error {
		if len(m.keys) == maxSigners {
			return im.failIn(signer.value, "extendedPublicKeys", errors.New("there are too many keys"))
		}
		fields := signer.record
		key, err := newAccountKey(fields["xpub"].str(), fields["xfp"].str(), fields["bip32Path"].str(), im.net)
		m.keys = append(m.keys, key)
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
