package walletfile

import (
	"errors"
	"math"
	"time"
)

// A block's timestamp may lag this far behind the clock that dated the key.
const timestampWindow = 2 * time.Hour

// readCore reads one element of listdescriptors or importdescriptors.
func (im *intake) readCore(record object) error {
	im.Form = FormCore
	entry := Entry{Item: record["desc"].str()}
	var err error
	if entry.Time, err = im.coreBirthday(record["timestamp"]); err != nil {
		return err
	}
	if entry.Change, err = im.boolean(record["internal"], "internal"); err != nil {
		return err
	}
	if entry.Range, err = im.coreRange(record["range"]); err != nil {
		return err
	}
	return im.fail(record["desc"], im.add(entry, record["label"].str()))
}

func (im *intake) coreBirthday(timestamp value) (time.Time, error) {
	if timestamp.str() == "now" {
		im.note(`the timestamp "now" does not say when the file was written, so it sets no birthday; pass --birthday to scan less`)
		return time.Time{}, nil
	}
	seconds, err := im.number(timestamp, "timestamp", math.MaxUint32)
	if err != nil {
		return time.Time{}, err
	}
	birthday := time.Unix(seconds, 0).UTC().Add(-timestampWindow)
	if time.Until(birthday) > 24*time.Hour {
		return time.Time{}, im.fail(timestamp, errors.New(`"timestamp" is in the future, which would hide every payment; correct it, or set it to 0`))
	}
	if birthday.Unix() <= 0 { // Core writes 0 or 1 for "unknown"
		return time.Time{}, nil
	}
	return birthday, nil
}

// coreRange returns the count of indexes up to the inclusive end of a range,
// which is written as END or [BEGIN, END].
func (im *intake) coreRange(v value) (uint32, error) {
	if !v.present() {
		return 0, nil
	}
	bounds := []value{{}, v}
	if v.isArray() {
		bounds = v.children()
	}
	if len(bounds) != 2 {
		return 0, im.fail(v, errors.New(`"range" must be a number or a pair such as [0, 999]`))
	}
	end, err := im.number(bounds[1], "range", maxIndexes-1)
	if err != nil {
		return 0, err
	}
	_, err = im.number(bounds[0], "range", end)
	return uint32(end) + 1, err
}
