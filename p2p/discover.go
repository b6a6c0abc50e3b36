package p2p

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

const (
	// failuresBeforeAnyServices is how many failed dials in a row it takes before
	// some dials go to peers with less than the best services. Dead addresses
	// that claim the best ones must not starve us.
	failuresBeforeAnyServices = 12
	// failuresBeforeSeeds is how many failed dials in a row make the book look stale.
	failuresBeforeSeeds = 16
	// fewAddresses is below how many the seeds are asked for a newly wanted kind of peer.
	fewAddresses = 64
	// lookAgain is how soon the book is searched again when it had nobody.
	lookAgain = time.Second

	// Without a network every dial fails at once. So that we do not spin, the
	// gap between dials doubles for every failuresPerSlowdown failures in a row.
	firstDialGap        = 10 * time.Millisecond
	maxDialGap          = 100 * time.Millisecond
	maxDialGapAlone     = 2 * time.Second
	failuresPerSlowdown = 16
)

var errNotNeeded = errors.New("we have enough peers")

// discovery keeps the wanted number of peers from the address book.
//
// Most addresses are dead, so it does not wait for a dial to fail. Each missing
// peer is a vacancy, which a dial holds for a short time only; then another dial
// starts beside it. A connection that comes when no vacancy is left is closed.
type discovery struct {
	m     *Manager
	seeds []seed

	changed   signal        // there may be a vacancy, or a new address for one
	needSeeds chan struct{} // asks for a round of lookups, if one is due
	newNeeds  signal        // other services are wanted, so a round is due

	// Guarded by m.mu.
	wanted     int
	everWanted []wire.ServiceFlag // every set of services of this run
	holds      map[*vacancyHold]struct{}
	dialling   int
	groups     map[string]bool // network groups that are connected or being dialled
	failures   int             // dials in a row that brought no lasting peer

	// seedsDue is until when dials wait for the seeds that have yet to answer, so that
	// the quickest does not choose all our peers.
	seedsDue time.Time
}

// vacancyHold keeps other dials off a vacancy until a time.
type vacancyHold struct {
	until time.Time

	// preferred is set while a preferred address is dialled. No other dial may then
	// take the vacancy by being quicker.
	preferred bool
}

func newDiscovery(m *Manager, seeds []seed) *discovery {
	return &discovery{
		m:          m,
		seeds:      seeds,
		needSeeds:  make(chan struct{}, 1),
		wanted:     m.cfg.Peers,
		everWanted: slices.Clone(m.cfg.Services),
		holds:      make(map[*vacancyHold]struct{}),
		groups:     make(map[string]bool),
	}
}

// Want replaces Config.Peers and Config.Services. It disconnects nobody: peers
// that are now too many, or of the wrong kind, stay until they are dropped. Peers
// may be from 0 to 64, and is brought within that range. Without discovery, Want
// does nothing.
func (m *Manager) Want(peers int, services []wire.ServiceFlag) {
	d := m.discovery
	if d == nil {
		return
	}
	peers = min(max(peers, 0), maxPeers)
	m.mu.Lock()
	defer m.mu.Unlock()
	if peers != d.wanted {
		d.wanted = peers
		d.changed.fire()
	}
	if slices.Equal(services, m.book.wanted) {
		return
	}
	m.book.wanted = slices.Clone(services)
	d.failures = 0
	d.changed.fire()
	for _, set := range services {
		if slices.Contains(d.everWanted, set) {
			continue
		}
		d.everWanted = append(d.everWanted, set)
		if m.book.count(func(e *entry) bool { return e.Services&set == set }) < fewAddresses {
			d.newNeeds.fire()
			d.requestSeeds()
		}
	}
}

// Prefer has discovery dial these addresses, spelled as in Peer.Addr, before others
// that offer as much. It replaces the last such list. Pauses, bans and the back-off
// after a failure still hold, and an address that the book lacks is ignored.
func (m *Manager) Prefer(addrs []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.book.preferred = append(m.book.preferred[:0], addrs...)
}

