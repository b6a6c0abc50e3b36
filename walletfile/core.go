package walletfile

import (
	"errors"
	"math"
	"slices"
	"time"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

// A block's timestamp may lag this far behind the clock that dated the key.
const timestampWindow = 2 * time.Hour

var importCommand = lazy.Regexp(`\bimport(?:descriptors|multi) +'\s*\[`)

// readCoreCommands reads the argument of each importdescriptors in a text.
// Coldcard's instructions repeat the descriptors, for importmulti.
func readCoreCommands(im *importer, _ document) error {
	seen := map[string]bool{}
	readOnce := func(element value) error {
		record, err := im.object(element)
		if err != nil {
			return err
		}
		desc := record["desc"].str()
		if seen[desc] {
			return nil
		}
		seen[desc] = true
		return readCore(im, document{value: element, record: record})
	}
	for {
		if err := im.refill(); err != nil {
			return err
		}
		command := importCommand().FindStringIndex(im.text)
		if command == nil && im.ended {
			return nil
		}
		if command == nil {
			im.consume(len(im.text) - maxLineBytes) // the end may hold the start of a command
			continue
		}
		im.consume(command[1] - len("["))
		if err := im.takeElements(readOnce); err != nil {
			return err
		}
	}
}

// putActiveFirst moves Core's active descriptors to the front, where new addresses
// come from. Core lists them among those that it has retired, as it does when a
// wallet is encrypted.
func (im *importer) putActiveFirst() {
	if len(im.active) == 0 {
		return
	}
	entries := make([]Entry, 0, len(im.Entries))
	newIndex := make([]int, len(im.Entries))
	for _, wantActive := range []bool{true, false} {
		for i, entry := range im.Entries {
			if _, active := slices.BinarySearch(im.active, i); active == wantActive {
				newIndex[i] = len(entries)
				entries = append(entries, entry)
			}
		}
	}
	im.Entries = entries
	for i := range im.branches {
		im.branches[i].entry = newIndex[im.branches[i].entry]
	}
	slices.SortStableFunc(im.branches, func(a, b branch) int { return a.entry - b.entry })
}

// readDescriptorInfo reads the output of getdescriptorinfo, whose "descriptor"
// is only the first of several paths.
func readDescriptorInfo(im *importer, d document) error {
	paths := 0
	err := im.eachString(d.record["multipath_expansion"], "multipath_expansion", func(item string) error {
		paths++
		return im.addExport(Entry{Item: item, Change: paths == 2})
	})
	if err != nil || paths > 0 {
		return err
	}
	only := d.record["descriptor"]
	return im.fail(only, im.addExport(Entry{Item: only.str()}))
}

func isHWI(d document) bool {
	return d.record["receive"].isArray() && !d.record["descriptor"].present()
}

// readHWI reads the output of HWI's getdescriptors, which has one account of each script type.
func readHWI(im *importer, d document) error {
	for _, name := range []string{"receive", "internal"} {
		err := im.eachString(d.record[name], name, func(item string) error {
			return im.addExport(Entry{Item: item, Change: name == "internal"})
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// readCore reads one element of listdescriptors or importdescriptors.
func readCore(im *importer, d document) error {
	record := d.record
	if !record["desc"].present() {
		return im.fail(d.value, errors.New(`an entry has no "desc"`))
	}
	entry := Entry{Item: record["desc"].str()}
	var err error
	if entry.Time, err = birthday(im, record["timestamp"]); err != nil {
		return err
	}
	if entry.Change, err = im.boolean(record["internal"], "internal"); err != nil {
		return err
	}
	if entry.Range, err = coreRange(im, record["range"]); err != nil {
		return err
	}
	if entry.Reserved, err = coreReserved(im, record, entry.Change); err != nil {
		return err
	}
	if record["active"].text == "true" {
		im.active = append(im.active, len(im.Entries))
	}
	return im.fail(record["desc"], im.add(entry, record["label"].str()))
}

// coreReserved returns how many receiving addresses Core has handed out. A retired
// descriptor gets none, as a node takes new addresses from the one most in use.
func coreReserved(im *importer, record object, change bool) (uint32, error) {
	name := "next_index"
	if !record[name].present() {
		name = "next" // its earlier name
	}
	next, err := im.number(record[name], name, maxIndexes)
	retired := record["active"].text == "false"
	if retired || change {
		return 0, err
	}
	return uint32(next), err
}

// birthday reads a field "timestamp" in Unix seconds.
func birthday(im *importer, timestamp value) (time.Time, error) {
	if timestamp.str() == "now" {
		im.note(`the timestamp "now" does not say when the file was written, ` +
			`so it sets no birthday; give one to scan less`)
		return time.Time{}, nil
	}
	seconds, err := im.number(timestamp, "timestamp", math.MaxUint32)
	if err != nil {
		return time.Time{}, err
	}
	born := time.Unix(seconds, 0).UTC().Add(-timestampWindow)
	if time.Until(born) > 24*time.Hour {
		return time.Time{}, im.fail(timestamp, errors.New(`"timestamp" is in the future, which would hide every payment; `+
			`correct it, or set it to 0`))
	}
	if born.Unix() <= 0 { // Core writes 0 or 1 for "unknown"
		return time.Time{}, nil
	}
	return born, nil
}

// coreRange returns the count of indexes up to the inclusive end of a range,
// which is written as END or [BEGIN, END].
func coreRange(im *importer, v value) (uint32, error) {
	if !v.present() {
		return 0, nil
	}
	bounds := []value{{}, v}
	if v.isArray() {
		bounds = nil
		for bound := range v.children {
			bounds = append(bounds, bound)
			if len(bounds) > 2 {
				break
			}
		}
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
