package api

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"golang.org/x/net/netutil"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/serve/token"
	"github.com/spvnode/spvnode/internal/serve/webhook"
)

// AnyPort is an address for [Config.Addr]: a free port on loopback.
const AnyPort = "127.0.0.1:0"

// A Config says how a node is served.
type Config struct {
	// Addr is where to listen. If it is empty, that is the network's usual port on
	// loopback, or a free one if that is taken.
	Addr string

	Log      *slog.Logger // may be nil
	Webhooks *webhook.Set // those that the daemon posts to; may be nil

	// Transient is set by a command that holds the node for a while, and serves it so
	// that others can use it meanwhile.
	Transient bool

	// Release, if set, is called when a daemon that is starting asks for the store.
	Release func()
}

// A Server serves one node's API and status page.
type Server struct {
	Config
	node   *spvnode.Node
	params *chaincfg.Params
	tokens token.Store

	cookie   string // the token of this start, which grants everything
	url      string
	name     string // the host that it was asked to listen on
	loopback bool

	routes    []route
	pageFiles map[string]pageFile
	metrics   http.Handler

	requests openRequests
	queues   map[queue]slots
	streams  slots
	waits    slots

	close func() error
}

// Start serves a node, and writes the cookie and the address into its folder.
func Start(served *spvnode.Node, cfg Config) (*Server, error) {
	s := newServer(served, cfg)
	engine := node.Of(served)
	engine.ExpectRun() // the API is up a moment before the node runs
	listenOn := net.Listen
	if network := engine.Hooks.Network; network != nil {
		listenOn = network.Listen
	}
	listener, err := listen(listenOn, s.Addr, defaultAddr(s.params.Name), s.Log)
	if err != nil {
		return nil, err
	}
	bound, err := netip.ParseAddrPort(listener.Addr().String())
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	s.url = urlOf(bound)
	s.loopback = bound.Addr().IsLoopback()
	if err := advertise(engine.Dir, s.cookie, s.url); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot write the API's token: %w", err), listener.Close(), withdraw(engine.Dir))
	}
	if !s.loopback {
		s.Log.Warn("the API listens beyond this machine without encryption: "+
			"whoever sees its traffic has the token and the wallet; prefer an SSH tunnel", "addr", bound)
	}
	stop := s.serveOn(netutil.LimitListener(listener, maxConnections))
	s.close = sync.OnceValue(func() error {
		defer stop()
		return withdraw(engine.Dir)
	})
	return s, nil
}

func newServer(served *spvnode.Node, cfg Config) *Server {
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	if cfg.Webhooks == nil {
		cfg.Webhooks = webhook.Stored(served)
	}
	name, _, _ := net.SplitHostPort(cfg.Addr) // listening reports a bad address
	s := &Server{
		Config:    cfg,
		node:      served,
		params:    node.Of(served).Params,
		tokens:    token.StoreOf(served),
		cookie:    rand.Text(),
		name:      name,
		pageFiles: pageFiles(),
		queues:    newQueues(),
		streams:   make(slots, maxStreams),
		waits:     make(slots, maxWaits),
	}
	s.metrics = newMetricsHandler(s)
	for _, op := range allOperations() {
		s.routes = append(s.routes, op.route())
	}
	return s
}

func (s *Server) serveOn(listener net.Listener) (stop func()) {
	ctx, cancelRequests := context.WithCancel(context.Background())
	server := &http.Server{
		Handler:        http.HandlerFunc(s.serveHTTP),
		BaseContext:    func(net.Listener) context.Context { return ctx },
		ErrorLog:       slog.NewLogLogger(s.Log.Handler(), slog.LevelWarn),
		MaxHeaderBytes: maxHeaderBytes,
		ReadTimeout:    stallTimeout,
		WriteTimeout:   stallTimeout,
		IdleTimeout:    idleTimeout,

		DisableGeneralOptionsHandler: true,
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.Log.Error("the API has stopped", "err", err)
		}
	})
	return func() {
		cancelRequests()
		grace, cancel := context.WithTimeout(context.Background(), closeTimeout)
		defer cancel()
		if server.Shutdown(grace) != nil {
			server.Close()
		}
		serving.Wait()
	}
}

func defaultAddr(network string) string {
	ports := map[string]string{
		"mainnet":  "8380",
		"testnet3": "18380",
		"testnet4": "48380",
		"signet":   "38380",
		"regtest":  "18480",
	}
	return net.JoinHostPort("127.0.0.1", ports[network])
}

type listenFunc func(network, address string) (net.Listener, error)

func listen(listenOn listenFunc, addr, usual string, log *slog.Logger) (net.Listener, error) {
	if addr == "" {
		listener, err := listenOn("tcp", usual)
		if err == nil {
			return listener, nil
		}
		log.Info("the API's usual port is taken, so it uses another", "usual", usual)
		addr = AnyPort
	}
	listener, err := listenOn("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("cannot serve the API: %w; give --http a free HOST:PORT, such as %s", err, usual)
	}
	return listener, nil
}

// urlOf returns where a client on this machine finds a listener.
func urlOf(bound netip.AddrPort) string {
	ip := bound.Addr().Unmap()
	if ip.IsUnspecified() {
		ip = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	hostport := netip.AddrPortFrom(ip, bound.Port()).String()
	return "http://" + strings.Replace(hostport, "%", "%25", 1) // an IPv6 zone
}

// URL returns the server's address, such as http://127.0.0.1:8380.
func (s *Server) URL() string { return s.url }

// PageURL returns the link that opens the status page. It holds the cookie, in the
// fragment, which browsers do not send.
func (s *Server) PageURL() string { return s.url + "/#token=" + s.cookie }

// Close removes the cookie and the address, ends the event streams and stops
// serving. Call it before closing the node, while the folder is still locked.
func (s *Server) Close() error { return s.close() }
