package main

import (
	"runtime"
	"testing"
)

func TestEveryRowIsMeasured(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux counts the bytes that a process writes")
	}
	for _, r := range rows(20, 2, 3) {
		written, err := r.measure(r.size)
		if err != nil || written < 100 {
			t.Errorf("%s: %d bytes, %v", r.job, written, err)
		}
	}
}
