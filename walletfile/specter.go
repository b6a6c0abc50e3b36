package walletfile

import (
	"cmp"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/spvnode/spvnode/internal/text/lazy"
	"github.com/spvnode/spvnode/wallet"
)

// specterBranches rewrites the notation that Specter had before BIP389.
var specterBranches = strings.NewReplacer("/{0,1}/", "/<0;1>/")

func isSpecterDevice(d document) bool { return d.record["keys"].isArray() }

// readSpecter reads Specter Desktop's export and its wallet file. Others, such
// as Sparrow and Fully Noded, write the first too.
func readSpecter(im *intake, d document) error {
	var failure error
	number := func(name string, limit int64) int64 {
		n, err := im.number(d.record[name], name, limit)
		failure = cmp.Or(failure, err)
		return n
	}
	height := int32(number("blockheight", math.MaxInt32))
	index := number("address_index", maxIndexes-1)
	receiving := Entry{Height: height, Reserved: uint32(index), Range: max(rangeAround(index), uint32(number("keypool", maxIndexes)))}
	change := Entry{Height: height, Change: true, Range: max(rangeAround(number("change_index", maxIndexes)), uint32(number("change_keypool", maxIndexes)))}
	if !d.record["change_descriptor"].present() {
		receiving.Range = max(receiving.Range, change.Range)
	}
	for _, name := range []string{"descriptor", "recv_descriptor", "change_descriptor"} {
		if v := d.record[name]; v.present() && failure == nil {
			entry := receiving
			if name == "change_descriptor" {
				entry = change
			}
			entry.Item = v.str()
			failure = im.failIn(v, name, im.addExport(entry))
		}
	}
	if failure != nil {
		return failure
	}
	return readSpecterLabels(im, d.record)
}

// readSpecterLabels reads a map from each label to its addresses, and the frozen coins.
func readSpecterLabels(im *intake, record object) error {
	var labels object
	frozen, err := im.list(record["frozen_utxo"], "frozen_utxo")
	if v := record["labels"]; err == nil && v.present() {
		labels, err = im.object(v)
	}
	for _, text := range slices.Sorted(maps.Keys(labels)) {
		addresses, listErr := im.list(labels[text], "labels")
		err = cmp.Or(err, listErr)
		for i := 0; err == nil && text != "" && i < len(addresses); i++ {
			err = im.failIn(addresses[i], "labels", im.addLabel(wallet.Label{Type: "addr", Ref: addresses[i].str(), Label: text}))
		}
	}
	for i := 0; err == nil && i < len(frozen); i++ {
		err = im.failIn(frozen[i], "frozen_utxo", im.freeze(frozen[i].str()))
	}
	return err
}

var addWalletDescriptor = lazy.Regexp(`(?s)&\s*(` + functionPattern + `.*)`)

// readAddWallet reads "addwallet NAME&DESCRIPTOR", which Specter DIY scans.
func readAddWallet(im *intake, _ document) error {
	lines, err := im.statements()
	if err != nil {
		return err
	}
	var command strings.Builder
	for _, l := range lines {
		command.WriteString(l.text)
	}
	match := addWalletDescriptor().FindStringSubmatch(command.String())
	if match == nil {
		return errors.New("expected addwallet NAME&DESCRIPTOR; export the wallet again")
	}
	return atLine(lines[0].number, im.addExport(Entry{Item: match[1]}))
}
