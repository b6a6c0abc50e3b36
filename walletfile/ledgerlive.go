package walletfile

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

var (
	// ledgerPath matches the path of the next unused address: the account's path, its
	// coin type, and the address's index.
	ledgerPath = lazy.Regexp(`^(?:m/)?(\d+['h]/(\d+)['h]/\d+['h])/0/(\d{1,7})$`)

	// ledgerModes are the script types by the names that end an account's "id".
	ledgerModes = map[string]descriptor.Kind{
		"":              descriptor.PKH,
		"segwit":        descriptor.SHWPKH,
		"native_segwit": descriptor.WPKH,
		"taproot":       descriptor.TR,
	}

	errOtherCoin = errors.New("the account is for another coin than Bitcoin")
)

// readLedgerLive reads what Ledger Live shows under an account's advanced settings.
// Its "blockHeight" is where the app last synced, and so is no birthday.
func readLedgerLive(im *importer, d document) error {
	byID, err := ledgerKind(d.record["id"].str(), trim(d.record["xpub"].str()))
	if err != nil {
		return im.failIn(d.record["id"], "id", err)
	}
	freshPath := d.record["freshAddressPath"]
	match := ledgerPath().FindStringSubmatch(trim(freshPath.str()))
	if match == nil {
		return im.failIn(freshPath, "freshAddressPath", errors.New("expected a path like 84'/0'/0'/0/12"))
	}
	if coin := match[2]; coin != "0" && coin != "1" {
		return im.failIn(freshPath, "freshAddressPath", errOtherCoin)
	}
	key, err := newAccountKey(d.record["xpub"].str(), "", match[1], im.net)
	if err != nil {
		return im.failIn(cmp.Or(d.record["xpub"], d.value), "xpub", err)
	}
	kind := key.origin.Kind()
	if kind == "" {
		return im.failIn(freshPath, "freshAddressPath",
			errors.New("the path does not tell the script type; export the wallet's descriptor instead"))
	}
	for _, stated := range []descriptor.Kind{byID, key.byPrefix} {
		if stated != "" && stated != kind {
			return im.fail(freshPath, fmt.Errorf("the path says %s and the rest says %s; copy it again", kind, stated))
		}
	}
	im.note("Ledger Live does not give the device's fingerprint, which a signer needs; " +
		"to spend from this wallet, import its descriptor instead")
	unused, _ := strconv.ParseInt(match[3], 10, 64) // seven digits at most
	unused = min(unused, maxIndexes-1)
	entry := Entry{Item: kind.Wrap(key.String()), Range: rangeAround(unused), Reserved: uint32(unused)}
	return im.fail(d.value, im.add(entry, ""))
}

// ledgerKind returns the script type in an account's ID, which is written like
// js:2:bitcoin:XPUB:native_segwit. A missing ID tells none.
func ledgerKind(id, xpub string) (descriptor.Kind, error) {
	if id == "" {
		return "", nil
	}
	parts := strings.Split(trim(id), ":")
	if len(parts) != 5 {
		return "", errors.New("expected five parts, like js:2:bitcoin:XPUB:native_segwit")
	}
	switch parts[2] {
	case "bitcoin", "bitcoin_testnet", "bitcoin_regtest":
	default:
		return "", errOtherCoin
	}
	if extendedKey().MatchString(parts[3]) && xpub != "" && parts[3] != xpub {
		return "", errors.New(`it names another key than "xpub"; copy the whole text again`)
	}
	kind, known := ledgerModes[parts[4]]
	if !known {
		return "", errors.New("the account's type is not one of legacy, segwit, native_segwit and taproot")
	}
	return kind, nil
}
