// Package hooks lets this module's tests replace the machine's network and its
// randomness, without adding anything to the public API.
//
// A public configuration struct embeds a [Slot] under an unexported name. Code
// inside the module fills it with [Set] and reads it with [Of]. Code outside
// can do neither, and always gets the real network.
package hooks

import (
	"context"
	cryptorand "crypto/rand"
	"encoding/binary"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
)

// Network is one machine's view of the network. Its methods are those of
// [net.Dialer], [net.Resolver] and [net.Listen].
type Network interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
	Listen(network, address string) (net.Listener, error)
}

// Hooks are the replacements. The zero value replaces nothing.
type Hooks struct {
	// Network carries every connection and lookup, unless it is nil.
	Network Network
	// Seed makes random choices repeat from run to run, unless it is zero.
	Seed uint64
	// Disk wraps each file that the store writes, unless it is nil.
	Disk func(File) File
}

// A File is one that is being written.
type File = interface {
	io.WriteCloser
	Sync() error
}

// NewRand returns a generator that follows from the seed, or an unpredictable
// one if there is no seed. It is not safe for concurrent use.
func (h Hooks) NewRand() *rand.Rand {
	var key [32]byte
	if h.Seed == 0 {
		cryptorand.Read(key[:])
	} else {
		binary.LittleEndian.PutUint64(key[:], h.Seed)
	}
	return rand.New(rand.NewChaCha8(key))
}

// Slot holds Hooks inside a configuration struct. It is a pointer, so that the struct
// stays comparable, as released programs may need it to be.
type Slot struct{ hooks *Hooks }

func (s *Slot) slot() *Slot { return s }

// A Holder is a pointer to a struct that embeds a Slot.
type Holder interface{ slot() *Slot }

// Set puts hooks into a configuration.
func Set(config Holder, hooks Hooks) { config.slot().hooks = &hooks }

// Of returns a configuration's hooks.
func Of(config Holder) Hooks {
	if hooks := config.slot().hooks; hooks != nil {
		return *hooks
	}
	return Hooks{}
}
