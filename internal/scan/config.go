package scan

import (
	"fmt"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/scan/coverage"
	"github.com/spvnode/spvnode/internal/scan/plan"
	"github.com/spvnode/spvnode/internal/text/advice"
)

// A Mode is a way of finding the wallet's transactions.
type Mode string

// The modes. Auto is bloom or compact, as peers offer and as costs least.
const (
	Auto    Mode = "auto"
	Bloom   Mode = "bloom"
	Compact Mode = "compact"
	Full    Mode = "full"
)

// A Mempool is a way of hearing of unconfirmed transactions.
type Mempool string

// The ways. AutoMempool, which the empty value stands for, uses BIP37 where the
// mode does. AllMempool takes every transaction that peers announce.
const (
	AutoMempool Mempool = "auto"
	AllMempool  Mempool = "all"
	NoMempool   Mempool = "off"
)

// Config is how to scan. With the zero value there will be no peers, and the
// scanner judges by the policy that it last stored.
type Config struct {
	Mode    Mode
	Mempool Mempool
	Rate    float64 // target false-positive rate of each BIP37 filter

	// CrossCheck is how many peers must answer for each block. Zero means two,
	// or one where no more can be had.
	CrossCheck int

	// Audit checks bloom results against compact filters.
	Audit bool

	// Named lists the peers that the user named; none means they are discovered.
	Named []string

	// Proxied makes deadlines long enough for Tor.
	Proxied bool

	// Tweak is a random number, used if the wallet has never had a filter.
	Tweak uint32

	// KeptFilter returns a compact filter from an earlier [Output], or nil.
	// If it is nil itself, no filters are kept.
	KeptFilter func(height int32) []byte
}

// Check reports what is wrong with the settings that a user chooses.
func (c Config) Check() error {
	switch {
	case c.Mode != Auto && c.Mode != Bloom && c.Mode != Compact && c.Mode != Full:
		return fmt.Errorf("unknown mode %q: use auto, bloom, compact or full", c.Mode)
	case c.Mempool != "" && c.Mempool != AutoMempool && c.Mempool != AllMempool && c.Mempool != NoMempool:
		return fmt.Errorf("unknown mempool setting %q: use auto, all or off", c.Mempool)
	case !(c.Rate > 0 && c.Rate < 1):
		return fmt.Errorf("a false-positive rate of %v is not between 0 and 1", c.Rate)
	case c.CrossCheck < 0:
		return fmt.Errorf("cannot cross-check with %d peers", c.CrossCheck)
	case c.Audit && (c.Mode == Compact || c.Mode == Full):
		return fmt.Errorf("an audit checks bloom results, and %s mode has none", c.Mode)
	case c.Mode != Full && len(c.Named) > 0 && c.CrossCheck > len(c.Named):
		return advice.Add(fmt.Errorf("a cross-check by %d peers needs that many, but only %d are named", c.CrossCheck, len(c.Named)), "add peers with --connect or lower --cross-check")
	}
	return nil
}

// Services lists the sets of service bits that make a peer useful, best first.
func (c Config) Services() []wire.ServiceFlag {
	const bloom, compact = wire.SFNodeNetwork | wire.SFNodeBloom, wire.SFNodeNetwork | wire.SFNodeCF
	switch {
	case c.Mode == Full:
		return []wire.ServiceFlag{wire.SFNodeNetwork}
	case c.Mode == Compact:
		return []wire.ServiceFlag{compact}
	case c.Audit:
		return []wire.ServiceFlag{bloom | compact, compact}
	case c.Mode == Bloom:
		return []wire.ServiceFlag{bloom}
	}
	return []wire.ServiceFlag{bloom, compact}
}

// settings translates the mode into the methods that it allows.
func (c Config) settings() plan.Settings {
	methods := map[Mode]coverage.Method{Auto: coverage.Merkle | coverage.Filter, Bloom: coverage.Merkle, Compact: coverage.Filter, Full: coverage.Whole}
	return plan.Settings{Methods: methods[c.Mode], CrossCheck: c.CrossCheck, Audit: c.Audit, Private: c.Mode == Auto && c.Mempool == AllMempool}
}
