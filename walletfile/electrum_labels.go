package walletfile

import (
	"slices"
	"strings"

	"github.com/spvnode/spvnode/wallet"
)

// isElectrumLabels matches an object of texts that are named by what they label.
func isElectrumLabels(d document) (found bool) {
	for ref, v := range d.record {
		if !v.isString() {
			return false
		}
		found = found || transactionID().MatchString(ref) || outpoint().MatchString(ref) || resemblesAddress(ref)
	}
	return found
}

func resemblesAddress(text string) bool {
	return resemblesItem(text) && !strings.ContainsAny(text, "(:") && !anyExtendedKey().MatchString(text)
}

func readElectrumLabelFile(im *importer, d document) error {
	return readElectrumLabels(im, &node{value: d.value})
}

// readElectrumLabels keeps the labels of transactions, coins and addresses.
// Electrum files those of invoices and channels in the same place.
func readElectrumLabels(im *importer, labels *node) error {
	earlier := len(im.Labels)
	for ref, v := range labels.all {
		label := wallet.Label{Ref: ref, Label: v.str()}
		switch {
		case label.Label == "":
			continue
		case transactionID().MatchString(ref):
			label.Type = "tx"
		case outpoint().MatchString(ref):
			label.Type = "output"
		// A wallet can hold a label for anything, but in an export a wrong address is a wrong network.
		case resemblesAddress(ref) && (im.onlyLabels() || im.isItem(ref)):
			label.Type = "addr"
		default:
			im.note("Electrum labels of other things than addresses, transactions and coins were left out")
			continue
		}
		if err := im.addLabel(label); err != nil {
			return im.fail(v, err)
		}
	}
	slices.SortStableFunc(im.Labels[earlier:], func(a, b wallet.Label) int { return strings.Compare(a.Ref, b.Ref) })
	return nil
}
