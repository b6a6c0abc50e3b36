package walletfile

import (
	"errors"
	"math"
	"time"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

// A block's timestamp may lag this far behind the clock that dated the key.
const timestampWindow = 2 * time.Hour

var importCommand = lazy.Regexp(`\bimport(?:descriptors|multi) +'\s*\[`)

// readCoreCommands reads the argument of each importdescriptors in a text.
// Coldcard's instructions repeat the descriptors, for importmulti.
func readCoreCommands(im *intake, _ document) error {
	seen := map[string]bool{}
	for offset := 0; ; {
		command := importCommand().FindStringIndex(im.text[offset:])
		if command == nil {
			return nil
		}
		argument, err := im.valueAt(offset + command[1] - 1)
		if err != nil {
			return err
		}
		err = im.eachObject(argument, "importdescriptors", func(element document) error {
			desc := element.record["desc"].str()
			if seen[desc] {
				return nil
			}
			seen[desc] = true
			return readCore(im, element)
		})
		if err != nil {
			return err
		}
		offset = argument.offset + len(argument.text)
	}
}

var activeField = lazy.Regexp(`"active"\s*:\s*true`)

// activeFirst returns an array's elements with Core's active descriptors at the
// front, where new addresses come from. Core lists them among those that it has
// retired, as it does when a wallet is encrypted.
func activeFirst(array value) []value {
	var active, others []value
	for _, element := range array.children() {
		if element.isObject() && activeField().MatchString(element.text) {
			active = append(active, element)
		} else {
			others = append(others, element)
		}
	}
	return append(active, others...)
}

// readDescriptorInfo reads the output of getdescriptorinfo, whose "descriptor"
// is only the first of several paths.
func readDescriptorInfo(im *intake, d document) error {
	paths, err := im.list(d.record["multipath_expansion"], "multipath_expansion")
	if len(paths) == 0 {
		paths = []value{d.record["descriptor"]}
	}
	for i := 0; err == nil && i < len(paths); i++ {
		err = im.fail(paths[i], im.addExport(Entry{Item: paths[i].str(), Change: i == 1}))
	}
	return err
}

// readCore reads one element of listdescriptors or importdescriptors.
func readCore(im *intake, d document) error {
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
	return im.fail(record["desc"], im.add(entry, record["label"].str()))
}

// coreReserved returns how many receiving addresses Core has handed out. A retired
// descriptor gets none, as a node takes new addresses from the one most in use.
func coreReserved(im *intake, record object, change bool) (uint32, error) {
	name := "next_index"
	if !record[name].present() {
		name = "next" // its earlier name
	}
	next, err := im.number(record[name], name, maxIndexes)
	if retired := record["active"].text == "false"; retired || change {
		return 0, err
	}
	return uint32(next), err
}

// birthday reads a field "timestamp" in Unix seconds.
func birthday(im *intake, timestamp value) (time.Time, error) {
	if timestamp.str() == "now" {
		im.note(`the timestamp "now" does not say when the file was written, so it sets no birthday; give one to scan less`)
		return time.Time{}, nil
	}
	seconds, err := im.number(timestamp, "timestamp", math.MaxUint32)
	if err != nil {
		return time.Time{}, err
	}
	born := time.Unix(seconds, 0).UTC().Add(-timestampWindow)
	if time.Until(born) > 24*time.Hour {
		return time.Time{}, im.fail(timestamp, errors.New(`"timestamp" is in the future, which would hide every payment; correct it, or set it to 0`))
	}
	if born.Unix() <= 0 { // Core writes 0 or 1 for "unknown"
		return time.Time{}, nil
	}
	return born, nil
}

// coreRange returns the count of indexes up to the inclusive end of a range,
// which is written as END or [BEGIN, END].
func coreRange(im *intake, v value) (uint32, error) {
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
