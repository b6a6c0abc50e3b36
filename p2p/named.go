package p2p

import (
	"errors"
	"fmt"
	"maps"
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
	// twinRecheck is how often a second name is tried in case it has moved.
	twinRecheck = 5 * time.Minute
)

var errTwin = errors.New("it is another name of a peer that we have")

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
	if err == nil && addr.isOnion() && cfg.Proxy == "" {
		err = errors.New("an onion address needs a proxy, such as Tor at 127.0.0.1:9050")
	}
	return addr, err
}

// Named lists the distinct peers of Config.Connect, spelled as in Peer.Addr. A
// name leaves the list, without any event, when dialling shows that it leads to
// the same ip:port as another.
func (m *Manager) Named() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	var names []string
	for _, addr := range m.named {
		if !m.twins[addr] {
			names = append(names, addr.String())
		}
	}
	return names
}

// keepNamed stays connected to one named peer until the Manager closes.
func (m *Manager) keepNamed(addr address) {
	for failures := 0; m.waitOutPause(addr); {
		failures++
		var delay time.Duration
		switch c, err := m.connect(addr); {
		case errors.Is(err, errTwin):
			m.cfg.Log.Debug("skipping a second name of one peer", "peer", addr)
			delay = twinRecheck
		case err != nil:
			m.mu.Lock()
			delete(m.twins, addr)
			m.releaseEndpoint(addr)
			m.mu.Unlock()
			m.reportFailure(addr.String(), err)
			delay = backoff(failures, firstRedial, maxRedial)
		default:
			if m.host(c) >= steadyAfter {
				failures = 0
			}
			delay = backoff(failures, firstRedial, maxRedialAfterHangUp)
		}
		if m.sleep(jitter(delay), m.woke.wait()) {
			failures = 0
		}
	}
}

// waitOutPause returns true when addr may be dialled, and false on Close.
func (m *Manager) waitOutPause(addr address) bool {
	for m.ctx.Err() == nil {
		m.mu.Lock()
		left := m.book.pauses.left(addr.String(), time.Now())
		m.mu.Unlock()
		if left <= 0 {
			return true
		}
		m.sleep(left, m.woke.wait())
	}
	return false
}

// claimEndpoint makes sure that one node named twice cannot pass for two
// witnesses. Behind a proxy we never learn where a name leads.
func (m *Manager) claimEndpoint(c *conn) error {
	if !c.peer.Named || m.dialer.proxied() {
		return nil
	}
	endpoint, err := parseAddress(c.socket.RemoteAddr().String(), "")
	if err != nil {
		return err
	}
	if endpoint.host == "::1" {
		endpoint.host = "127.0.0.1" // "localhost" may be either
	}
	c.endpoint = endpoint

	m.mu.Lock()
	defer m.mu.Unlock()
	m.releaseEndpoint(c.addr)
	_, taken := m.owners[endpoint]
	if m.twins[c.addr] = taken; taken {
		return errTwin
	}
	m.owners[endpoint] = c.addr
	return nil
}

// releaseEndpoint needs m.mu.
func (m *Manager) releaseEndpoint(addr address) {
	maps.DeleteFunc(m.owners, func(_, owner address) bool { return owner == addr })
}