// keepDialling fills vacancies until the Manager closes.
func (d *discovery) keepDialling() {
	for d.m.ctx.Err() == nil {
		changed := d.changed.wait()
		d.m.mu.Lock()
		wait := d.startDials(time.Now())
		d.m.mu.Unlock()
		sleep(d.m.ctx, wait, changed)
	}
}

// startDials starts a dial for each vacancy that none holds, and returns how
// long it may be until there is more to do. It needs m.mu.
func (d *discovery) startDials(now time.Time) time.Duration {
	if now.Before(d.seedsDue) {
		return d.seedsDue.Sub(now)
	}
	wait := time.Hour
	for hold := range d.holds {
		if hold.until.After(now) {
			wait = min(wait, hold.until.Sub(now))
		} else {
			delete(d.holds, hold)
		}
	}
	for d.connected()+len(d.holds) < d.wanted && d.dialling < d.m.timeouts.parallelDials {
		e := d.m.book.pick(now, pickRules{
			busyGroups:  d.busyGroups(),
			anyServices: d.failures >= failuresBeforeAnyServices && d.m.book.random.IntN(4) == 0,
			alone:       d.alone(),
		})
		if e == nil {
			d.requestSeeds()
			return min(wait, lookAgain)
		}
		holdFor := max(d.m.timeouts.dialHold, d.dialGap())
		preferred := d.m.book.isPreferred(e)
		if preferred {
			holdFor = max(holdFor, d.m.timeouts.handshakeHold)
		}
		hold := &vacancyHold{until: now.Add(holdFor), preferred: preferred}
		d.holds[hold] = struct{}{}
		d.groups[e.group] = true
		d.dialling++
		d.m.running.Go(func() { d.try(e.Addr, hold) })
		wait = min(wait, holdFor)
	}
	return wait
}

// connected counts the discovered peers that stay. It needs m.mu.
func (d *discovery) connected() int {
	n := 0
	for _, c := range d.m.conns {
		if !c.peer.Named && !c.isSeed() && c.closed.Err() == nil {
			n++
		}
	}
	return n
}

// alone reports whether we have no discovered peer, and so may be offline. A named
// peer proves nothing, as it may be on the local network. It needs m.mu.
func (d *discovery) alone() bool {
	for _, c := range d.m.conns {
		if !c.peer.Named {
			return false
		}
	}
	return true
}

// busyGroups returns the network groups in which we have or dial a peer. It
// needs m.mu.
func (d *discovery) busyGroups() map[string]bool {
	busy := maps.Clone(d.groups)
	for _, c := range d.m.conns {
		busy[c.endpoint.group()] = true
	}
	return busy
}

// dialGap needs m.mu.
func (d *discovery) dialGap() time.Duration {
	limit := maxDialGap
	if d.alone() {
		limit = maxDialGapAlone
	}
	return backoff(1+d.failures/failuresPerSlowdown, firstDialGap, limit)
}

// try dials addr and, if it is still needed then, serves it until it is gone.
func (d *discovery) try(addr address, hold *vacancyHold) {
	m := d.m
	defer d.releaseGroup(addr)
	c, err := m.connect(m.ctx, target{addr: addr, opened: func(*conn) error {
		// Something answers there, so give its handshake some time.
		d.holdVacancy(hold, m.timeouts.handshakeHold)
		return nil
	}})
	if err == nil {
		err = d.checkServices(c)
	}
	if err != nil {
		d.dialFailed(addr, hold, err)
		m.reportFailure(&Peer{Addr: addr.String()}, err)
		return
	}
	if !d.admit(c, hold) {
		c.close(errNotNeeded)
		return
	}
	// A seed's name may have led to this very node.
	m.evict((*conn).isSeed, errSeedReplaced)
	d.askForAddresses(c)
	lasted, reason := m.serve(c)
	d.peerLeft(addr, lasted >= steadyAfter || errors.Is(reason, errDropped))
}

