package scan

import (
	"cmp"
	"fmt"
	"slices"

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

var methodsByMode = map[Mode]coverage.Method{
	Auto:    coverage.Merkle | coverage.Filter,
	Bloom:   coverage.Merkle,
	Compact: coverage.Filter,
	Full:    coverage.Whole,
}

var modeByMethod = map[coverage.Method]Mode{
	coverage.Merkle: Bloom,
	coverage.Filter: Compact,
	coverage.Whole:  Full,
}

// A Mempool is a way of hearing of unconfirmed transactions.
type Mempool string

// The ways. AutoMempool, which the empty value stands for, uses BIP37 where the
// mode does. AllMempool takes every transaction that peers announce.
const (
	AutoMempool Mempool = "auto"
	AllMempool  Mempool = "all"
	NoMempool   Mempool = "off"
)

// mostPeers is the most strangers that package p2p keeps.
const mostPeers = 64

// Config is how to scan. With the zero value there will be no peers, and the
// scanner answers as of the last run that had some.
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

	// MaxPeers is the most strangers to use at once, but for one that is tried while no
	// block comes. Zero means [plan.DefaultMaxPeers].
	MaxPeers int

	// Proxied makes deadlines long enough for Tor.
	Proxied bool

	// Tweak is a random number, used if the wallet has never had a filter.
	Tweak uint32

	// KeptFilter returns a compact filter from an earlier [Output], or nil.
	// If it is nil itself, no filters are kept.
	KeptFilter func(height int32) []byte

	// Requests are what callers want beside the wallets. It may be nil.
	Requests *Requests
}

func (c *Config) online() bool { return c.Mode != "" }

// Check reports what is wrong with the settings that a user chooses.
func (c *Config) Check() error {
	validRate := c.Rate > 0 && c.Rate < 1 // false for NaN
	checksPeers := c.Mode != Full
	switch {
	case methodsByMode[c.Mode] == 0:
		return fmt.Errorf("unknown mode %q: use auto, bloom, compact or full", c.Mode)
	case !slices.Contains([]Mempool{"", AutoMempool, AllMempool, NoMempool}, c.Mempool):
		return fmt.Errorf("unknown mempool setting %q: use auto, all or off", c.Mempool)
	case !validRate:
		return fmt.Errorf("a false-positive rate of %v is not between 0 and 1", c.Rate)
	case c.CrossCheck < 0:
		return fmt.Errorf("cannot cross-check with %d peers", c.CrossCheck)
	case c.MaxPeers < 0 || c.MaxPeers > mostPeers:
		return fmt.Errorf("cannot use %d peers at once: choose from 1 to %d", c.MaxPeers, mostPeers)
	case c.Audit && (c.Mode == Compact || c.Mode == Full):
		return fmt.Errorf("an audit checks bloom results, and %s mode has none", c.Mode)
	case checksPeers && len(c.Named) > 0 && c.CrossCheck > len(c.Named):
		err := fmt.Errorf("a cross-check by %d peers needs that many, but only %d are named", c.CrossCheck, len(c.Named))
		return advice.Add(err, "add peers with --connect or lower --cross-check")
	case len(c.Named) == 0 && c.MaxPeers > 0 && c.CrossCheck > c.MaxPeers:
		err := fmt.Errorf("a cross-check by %d peers needs that many, but at most %d may be used", c.CrossCheck, c.MaxPeers)
		return advice.Add(err, "raise --peers or lower --cross-check")
	}
	return nil
}

// oneStranger reports whether the user allows a single discovered peer.
func (c *Config) oneStranger() bool { return len(c.Named) == 0 && c.MaxPeers == 1 }

func (c *Config) settings() plan.Settings {
	crossCheck := c.CrossCheck
	if c.oneStranger() {
		crossCheck = 1
	}
	return plan.Settings{
		Methods:    methodsByMode[c.Mode],
		CrossCheck: crossCheck,
		Audit:      c.Audit,
		MaxPeers:   cmp.Or(c.MaxPeers, plan.DefaultMaxPeers),
		Private:    c.Mode == Auto && c.Mempool == AllMempool,
	}
}

// Strangers says which peers discovery should keep.
type Strangers struct {
	Count int

	// Services lists the sets of service bits that make a peer useful, best first.
	Services []wire.ServiceFlag

	// Preferred has the addresses to dial first.
	Preferred []string
}

// Strangers returns what to look for at the start. [Output.Strangers] revises it.
func (c *Config) Strangers() Strangers {
	settings := c.settings()
	return Strangers{Count: settings.UsualPeers(), Services: c.services(false)}
}

// services puts peers with compact filters first if those are the cheaper way.
func (c *Config) services(preferCompact bool) []wire.ServiceFlag {
	const (
		bloom   = wire.SFNodeNetwork | wire.SFNodeBloom
		compact = wire.SFNodeNetwork | wire.SFNodeCF
	)
	switch {
	case c.Mode == Full:
		return []wire.ServiceFlag{wire.SFNodeNetwork}
	case c.Mode == Compact:
		return []wire.ServiceFlag{compact}
	case c.Audit, c.settings().Private: // only a peer that offers BIP37 lists its mempool
		return []wire.ServiceFlag{bloom | compact, compact}
	case c.Mode == Bloom:
		return []wire.ServiceFlag{bloom}
	case preferCompact:
		return []wire.ServiceFlag{compact, bloom}
	}
	return []wire.ServiceFlag{bloom, compact}
}
