//go:build !unix

package main

import "os"

// peakMemory returns zero, which the harness shows as not measured.
func peakMemory(*os.ProcessState) int64 { return 0 }
