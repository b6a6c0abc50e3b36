package p2p

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/hooks"
)

// recentPeers is for how many later connections Drop still knows a gone peer.
const recentPeers = 1024

var errDropped = errors.New("we dropped it")

// Manager keeps connections to peers. Its methods are safe for concurrent use.
type Manager struct {
	cfg       Config
	timeouts  timeouts
	wallClock func() time.Time
	dialer    *dialer
	meter     meter

	// events is unbuffered, so that each peer is at most one batch ahead of
	// the consumer.
	events chan []Event
	// redial tells all who are backing off to try again now.
	redial signal

	ctx      context.Context
	cancel   context.CancelFunc
	running  sync.WaitGroup
	stopOnce sync.Once

	mu        sync.Mutex
	book      *book
	named     []*namedPeer
	discovery *discovery // nil if Config.Connect names peers
	lastID    PeerID
	conns     map[PeerID]*conn
	recent    map[PeerID]route // of the open connections and the last closed ones
}

// route is an address and the endpoint that it led to.
type route struct{ addr, endpoint address }

func (r route) includes(addr address) bool { return r.addr == addr || r.endpoint == addr }

// Start checks cfg and begins to connect in the background.
func Start(cfg Config) (*Manager, error) {
	m, err := newManager(cfg)
	if err != nil {
		return nil, err
	}
	m.run()
	return m, nil
}

func newManager(cfg Config) (*Manager, error) {
	if err := cfg.fillDefaults(); err != nil {
		return nil, err
	}
	m := &Manager{
		cfg:       cfg,
		timeouts:  timeoutsFor(&cfg),
		wallClock: func() time.Time { return time.Now().Round(0) },
		events:    make(chan []Event),
		book:      newBook(&cfg, hooks.Of(&cfg).NewRand()),
		conns:     make(map[PeerID]*conn),
		recent:    make(map[PeerID]route),
	}
	var err error
	m.dialer, err = newDialer(&cfg, &m.meter)
	if err != nil {
		return nil, err
	}
	named, err := parseNamed(&cfg)
	if err != nil {
		return nil, err
	}
	seeds, err := parseSeeds(&cfg)
	if err != nil {
		return nil, err
	}
	if err := m.book.load(cfg.Book, time.Now()); err != nil {
		cfg.Log.Warn("ignoring the stored address book", "err", err)
	}
	if len(named) == 0 {
		if len(seeds) == 0 && !m.book.hasUsable() {
			return nil, nowhereToStart(&cfg)
		}
		m.discovery = newDiscovery(m, seeds)
	}
	m.ctx, m.cancel = context.WithCancel(context.Background())
	for _, addr := range named {
		m.named = append(m.named, newNamedPeer(m.ctx, addr))
	}
	return m, nil
}

func (m *Manager) run() {
	m.running.Go(m.keepAlive)
	for _, named := range m.named {
		m.running.Go(func() { m.keepNamed(named) })
	}
	if m.discovery != nil {
		m.running.Go(m.discovery.keepDialling)
		m.running.Go(m.discovery.serveSeedRequests)
		m.running.Go(m.discovery.keepLearning)
	}
}

// Events delivers what happens, in order for each peer. A slice holds the
// messages that one read brought, and is the receiver's to keep. A peer is not
// read while its events wait. Close closes the channel.
func (m *Manager) Events() <-chan []Event { return m.events }

// Send queues msgs for a single write and returns without waiting. They are
// encoded, with witnesses, before it returns. A peer that lets 32 MB pile up is
// disconnected, and one that has gone is ignored.
func (m *Manager) Send(id PeerID, msgs ...wire.Message) {
	m.mu.Lock()
	c := m.conns[id]
	m.mu.Unlock()
	if c != nil && len(msgs) > 0 {
		c.send(msgs...)
	}
}

// Drop disconnects a peer, without sending what is queued, and leaves its
// address alone for pause. Discovery then no longer prefers it for having worked
// before. With ban the book keeps the pause for later runs, where it stops
// discovery but never a named peer. A peer cannot escape either by hanging up
// first: a newer connection to its address is then dropped too.
//
// With no pause the peer is not held at fault: a named one is dialled again, and
// a discovered one replaced, at once. That suits a link that may be dead.
func (m *Manager) Drop(id PeerID, pause time.Duration, ban bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if c := m.conns[id]; c != nil {
		c.close(errDropped)
	}
	if r, ok := m.recent[id]; ok && pause > 0 {
		m.avoid(r.addr, pause, ban)
		m.avoid(r.endpoint, pause, ban)
	}
}

