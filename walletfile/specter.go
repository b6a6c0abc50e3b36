package walletfile

import (
	"errors"
	"math"
	"strings"

	"github.com/spvnode/spvnode/internal/text/lazy"
	"github.com/spvnode/spvnode/wallet"
)

// specterBranches rewrites the notation that Specter had before BIP389.
var specterBranches = strings.NewReplacer("/{0,1}/", "/<0;1>/")

func isSpecterDevice(d document) bool { return d.record["keys"].isArray() }

// readSpecter reads Specter Desktop's export and its wallet file. Others, such
// as Sparrow and Fully Noded, write the first too.
func readSpecter(im *importer, d document) error {
	height, err := im.number(d.record["blockheight"], "blockheight", math.MaxInt32)
	if err != nil {
		return err
	}
	handedOut, receivingRange, err := specterRange(im, d.record, "address_index", "keypool")
	if err != nil {
		return err
	}
	_, changeRange, err := specterRange(im, d.record, "change_index", "change_keypool")
	if err != nil {
		return err
	}
	if !d.record["change_descriptor"].present() {
		receivingRange = max(receivingRange, changeRange)
	}
	for _, name := range []string{"descriptor", "recv_descriptor", "change_descriptor"} {
		v := d.record[name]
		if !v.present() {
			continue
		}
		entry := Entry{Item: v.str(), Height: int32(height), Range: receivingRange, Reserved: handedOut}
		if name == "change_descriptor" {
			entry = Entry{Item: v.str(), Height: int32(height), Range: changeRange, Change: true}
		}
		if err := im.addExport(entry); err != nil {
			return im.failIn(v, name, err)
		}
	}
	if err := readSpecterLabels(im, d.record["labels"]); err != nil {
		return err
	}
	return im.eachString(d.record["frozen_utxo"], "frozen_utxo", im.freeze)
}

// specterRange returns a branch's next index, and how many indexes to watch.
func specterRange(im *importer, record object, indexField, poolField string) (next, count uint32, err error) {
	index, err := im.number(record[indexField], indexField, maxIndexes-1)
	if err != nil {
		return 0, 0, err
	}
	pool, err := im.number(record[poolField], poolField, maxIndexes)
	if err != nil {
		return 0, 0, err
	}
	return uint32(index), max(rangeAround(index), uint32(pool)), nil
}

// readSpecterLabels reads a map from each label to its addresses.
func readSpecterLabels(im *importer, labels value) error {
	if labels.present() && !labels.isObject() {
		return im.fail(labels, errors.New("expected a JSON object"))
	}
	for text, addresses := range labels.members {
		err := im.eachString(addresses, "labels", func(address string) error {
			if text == "" {
				return nil
			}
			return im.addLabel(wallet.Label{Type: "addr", Ref: address, Label: text})
		})
		if err != nil {
			return err
		}
	}
	return nil
}

var addWalletDescriptor = lazy.Regexp(`(?s)&\s*(` + functionPattern + `.*)`)

// readAddWallet reads "addwallet NAME&DESCRIPTOR", which Specter DIY scans.
func readAddWallet(im *importer, _ document) error {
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
