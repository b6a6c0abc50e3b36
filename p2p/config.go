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
	// contacted and gossip is ignored. Names of one endpoint count as one peer.
	Connect []string

	// Proxy is a SOCKS5 server, as [user:pass@]HOST:PORT or unix:/PATH, that
	// carries every connection and resolves every name but its own.
	Proxy string

	// OnionOnly allows no peer but onion services. It needs Proxy. DNS seeds list
	// none, so discovery starts from Book or from onion addresses in Seeds.
	OnionOnly bool

	// Seeds replaces the network's DNS seeds. A seed written NAME:PORT lists
	// nodes that listen on that port.
	Seeds []string

	// DNS is the HOST:PORT of a DNS server to ask instead of the system's.
	DNS string

	// Services lists the sets of service bits that make a discovered peer
	// useful, best first. It must offer all the bits of one set. Named peers
	// are delivered whatever they offer.
	Services []wire.ServiceFlag

	// Peers is how many discovered peers to keep; 4 if zero. [Manager.Want]
	// changes it, and Services, later.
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

	testHooks //nolint:unused // package hooks reaches it through its method
}

// testHooks is an alias so that, embedded, it is an unexported field.
type testHooks = hooks.Slot //nolint:unused // as above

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
	case c.OnionOnly && c.Proxy == "":
		return errors.New("onion peers need a proxy, such as Tor at 127.0.0.1:9050")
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

// timeouts are the limits that depend on whether there is a proxy.
type timeouts struct {
	namedDial      time.Duration
	discoveredDial time.Duration // shorter, as most addresses are dead
	handshake      time.Duration

	// dialHold and handshakeHold are how long discovery waits for a socket to
	// open, and then for its handshake, before it dials another address as well.
	dialHold      time.Duration
	handshakeHold time.Duration
	parallelDials int

	// seeds is how long a first dial waits for all seeds to answer.
	seeds time.Duration
}

func timeoutsFor(cfg *Config) timeouts {
	if cfg.Proxy != "" {
		// Tor builds a circuit for each connection.
		return timeouts{
			namedDial:      30 * time.Second,
			discoveredDial: 20 * time.Second,
			handshake:      30 * time.Second,
			dialHold:       3 * time.Second,
			handshakeHold:  8 * time.Second,
			parallelDials:  12,
			seeds:          10 * time.Second,
		}
	}
	return timeouts{
		namedDial:      8 * time.Second,
		discoveredDial: 3 * time.Second,
		handshake:      10 * time.Second,
		dialHold:       250 * time.Millisecond,
		handshakeHold:  2 * time.Second,
		parallelDials:  32,
		seeds:          time.Second,
	}
}
