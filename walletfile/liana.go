package walletfile

import (
	"errors"
	"time"
)

func isLiana(d document) bool { return d.record["accounts"].isArray() && d.record["network"].present() }

func readLiana(im *importer, d document) error {
	return im.eachObject(d.record["accounts"], "accounts", func(account document) error {
		record := account.record
		if !record["descriptor"].present() {
			return im.fail(account.value,
				errors.New(`an account has no "descriptor"; export the wallet's descriptor instead`))
		}
		born, err := birthday(im, record["timestamp"])
		if err != nil {
			return err
		}
		receiving, err := im.number(record["receive_index"], "receive_index", maxIndexes)
		if err != nil {
			return err
		}
		change, err := im.number(record["change_index"], "change_index", maxIndexes)
		if err != nil {
			return err
		}
		if !born.IsZero() {
			// Restoring a wallet in Liana without a rescan gives it a new date.
			im.note("the backup dates the wallet " + born.Format(time.DateOnly) +
				"; if it was paid before then, give an earlier birthday")
		}
		entry := Entry{Item: record["descriptor"].str(), Time: born, Range: rangeAround(max(receiving, change))}
		if err := im.addExport(entry); err != nil {
			return im.failIn(record["descriptor"], "descriptor", err)
		}
		return im.eachObject(record["labels"], "labels", func(label document) error { return readLabel(im, label) })
	})
}
