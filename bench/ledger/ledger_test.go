package main

import "testing"

// The figures of so small a run mean nothing, but each job checks its own results.
func TestEveryJobRuns(t *testing.T) {
	if testing.Short() {
		t.Skip("builds spvnode")
	}
	l := &lab{dir: t.TempDir(), sizes: sizesDividedBy(100)}
	if _, err := l.timePages(l.smallList); err != nil {
		t.Error(err)
	}
	if _, err := l.timeAddressCommand(l.smallHistory); err != nil {
		t.Error(err)
	}
	if _, err := l.importAddresses(l.imported); err != nil {
		t.Error(err)
	}
	if _, _, err := l.balanceWhileDeriving(l.derived); err != nil {
		t.Error(err)
	}
}
