package electrum

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"golang.org/x/time/rate"

	"github.com/spvnode/spvnode/internal/hooks"
)

// Config says where to serve. At least one address must be set.
type Config struct {
	Addr    string // HOST:PORT for plain TCP
	TLSAddr string

	Dir     string // holds the certificate
	Version string // the program's, as clients are told
	Log     *slog.Logger

	// Strict answers a script that is not watched with an error, and not as empty.
	Strict bool

	hooks.Slot
}

// Endpoints tell clients where a server is. What is not served is empty.
type Endpoints struct {
	Addr        string `json:"electrum,omitempty"`
	TLSAddr     string `json:"electrum_tls,omitempty"`
	Fingerprint string `json:"electrum_fingerprint,omitempty"` // the certificate's SHA-256, in hex
}

// A Server serves one node's ledger.
type Server struct {
	Endpoints

	node     Node
	software string
	log      *slog.Logger
	limits   limits
	strict   bool

	fees          feeSource
	unwatched     unwatchedScripts
	checkpoints   checkpointTree
	outbox        outbox
	subscriptions atomic.Int64

	// Clients retry every few seconds, so these keep the log short.
	logNotSynced, logFull, logHangUp rate.Sometimes

	ctx   context.Context
	stop  context.CancelFunc
	tasks sync.WaitGroup

	mu          sync.Mutex
	sessions    map[*session]struct{}
	following   bool      // the node followed the chain when it was last looked at
	behindSince time.Time // when it stopped; zero if it never began
}

// Serve starts serving. Connections are closed at once until the node is synced.
func Serve(node Node, cfg Config) (*Server, error) { return serve(node, cfg, defaultLimits()) }

func serve(node Node, cfg Config, limits limits) (*Server, error) {
	s := &Server{
		node:         node,
		software:     "spvnode " + cfg.Version,
		log:          cfg.Log,
		limits:       limits,
		strict:       cfg.Strict,
		sessions:     make(map[*session]struct{}),
		logNotSynced: rate.Sometimes{Interval: 10 * time.Minute},
		logHangUp:    rate.Sometimes{First: 5, Interval: time.Minute},
		logFull:      rate.Sometimes{Interval: 10 * time.Minute},
	}
	if s.log == nil {
		s.log = slog.New(slog.DiscardHandler)
	}
	s.fees = feeSource{node: node, wanted: make(chan struct{}, 1)}
	s.unwatched = unwatchedScripts{node: node, strict: cfg.Strict, hashes: make(map[hash]struct{})}
	s.checkpoints.node = node
	s.outbox = outbox{node: node, limits: &s.limits, sizes: make(map[chainhash.Hash]int)}
	s.ctx, s.stop = context.WithCancel(context.Background())
	if err := node.WidenUnscanned(s.ctx); err != nil {
		s.Close()
		return nil, err
	}
	if err := s.listenAll(cfg); err != nil {
		s.Close()
		return nil, err
	}
	s.tasks.Go(s.follow)
	s.tasks.Go(func() { s.fees.keepFresh(s.ctx, s.log) })
	return s, nil
}

func (s *Server) listenAll(cfg Config) (err error) {
	network := hooks.Of(&cfg).Network
	if cfg.Addr != "" {
		if s.Addr, err = s.listen(network, cfg.Addr, nil); err != nil {
			return err
		}
	}
	if cfg.TLSAddr == "" {
		return nil
	}
	certificate, err := keptCertificate(cfg.Dir)
	if err != nil {
		return err
	}
	s.Fingerprint = fingerprint(certificate)
	encryption := &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}
	s.TLSAddr, err = s.listen(network, cfg.TLSAddr, encryption)
	return err
}

func (s *Server) listen(network hooks.Network, addr string, encryption *tls.Config) (bound string, err error) {
	listen := net.Listen
	if network != nil {
		listen = network.Listen
	}
	listener, err := listen("tcp", addr)
	if err != nil {
		return "", fmt.Errorf("cannot serve the Electrum protocol: %w", err)
	}
	if warning := exposure(listener.Addr().(*net.TCPAddr), encryption != nil); warning != "" {
		s.log.Warn(warning, "addr", listener.Addr())
	}
	s.tasks.Go(func() { s.accept(listener, encryption) })
	s.tasks.Go(func() {
		<-s.ctx.Done()
		listener.Close()
	})
	return listener.Addr().String(), nil
}