// checkServices makes what use it can of a peer that offers none of the wanted
// sets of services, and closes the connection to it.
func (d *discovery) checkServices(c *conn) error {
	d.m.mu.Lock()
	suitable := d.m.book.rank(c.peer.Services) != unsuitable
	d.m.mu.Unlock()
	if suitable {
		return nil
	}
	// Most nodes serve no filters, but they know the few that do.
	if d.wantsAddresses() {
		c.fetchAddresses()
	}
	c.close(errNotNeeded)
	return fmt.Errorf("it lacks the services that we need: it offers %v", c.peer.Services)
}

func (d *discovery) holdVacancy(hold *vacancyHold, duration time.Duration) {
	d.m.mu.Lock()
	defer d.m.mu.Unlock()
	hold.until = time.Now().Add(duration)
	d.holds[hold] = struct{}{}
}

func (d *discovery) dialFailed(addr address, hold *vacancyHold, err error) {
	d.m.mu.Lock()
	defer d.m.mu.Unlock()
	d.dialling--
	d.countFailure(hold)
	if d.m.ctx.Err() != nil {
		return // our own shutdown says nothing about the peer
	}
	if errors.Is(err, errProxyDown) {
		d.m.book.tried(addr, time.Now())
	} else {
		d.m.book.dialFailed(addr, time.Now())
	}
}

// countFailure lets hold keep its vacancy for the gap between dials. It needs m.mu.
func (d *discovery) countFailure(hold *vacancyHold) {
	d.failures++
	hold.until = time.Now().Add(d.dialGap())
	hold.preferred = false
	d.holds[hold] = struct{}{}
	if d.failures%failuresBeforeSeeds == 0 {
		d.requestSeeds()
	}
}

// admit registers c if there is a vacancy for it.
func (d *discovery) admit(c *conn, hold *vacancyHold) bool {
	m := d.m
	m.mu.Lock()
	defer m.mu.Unlock()
	d.dialling--
	delete(d.holds, hold)
	d.changed.fire()
	d.noteOnline()
	m.book.connected(c.addr, time.Now())
	if !d.hasVacancyFor(hold) || m.mustAvoid(c) || m.isNamed(c.endpoint) || d.hasEndpoint(c.endpoint) {
		return false
	}
	d.failures = 0
	m.register(c)
	return true
}

// hasVacancyFor needs m.mu.
func (d *discovery) hasVacancyFor(dial *vacancyHold) bool {
	taken := d.connected()
	for hold := range d.holds {
		if hold.preferred && !dial.preferred {
			taken++
		}
	}
	return taken < d.wanted
}

// noteOnline is called before a discovered peer is registered. If it is the first, an
// outage may have ended. It needs m.mu.
func (d *discovery) noteOnline() {
	if !d.alone() {
		return
	}
	d.m.book.forgiveFailures()
	if len(d.m.book.preferred) > 0 { // they are due again, and need not wait for other dials
		maps.DeleteFunc(d.holds, func(hold *vacancyHold, _ struct{}) bool { return !hold.preferred })
	}
}

// hasEndpoint needs m.mu.
func (d *discovery) hasEndpoint(endpoint address) bool {
	for _, c := range d.m.conns {
		if c.endpoint == endpoint {
			return true
		}
	}
	return false
}

// peerLeft records the end of a connection. A peer is steady unless it hung up
// soon after the handshake.
func (d *discovery) peerLeft(addr address, steady bool) {
	d.m.mu.Lock()
	defer d.m.mu.Unlock()
	if d.m.ctx.Err() != nil {
		return
	}
	d.m.book.disconnected(addr, steady, time.Now())
	if !steady {
		d.countFailure(new(vacancyHold))
	}
}

func (d *discovery) releaseGroup(addr address) {
	d.m.mu.Lock()
	defer d.m.mu.Unlock()
	delete(d.groups, addr.group())
	d.changed.fire()
}
