package p2p

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	firstRedial = 100 * time.Millisecond
	maxRedial   = 30 * time.Second
	// A peer that finishes handshakes is up, so it is tried again sooner.
	maxRedialAfterHangUp = 5 * time.Second
	// steadyAfter is how long a connection must last to clear the back-off.
	steadyAfter = 5 * time.Second
	// aliasRecheck is how often a second name is tried in case it has moved.
	aliasRecheck = 5 * time.Minute
)

var (
	errAlias    = errors.New("it is another name of a peer that we have")
	errNowNamed = errors.New("it is now a named peer")
)

// namedPeer is a peer that the user chose.
type namedPeer struct {
	addr    address
	ctx     context.Context // ends when the peer is removed or the Manager closes
	removed context.CancelFunc

	// Guarded by Manager.mu.
	endpoint address // where addr led at the last dial; zero if that failed
	isAlias  bool    // another named peer had that endpoint first
}

func newNamedPeer(ctx context.Context, addr address) *namedPeer {
	named := &namedPeer{addr: addr}
	named.ctx, named.removed = context.WithCancel(ctx)
	return named
}

func parseNamed(cfg *Config) ([]address, error) {
	var named []address
	for _, text := range cfg.Connect {
		addr, err := parseReachable(text, cfg)
		if err != nil {
			return nil, fmt.Errorf("bad peer address %q: %w", text, err)
		}
		if !slices.Contains(named, addr) {
			named = append(named, addr)
		}
	}
	return named, nil
}

// parseReachable reads the address of a peer or seed that the user gave.
func parseReachable(text string, cfg *Config) (address, error) {
	addr, err := parseAddress(text, cfg.Net.DefaultPort)
	switch {
	case err != nil:
		return address{}, err
	case addr.isOnion() && cfg.Proxy == "":
		return address{}, errors.New("an onion address needs a proxy, such as Tor at 127.0.0.1:9050")
	case !addr.isOnion() && cfg.OnionOnly:
		return address{}, errors.New("it is not an onion address, and only those are allowed")
	}
	return addr, nil
}

// Named lists the distinct peers of Config.Connect and Add, spelled as in
// Peer.Addr. A name leaves the list, without any event, when dialling shows that
// it has the same endpoint as another.
func (m *Manager) Named() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	var names []string
	for _, named := range m.named {
		if !named.isAlias {
			names = append(names, named.addr.String())
		}
	}
	return names
}

// Add names one more peer, as HOST[:PORT], and ends any pause on that address.
// It is kept connected like those of Config.Connect. Discovery, if it is on,
// goes on beside it.
func (m *Manager) Add(hostPort string) error {
	addr, err := parseReachable(hostPort, &m.cfg)
	if err != nil {
		return fmt.Errorf("bad peer address %q: %w", hostPort, err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ctx.Err() != nil {
		return errClosing
	}
	m.book.endPause(addr)
	for _, r := range m.recent {
		if r.addr == addr {
			m.book.endPause(r.endpoint)
		}
	}
	if slices.ContainsFunc(m.named, func(named *namedPeer) bool { return named.addr == addr }) {
		m.redial.fire()
		return nil
	}
	named := newNamedPeer(m.ctx, addr)
	m.named = append(m.named, named)
	m.running.Go(func() { m.keepNamed(named) })
	return nil
}

// forgetNamed removes the named peers that have or lead to addr. It needs m.mu.
func (m *Manager) forgetNamed(addr address) {
	m.named = slices.DeleteFunc(m.named, func(named *namedPeer) bool {
		matches := named.addr == addr || named.endpoint == addr
		if matches {
			named.removed()
		}
		return matches
	})
}

// keepNamed stays connected to one named peer for as long as it is named.
func (m *Manager) keepNamed(named *namedPeer) {
	failures := 0
	for m.waitOutPause(named) {
		failures++
		var delay time.Duration
		lasted, err := m.connectNamed(named)
		switch {
		case named.ctx.Err() != nil:
			return
		case errors.Is(err, errAlias):
			m.cfg.Log.Debug("skipping a second name of one peer", "peer", named.addr)
			delay = aliasRecheck
		case err != nil:
			m.releaseEndpoint(named)
			m.reportFailure(&Peer{Addr: named.addr.String(), Named: true}, err)
			delay = backoff(failures, firstRedial, maxRedial)
		default:
			if lasted >= steadyAfter {
				failures = 0
			}
			delay = backoff(failures, firstRedial, maxRedialAfterHangUp)
		}
		if sleep(named.ctx, jitter(delay), m.redial.wait()) {
			failures = 0
		}
	}
}

// connectNamed makes one connection, serves it, and returns how long it lasted.
func (m *Manager) connectNamed(named *namedPeer) (time.Duration, error) {
	c, err := m.connect(named.ctx, target{
		addr:   named.addr,
		named:  true,
		opened: func(c *conn) error { return m.claimEndpoint(named, c.endpoint) },
	})
	if err != nil {
		return 0, err
	}
	m.evict(func(other *conn) bool { return other.endpoint == c.endpoint }, errNowNamed)

	m.mu.Lock()
	wanted := named.ctx.Err() == nil && !m.mustAvoid(c) // a Drop may have overtaken the handshake
	if wanted {
		m.register(c)
	}
	m.mu.Unlock()
	if !wanted {
		c.close(errDropped)
		return 0, nil
	}
	lasted, _ := m.serve(c) // the Disconnected event has told why it ended
	return lasted, nil
}

// waitOutPause returns true when the peer may be dialled, and false when it is
// no longer wanted.
func (m *Manager) waitOutPause(named *namedPeer) bool {
	for named.ctx.Err() == nil {
		redial := m.redial.wait()
		m.mu.Lock()
		left := m.book.pauseLeft(named.addr, time.Now())
		m.mu.Unlock()
		if left <= 0 {
			return true
		}
		sleep(named.ctx, left, redial)
	}
	return false
}

// claimEndpoint makes sure that one node named twice cannot pass for two peers.
func (m *Manager) claimEndpoint(named *namedPeer, endpoint address) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	named.endpoint = address{}
	named.isAlias = m.isNamed(endpoint)
	named.endpoint = endpoint
	if named.isAlias {
		return errAlias
	}
	return nil
}

func (m *Manager) releaseEndpoint(named *namedPeer) {
	m.mu.Lock()
	defer m.mu.Unlock()
	named.endpoint = address{}
	named.isAlias = false
}

// isNamed reports whether a named peer has claimed endpoint. It needs m.mu.
func (m *Manager) isNamed(endpoint address) bool {
	return slices.ContainsFunc(m.named, func(named *namedPeer) bool {
		return !named.isAlias && named.endpoint == endpoint
	})
}