// exposure returns the warning that listening at addr deserves, if any.
func exposure(addr *net.TCPAddr, encrypted bool) string {
	if addr.IP.IsLoopback() {
		return ""
	}
	warning := "the Electrum server listens beyond this machine and has no password: " +
		"whoever reaches it can test which addresses are watched, and send transactions through it"
	if !encrypted {
		warning += "; its traffic is not encrypted either"
	}
	return warning
}

func (s *Server) accept(listener net.Listener, encryption *tls.Config) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // such as having no file descriptor left
			s.logFull.Do(func() { s.log.Warn("cannot accept an Electrum client", "err", err) })
			_ = sleep(s.ctx, time.Second) // if the server is closing, so is the listener
			continue
		}
		session := s.admit(conn, encryption)
		if session == nil {
			conn.Close()
			continue
		}
		s.tasks.Go(func() {
			session.run()
			s.mu.Lock()
			defer s.mu.Unlock()
			delete(s.sessions, session)
		})
	}
}

// admit returns nil if the client is to be turned away.
func (s *Server) admit(conn net.Conn, encryption *tls.Config) *session {
	if !s.available() {
		s.logNotSynced.Do(func() { s.log.Warn("Electrum clients are turned away until the node is synced") })
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.sessions) >= s.limits.connections {
		s.logFull.Do(func() {
			s.log.Warn(fmt.Sprintf("Electrum clients are turned away, as %d are connected", s.limits.connections))
		})
		return nil
	}
	session := newSession(s, conn, encryption)
	s.sessions[session] = struct{}{}
	return session
}

// available reports whether the node follows the chain, or did so a moment ago.
func (s *Server) available() bool {
	var following bool
	if s.node.Read(func(at Snapshot) { following = at.Following() }) != nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.following && !following {
		s.behindSince = time.Now()
	}
	s.following = following
	return following || time.Since(s.behindSince) < holdTimeout
}

// givingUp returns a channel that fires when the node has been behind for too long.
// It is nil if the node follows the chain, or that moment has passed.
func (s *Server) givingUp() <-chan time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	left := holdTimeout - time.Since(s.behindSince)
	if s.following || left <= 0 {
		return nil
	}
	return time.After(left)
}

// follow passes the node's changes on to the sessions, until the server is closed.
func (s *Server) follow() {
	changed := make(chan struct{}, 1)
	// Under the node's lock there is only a signal, so the node never waits for the server.
	s.tasks.Go(func() {
		defer signal(changed) // if the node has failed, its clients must go
		_ = s.node.Wait(s.ctx, func(Snapshot) bool {
			signal(changed)
			return false
		})
	})
	var givingUp <-chan time.Time
	for {
		select {
		case <-changed:
		case <-givingUp:
		case <-s.ctx.Done():
			return
		}
		s.publish()
		givingUp = s.givingUp()
		if sleep(s.ctx, publishPause) != nil {
			return
		}
	}
}

func (s *Server) publish() {
	changes := s.node.Changes()
	if changes.All {
		_ = s.node.WidenUnscanned(s.ctx) // a failed node is not available
		s.unwatched.review()
	}
	available := s.available()
	var tip header
	_ = s.node.Read(func(at Snapshot) { tip = tipOf(at) }) // as above
	s.mu.Lock()
	sessions := slices.Collect(maps.Keys(s.sessions))
	s.mu.Unlock()
	for _, session := range sessions {
		if available {
			session.pending.post(changes, tip)
		} else {
			session.end(errBehind)
		}
	}
}

// Close hangs up on every client, and returns when all have ended.
func (s *Server) Close() {
	s.stop()
	s.tasks.Wait()
	s.node.Warn("")
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