// Remove is [Manager.Drop] for whichever peer has the address HOST[:PORT] or
// leads to it, connected or not. A named peer also leaves [Manager.Named] and is
// not dialled again; removing the last one does not start discovery.
//
// It returns the address as Peer.Addr would spell it, and as Peer.Endpoint would.
func (m *Manager) Remove(hostPort string, pause time.Duration, ban bool) (spellings []string, err error) {
	addr, err := parseAddress(hostPort, m.cfg.Net.DefaultPort)
	if err != nil {
		return nil, fmt.Errorf("bad peer address %q: %w", hostPort, err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	endpoint := addr.asEndpoint()
	for _, c := range m.conns {
		if c.addr == addr {
			endpoint = c.endpoint
		}
	}
	for _, spelling := range []address{addr, endpoint} {
		m.forgetNamed(spelling)
		m.avoid(spelling, pause, ban)
		spellings = append(spellings, spelling.String())
	}
	return spellings, nil
}

// avoid disconnects from addr and leaves it alone for pause. It needs m.mu.
func (m *Manager) avoid(addr address, pause time.Duration, ban bool) {
	if pause > 0 {
		m.book.avoid(addr, time.Now().Round(0).Add(pause), ban)
	}
	for _, c := range m.conns {
		if c.includes(addr) || m.mustAvoid(c) {
			c.close(errDropped)
		}
	}
}

// mustAvoid reports whether a pause or a ban covers c. It needs m.mu.
func (m *Manager) mustAvoid(c *conn) bool {
	now := time.Now()
	if m.book.pauseLeft(c.addr, now) > 0 || m.book.pauseLeft(c.endpoint, now) > 0 {
		return true
	}
	return !c.peer.Named && m.book.banned(c.addr, now)
}

// Book returns the known addresses and bans, for Config.Book in a later run.
// It still works after Close.
func (m *Manager) Book() []byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.book.save(time.Now())
}

// Close writes what Send has queued, for about a second at most, and ends all
// connections and goroutines. Events not yet taken are lost.
func (m *Manager) Close() {
	m.stopOnce.Do(func() {
		m.mu.Lock() // so that Add starts no goroutine after this
		m.cancel()
		m.mu.Unlock()
		m.running.Wait()
		close(m.events)
	})
}

func (m *Manager) emit(e Event) {
	if m.ctx.Err() != nil {
		return
	}
	select {
	case m.events <- []Event{e}:
	case <-m.ctx.Done():
	}
}

func (m *Manager) reportFailure(peer *Peer, err error) {
	if m.ctx.Err() == nil {
		m.cfg.Log.Debug("cannot connect", "peer", peer.Addr, "err", err)
		m.emit(Event{Kind: Failed, Peer: peer, Err: err})
	}
}

// register gives c its ID and makes it one of the peers. It needs m.mu.
func (m *Manager) register(c *conn) {
	m.lastID++
	c.peer.ID = m.lastID
	c.peer.Endpoint = c.endpoint.String()
	c.ended = make(chan struct{})
	m.conns[c.peer.ID] = c
	m.recent[c.peer.ID] = c.route
	for id := range m.recent {
		if id+recentPeers <= m.lastID && m.conns[id] == nil {
			delete(m.recent, id)
		}
	}
}

// serve delivers a registered connection's events until it ends. It returns how
// long the connection lasted, and why it ended.
func (m *Manager) serve(c *conn) (time.Duration, error) {
	defer close(c.ended)
	start := time.Now()
	m.cfg.Log.Debug("connected", "peer", c.addr, "encrypted", c.peer.Encrypted, "agent", c.peer.UserAgent)
	err := c.serve()
	lasted := time.Since(start)
	m.cfg.Log.Debug("disconnected", "peer", c.addr, "err", err)
	m.emit(Event{Kind: Disconnected, Peer: c.peer, Err: err})

	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.conns, c.peer.ID)
	return lasted, err
}

// evict ends the connections that match, and returns once each has had its last
// event. The caller must not hold m.mu.
func (m *Manager) evict(match func(*conn) bool, reason error) {
	var evicted []*conn
	m.mu.Lock()
	for _, c := range m.conns {
		if match(c) {
			c.close(reason)
			evicted = append(evicted, c)
		}
	}
	m.mu.Unlock()
	for _, c := range evicted {
		<-c.ended
	}
}
