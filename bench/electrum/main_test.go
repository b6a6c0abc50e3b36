package main

import (
	"strings"
	"testing"
)

func TestSmallRun(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), options{scripts: 20, pairs: 1, clients: 12}, &out); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"Subscribe to 200 scripts", "12 clients at once", "resident memory"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("%q is not in:\n%s", want, &out)
		}
	}
}
