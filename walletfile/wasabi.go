package walletfile

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/advice"
	"github.com/spvnode/spvnode/internal/text/lazy"
	"github.com/spvnode/spvnode/wallet"
)

var (
	wasabiAccounts = []struct {
		key, path string
		kind      descriptor.Kind
		purpose   int
	}{
		{"ExtPubKey", "AccountKeyPath", descriptor.WPKH, 84},
		{"TaprootExtPubKey", "TaprootAccountKeyPath", descriptor.TR, 86},
	}

	wasabiKeyPath = lazy.Regexp(`^(?:m/)?(.*)/([01])/(\d{1,7})$`)
)

// isWasabi matches Wasabi's own file, and the skeleton that signers write for
// it. Cobo's has the same key, and always a path.
func isWasabi(d document) bool {
	if !d.record.first("ExtPubKey", "TaprootExtPubKey").present() {
		return false
	}
	ownField := d.record.first("BlockchainState", "HdPubKeys", "MinGapLimit", "EncryptedSecret", "TaprootExtPubKey")
	return ownField.present() || !d.record["AccountKeyPath"].present()
}

func readWasabi(im *importer, d document) error {
	if secret := d.record["EncryptedSecret"]; secret.str() != "" {
		return im.failIn(secret, "EncryptedSecret", descriptor.ErrSecret)
	}
	gap, err := im.number(d.record["MinGapLimit"], "MinGapLimit", maxIndexes)
	if err != nil {
		return err
	}
	for _, account := range wasabiAccounts {
		v := d.record[account.key]
		if v.str() == "" {
			continue
		}
		xpub, impliedPath, err := wasabiKey(im, d.record, trim(v.str()), account.purpose)
		if err != nil {
			return im.failIn(v, account.key, err)
		}
		path := cmp.Or(d.record[account.path].str(), impliedPath)
		key, err := newAccountKey(xpub, wasabiFingerprint(im, d.record), path, im.net)
		if err != nil {
			return im.failIn(v, account.key, err)
		}
		if key.isCosigner() {
			return im.failIn(v, account.key, errCosigner)
		}
		kind := cmp.Or(key.byPrefix, account.kind)
		if err := im.add(Entry{Item: kind.Wrap(key.String()), Gap: uint32(gap)}, ""); err != nil {
			return im.failIn(v, account.key, err)
		}
		if err := readWasabiAddresses(im, d.record["HdPubKeys"], strings.TrimPrefix(path, "m/")); err != nil {
			return err
		}
	}
	return nil
}

// wasabiFingerprint undoes a fault of Coldcard's firmware 2.1.0 as Wasabi does.
// That wrote the bytes backwards, in a skeleton that names no version.
func wasabiFingerprint(im *importer, record object) string {
	text := trim(record["MasterFingerprint"].str())
	fingerprint, err := hex.DecodeString(text)
	namesNoVersion := len(record) == 2 && strings.HasPrefix(record["ExtPubKey"].str(), "xpub")
	early := namesNoVersion || record["ColdCardFirmwareVersion"].str() == "2.1.0"
	if err != nil || text == "" || !early {
		return text
	}
	slices.Reverse(fingerprint)
	im.note(fmt.Sprintf("early Coldcards wrote the fingerprint backwards in such a file, so it was read as %x; "+
		"if the device shows another, export its descriptor instead", fingerprint))
	return hex.EncodeToString(fingerprint)
}

// wasabiKey returns the key as the network writes it, since Wasabi writes an
// xpub on all of them, and the path that Wasabi takes it to have.
func wasabiKey(im *importer, record object, text string, purpose int) (xpub, path string, err error) {
	if !strings.HasPrefix(text, "xpub") && !strings.HasPrefix(text, "tpub") {
		return text, "", nil
	}
	key, err := hdkeychain.NewKeyFromString(text)
	if err != nil {
		_, err = descriptor.PrefixKind(text, im.net)
		return text, "", err
	}
	state := node{value: record["BlockchainState"]}
	stated := strings.ToLower(state.get("Network").str())
	onMainnet := im.net.HDPublicKeyID == chaincfg.MainNetParams.HDPublicKeyID
	coin := 0
	switch {
	case strings.HasPrefix(stated, "main"):
	case onMainnet && stated != "":
		return "", "", advice.Add(errors.New(`"Network" says that the wallet is not for mainnet`),
			"name its network with --network")
	case !onMainnet:
		if stated == "" && text[0] == 'x' {
			im.note("Wasabi's file does not say which network it is for, and was read for " + im.net.Name +
				"; a mainnet wallet would seem empty there")
		}
		if key, err = key.CloneWithVersion(im.net.HDPublicKeyID[:]); err != nil {
			return "", "", err
		}
		coin = 1
	}
	if key.Depth() == 3 && key.ChildIndex() >= hdkeychain.HardenedKeyStart {
		path = fmt.Sprintf("%d'/%d'/%d'", purpose, coin, key.ChildIndex()-hdkeychain.HardenedKeyStart)
	}
	return key.String(), path, nil
}

// readWasabiAddresses widens the last entry's range to the keys that Wasabi has
// listed for its account, and keeps their labels.
func readWasabiAddresses(im *importer, listed value, accountPath string) error {
	entry := &im.Entries[len(im.Entries)-1]
	branches := im.branches[len(im.branches)-2:] // receiving and change
	return im.eachObject(listed, "HdPubKeys", func(key document) error {
		match := wasabiKeyPath().FindStringSubmatch(key.record["FullKeyPath"].str())
		if match == nil || match[1] != accountPath {
			return nil
		}
		index, _ := strconv.Atoi(match[3]) // seven digits at most
		entry.Range = max(entry.Range, uint32(min(index+1, maxIndexes)))
		text := key.record["Label"].str()
		if text == "" {
			return nil
		}
		scripts, err := branches[match[2][0]-'0'].Scripts(uint32(index))
		if err != nil {
			return im.failIn(key.value, "HdPubKeys", err)
		}
		label := wallet.Label{Type: "addr", Ref: descriptor.Address(scripts[0], im.net), Label: text}
		return im.failIn(key.value, "HdPubKeys", im.keepLabel(label))
	})
}
