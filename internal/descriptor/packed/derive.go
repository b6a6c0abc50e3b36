package packed

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync"

	"github.com/spvnode/spvnode/internal/descriptor"
)

// keysPerRound is about how many keys are derived between two looks at the context.
const keysPerRound = 1024

// KeysPerIndex returns how many keys must be derived for each index of d.
func KeysPerIndex(d *descriptor.Descriptor) int { return strings.Count(d.String(), "/*") }

// Derive returns d's scripts at the indexes within [from, to). It stops soon after
// ctx ends.
func Derive(ctx context.Context, d *descriptor.Descriptor, from, to uint32) ([]byte, error) {
	perRound := uint32(max(keysPerRound/max(KeysPerIndex(d), 1), runtime.GOMAXPROCS(0)))
	var data []byte
	for first := from; first < to; first += perRound {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		scripts, err := deriveInParallel(d, first, min(perRound, to-first))
		if err != nil {
			return nil, fmt.Errorf("deriving from %s: %w", d, err)
		}
		for _, atIndex := range scripts {
			data = Append(data, atIndex)
		}
	}
	return data, nil
}

// deriveInParallel shares the curve arithmetic out among the processors.
func deriveInParallel(d *descriptor.Descriptor, from, count uint32) ([][][]byte, error) {
	scripts := make([][][]byte, count)
	workers := min(uint32(runtime.GOMAXPROCS(0)), count)
	errs := make([]error, workers)
	work := func(worker uint32) {
		for i := worker; i < count && errs[worker] == nil; i += workers {
			scripts[i], errs[worker] = d.Scripts(from + i)
			runtime.Gosched() // a long derivation must not delay the answers to requests
		}
	}
	var others sync.WaitGroup
	for worker := uint32(1); worker < workers; worker++ {
		others.Go(func() { work(worker) })
	}
	work(0)
	others.Wait()
	return scripts, cmp.Or(errs...)
}
