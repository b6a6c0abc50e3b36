package scan

import (
	"fmt"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

// A Mode is a way of finding the wallet's transactions.
type Mode string

// The modes. Auto is bloom where a peer offers it, else compact.
const (
	Auto    Mode = "auto"
	Bloom   Mode = "bloom"
	Compact Mode = "compact"
	Full    Mode = "full"
)

// Config is how to scan.
type Config struct {
	Mode Mode
	Rate float64 // target false-positive rate of each BIP37 filter

	// CrossCheck is how many peers must answer for each block. Zero means two,
	// or one where no more can be had.
	CrossCheck int

	// Audit checks bloom results against compact filters.
	Audit bool

	// Named lists the peers that the user named; none means they are discovered.
	Named []string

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
	case !(c.Rate > 0 && c.Rate < 1):
		return fmt.Errorf("a false-positive rate of %v is not between 0 and 1", c.Rate)
	case c.CrossCheck < 0:
		return fmt.Errorf("cannot cross-check with %d peers", c.CrossCheck)
	case c.Audit && (c.Mode == Compact || c.Mode == Full):
		return fmt.Errorf("an audit checks bloom results, and %s mode has none", c.Mode)
	case c.Mode != Full && len(c.Named) > 0 && c.CrossCheck > len(c.Named):
		return fmt.Errorf("a cross-check by %d peers needs that many, but --connect names %d: add peers or lower --cross-check", c.CrossCheck, len(c.Named))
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

// A PeerID names one connection.
type PeerID uint64

// PeerInfo is what the handshake told of a peer.
type PeerInfo struct {
	ID        PeerID
	Addr      string
	Named     bool
	Encrypted bool
	Services  wire.ServiceFlag
	Height    int32 // its own claim
	UserAgent string
	RoundTrip time.Duration
}
