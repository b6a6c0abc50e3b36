// Package memnet is a TCP network in memory, for tests that run in the virtual
// time of testing/synctest.
//
// [Run] starts a test with a new [Network]. Each [Host] on it is one machine: it
// has an IP address and a [Link], and can go offline. A Host dials, listens and
// resolves names, so it can stand in for the real network through package hooks.
//
// An address without a host is dead: dialling it waits until the caller gives
// up. A host refuses connections to a port on which nothing listens.
//
// All types are safe for concurrent use.
package memnet

import (
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// Epoch is the time at which a test under [Run] begins.
var Epoch = time.Date(2027, time.January, 1, 0, 0, 0, 0, time.UTC)

// windDown is the time that goroutines get to end after a test. One of
// goleveldb's outlives Close by a second.
const windDown = 5 * time.Second

// Run runs test in a synctest bubble, with the clock at [Epoch] and an empty
// network. The test may not call t.Run or t.Parallel: do that around Run.
func Run(t *testing.T, test func(t *testing.T, network *Network)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(Epoch))
		t.Cleanup(func() { time.Sleep(windDown) })
		test(t, New())
	})
}

// Network is a set of hosts and of names for them.
type Network struct {
	// mu also guards every host, listener and connection of the network.
	mu     sync.Mutex
	hosts  map[netip.Addr]*Host
	lastIP netip.Addr
	names  map[string]func() []netip.Addr
}

// New returns a network without hosts, in which only "localhost" resolves.
func New() *Network {
	localhost := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	n := &Network{
		hosts:  make(map[netip.Addr]*Host),
		lastIP: localhost,
		names:  make(map[string]func() []netip.Addr),
	}
	n.SetName("localhost", localhost)
	return n
}

// NewHost adds a host at the next free address after 127.0.0.1. On regtest a
// node discovers only loopback addresses.
func (n *Network) NewHost() *Host {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.lastIP = n.lastIP.Next()
	for n.hosts[n.lastIP] != nil {
		n.lastIP = n.lastIP.Next()
	}
	return n.hostAt(n.lastIP)
}

// Host returns the host at ip, and adds one if there is none.
func (n *Network) Host(ip netip.Addr) *Host {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.hostAt(ip)
}

func (n *Network) hostAt(ip netip.Addr) *Host {
	if n.hosts[ip] == nil {
		n.hosts[ip] = newHost(n, ip)
	}
	return n.hosts[ip]
}

// SetName makes a DNS name resolve to ips. With none, the name does not exist.
func (n *Network) SetName(name string, ips ...netip.Addr) {
	n.SetNameFunc(name, func() []netip.Addr { return slices.Clone(ips) })
}

// SetNameFunc has answer called for each lookup of a DNS name.
func (n *Network) SetNameFunc(name string, answer func() []netip.Addr) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.names[canonicalName(name)] = answer
}

func (n *Network) resolve(name string) []netip.Addr {
	n.mu.Lock()
	answer := n.names[canonicalName(name)]
	n.mu.Unlock()
	if answer == nil {
		return nil
	}
	return answer()
}

func canonicalName(name string) string {
	return strings.ToLower(strings.TrimSuffix(name, "."))
}
