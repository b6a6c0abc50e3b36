// Package integration tests the whole node, through its public API and as a
// built program. Tests against scripted peers run in virtual time. Those with a
// real btcd or Bitcoin Core, or with the program, run on loopback and assert no
// timing. Package world has the fixture, and says what every test checks.
//
// Set SPVNODE_LONG=1 to run the tests of size at their full size.
package integration

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
)

// parallelTests is above the number of processors, because tests with real
// programs spend much of their time waiting for them.
const parallelTests = "8"

var long = os.Getenv("SPVNODE_LONG") == "1"

// sized picks the everyday size of a test, or its full one.
func sized[T any](small, full T) T {
	if long {
		return full
	}
	return small
}

// shared is what outlives a single test.
var shared struct {
	sync.Mutex
	closers []func() error
}

func closeAtExit(closer func() error) {
	shared.Lock()
	defer shared.Unlock()
	shared.closers = append(shared.closers, closer)
}

func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", parallelTests); err != nil { // the command line overrides it
		panic(err)
	}
	code := m.Run()
	for _, closer := range slices.Concat(shared.closers, []func() error{findLeaks}) {
		if err := closer(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			code = 1
		}
	}
	os.Exit(code)
}

// findLeaks allows for a goroutine of goleveldb that outlives Close by a second.
func findLeaks() error {
	for deadline := time.Now().Add(10 * time.Second); ; {
		if err := goleak.Find(); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}
