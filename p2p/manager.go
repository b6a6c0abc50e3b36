package p2p

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/text/advice"
)

// recentPeers is for how many later connections Drop still knows a gone peer.
const recentPeers = 1024

var (
	errDropped = errors.New("we dropped it")
	errPaused  = errors.New("it was dropped while we dialled")
)

// Manager keeps connections to peers. Its methods are safe for concurrent use.
type Manager struct {
	cfg       Config
	timing    timing
	wallClock func() time.Time
	dialer    *dialer
	named     []address
	seeds     []seed
	meter     meter

	// events is unbuffered, so that each peer is at most one batch ahead of
	// the consumer.
	events    chan []Event
	needSeeds chan struct{}
	woke      signal // the machine woke from sleep
	bookGrew  signal

	ctx      context.Context
	cancel   context.CancelFunc
	running  sync.WaitGroup
	stopOnce sync.Once

	mu     sync.Mutex
	book   *book
	lastID PeerID
	conns  map[PeerID]*conn
	recent map[PeerID]route
	owners map[address]address // the named peer that each endpoint counts as
	twins  map[address]bool    // named peers that lead to another's endpoint
	groups map[string]bool     // network groups connected or being dialled
}

// route is an address and the endpoint that it led to.
type route struct{ addr, endpoint address }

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
	err := cfg.fillDefaults()
	if err != nil {
		return nil, err
	}
	m := &Manager{
		cfg:       cfg,
		timing:    defaultTiming(cfg.Proxy != ""),
		wallClock: func() time.Time { return time.Now().Round(0) },
		events:    make(chan []Event),
		needSeeds: make(chan struct{}),
		conns:     make(map[PeerID]*conn),
		recent:    make(map[PeerID]route),
		owners:    make(map[address]address),
		twins:     make(map[address]bool),
		groups:    make(map[string]bool),
	}
	if m.dialer, err = newDialer(&cfg, &m.meter); err != nil {
		return nil, err
	}
	if m.named, err = parseNamed(&cfg); err != nil {
		return nil, err
	}
	if m.seeds, err = parseSeeds(&cfg); err != nil {
		return nil, err
	}
	m.book = newBook(&cfg)
	if err := m.book.load(cfg.Book, time.Now()); err != nil {
		cfg.Log.Warn("ignoring the stored address book", "err", err)
	}
	if m.discovering() && len(m.seeds) == 0 && m.book.countUsable() == 0 {
		return nil, advice.Add(errors.New(cfg.Net.Name+" has no DNS seeds to find peers with"), "name a peer with --connect")
	}
	m.ctx, m.cancel = context.WithCancel(context.Background())
	return m, nil
}

func (m *Manager) run() {
	m.running.Go(m.keepAlive)
	for _, addr := range m.named {
		m.running.Go(func() { m.keepNamed(addr) })
	}
	if m.discovering() {
		m.running.Go(m.serveSeedRequests)
		for range m.cfg.Peers {
			m.running.Go(m.keepDiscovered)
		}
	}
}

func (m *Manager) discovering() bool { return len(m.named) == 0 }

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
// address alone for pause. With ban the book keeps that for later runs, where
// it stops discovery but never a named peer. A peer cannot escape either by
// hanging up first: a newer connection to its address is then dropped too.
//
// With no pause the peer is not held at fault: a named one is dialled again, and
// a discovered one replaced, at once. That suits a link that may be dead.
func (m *Manager) Drop(id PeerID, pause time.Duration, ban bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if c := m.conns[id]; c != nil {
		m.recent[id] = route{c.addr, c.endpoint}
		c.close(errDropped)
	}
	r, ok := m.recent[id]
	if !ok || pause <= 0 {
		return
	}
	until := time.Now().Round(0).Add(pause)
	for _, addr := range []address{r.addr, r.endpoint} {
		m.book.pauses.extend(addr.String(), until)
		if ban {
			m.book.bans.extend(addr.banKey(), until)
		}
	}
	for _, c := range m.conns {
		if c.addr == r.addr || c.endpoint == r.endpoint {
			c.close(errDropped)
		}
	}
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
		m.cancel()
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

func (m *Manager) reportFailure(addr string, err error) {
	if m.ctx.Err() == nil {
		m.cfg.Log.Debug("cannot connect", "peer", addr, "err", err)
		m.emit(Event{Kind: Failed, Peer: &Peer{Addr: addr, Named: !m.discovering()}, Err: err})
	}
}

// host reports a new connection, serves it until it ends, and returns how long
// it lasted.
func (m *Manager) host(c *conn) time.Duration {
	start := time.Now()
	if !m.register(c) {
		c.close(errPaused)
		return 0
	}
	m.cfg.Log.Debug("connected", "peer", c.addr, "encrypted", c.peer.Encrypted, "agent", c.peer.UserAgent)
	err := c.serve()
	lasted := time.Since(start)
	m.cfg.Log.Debug("disconnected", "peer", c.addr, "err", err)

	m.mu.Lock()
	delete(m.conns, c.peer.ID)
	m.recent[c.peer.ID] = route{c.addr, c.endpoint}
	for id := range m.recent {
		if len(m.recent) > recentPeers && id+recentPeers <= m.lastID && id != c.peer.ID {
			delete(m.recent, id)
		}
	}
	m.mu.Unlock()
	m.emit(Event{Kind: Disconnected, Peer: c.peer, Err: err})
	return lasted
}

// register gives c its ID, unless a Drop overtook the handshake.
func (m *Manager) register(c *conn) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	if m.book.pauses.left(c.addr.String(), now) > 0 || m.book.pauses.left(c.endpoint.String(), now) > 0 {
		return false
	}
	m.lastID++
	c.peer.ID = m.lastID
	m.conns[c.peer.ID] = c
	if !c.peer.Named {
		m.book.connected(c.addr, now)
	}
	return true
}
