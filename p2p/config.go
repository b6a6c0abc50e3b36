package p2p

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/hooks"
)

// Config says whom a Manager talks to, and how. Only Net is required.
type Config struct {
	Net *chaincfg.Params

	// Connect names peers as HOST[:PORT]. If there are any, nothing else is
	// contacted and gossip is ignored. Names of one ip:port count as one peer.
	Connect []string

	// Proxy is a SOCKS5 server, as [user:pass@]HOST:PORT, that carries every
	// connection and resolves every name but its own.
	Proxy string

	// Seeds replaces the network's DNS seeds. A seed written NAME:PORT lists
	// nodes that listen on that port.
	Seeds []string

	// DNS is the HOST:PORT of a DNS server to ask instead of the system's.
	DNS string

	// Services lists the sets of service bits that make a discovered peer
	// useful, best first. It must offer all the bits of one set. Named peers
	// are delivered whatever they offer.
	Services []wire.ServiceFlag

	// Peers is how many discovered peers to keep; 4 if zero.
	Peers int

	// Book is an earlier result of Manager.Book. A damaged one is ignored.
	Book []byte

	// UserAgent and Height go into our version message as they are.
	UserAgent string
	Height    int32

	// Relay asks peers to announce transactions from the start, rather than once
	// they have a BIP37 filter. Without it a Bitcoin Core that does not offer
	// BIP37 announces none, and ignores every request for one.
	Relay bool

	// Log may be nil.
	Log *slog.Logger

	testHooks
}

type testHooks = hooks.Slot

const (
	defaultPeers = 4
	maxPeers     = 64
)

func (c *Config) fillDefaults() error {
	switch {
	case c.Net == nil:
		return errors.New("no network given: set Config.Net")
	case c.Peers < 0 || c.Peers > maxPeers:
		return fmt.Errorf("cannot keep %d peers: choose from 1 to %d", c.Peers, maxPeers)
	case len(c.UserAgent) > wire.MaxUserAgentLen:
		return fmt.Errorf("the user agent has %d bytes: the limit is %d", len(c.UserAgent), wire.MaxUserAgentLen)
	}
	if c.Peers == 0 {
		c.Peers = defaultPeers
	}
	if c.Log == nil {
		c.Log = slog.New(slog.DiscardHandler)
	}
	return nil
}

// timing gathers the deadlines, so that tests can shorten them.
type timing struct {
	dial, handshake time.Duration
	lookup          time.Duration // of one DNS name
	tick            time.Duration // how often links are checked
	pingAfter       time.Duration // silence that earns a ping
	pongWait        time.Duration // further silence that ends the link
	sleepGap        time.Duration // a tick this late means that the machine slept
}

func defaultTiming(proxied bool) timing {
	t := timing{
		dial:      8 * time.Second,
		handshake: 10 * time.Second,
		lookup:    8 * time.Second,
		tick:      2 * time.Second,
		pingAfter: 90 * time.Second,
		pongWait:  30 * time.Second,
		sleepGap:  20 * time.Second,
	}
	if proxied {
		// Tor builds a circuit first.
		t.dial, t.handshake = 30*time.Second, 30*time.Second
	}
	return t
}
