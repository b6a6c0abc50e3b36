package wallet

import (
	"maps"
	"slices"
	"testing"
)

func TestStoredScriptsAreUsedOnlyIfWhole(t *testing.T) {
	f := newLedgerFixture(t, Watch{})
	changes := f.Changes()
	packed := changes.Scripts[changes.Watches[0].Descriptor]
	want := slices.Sorted(maps.Keys(f.scripts))
	other := slices.Clone(packed)
	other[len(other)-1]++
	for name, stored := range map[string][]byte{
		"whole": packed, "missing": nil, "cut inside a script": packed[:100], "cut between scripts": packed[:1+24*5],
		"of another descriptor": other, "of a later version": append([]byte{2}, packed[1:]...),
	} {
		w, err := New(f.net, changes.Watches, nil, func(string) []byte { return stored })
		f.ok(err)
		if got := slices.Sorted(maps.Keys(w.scripts)); !slices.Equal(got, want) {
			t.Errorf("%s: restored %d scripts, want %d", name, len(got), len(want))
		}
		if again := w.Changes().Scripts; (len(again) == 0) != (name == "whole") {
			t.Errorf("%s: %d are to be stored again", name, len(again))
		}
	}
}
