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
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"golang.org/x/net/netutil"

	"github.com/spvnode/spvnode"
)

// closeGrace is how long answers under way have to finish when the server closes.
const closeGrace = 2 * time.Second

// A Server serves one node's API and status page.
type Server struct {
	node   *spvnode.Node
	params *chaincfg.Params
	log    *slog.Logger
	limits limits
	token  string
	url    string

	name      string // the host that it was asked to listen on
	loopback  bool
	transient bool // see Share

	routes    []route
	pageFiles map[string]pageFile
	metrics   http.Handler

	queues  map[queue]slots
	streams slots
	waits   slots

	close func() error
}

// Serve starts serving the node at addr, and writes the token and the address
// into dir, the node's [spvnode.Config.Dir]. An empty addr means the network's
// usual port on loopback, or a free one if that is taken. The log may be nil.
func Serve(node *spvnode.Node, dir, addr string, log *slog.Logger) (*Server, error) {
	return serve(node, dir, addr, log, defaultLimits(), false)
}

// Share is [Serve] for a command that holds the node for a while, so that others
// can use it meanwhile. It takes a free port on loopback.
func Share(node *spvnode.Node, dir string, log *slog.Logger) (*Server, error) {
	return serve(node, dir, "127.0.0.1:0", log, defaultLimits(), true)
}

func serve(node *spvnode.Node, dir, addr string, log *slog.Logger, limits limits, transient bool) (*Server, error) {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	status, err := node.Status()
	if err != nil {
		return nil, err
	}
	params, err := spvnode.Config{Network: status.Network}.Params()
	if err != nil {
		return nil, err
	}
	listener, err := listen(addr, defaultAddr(status.Network), log)
	if err != nil {
		return nil, err
	}
	bound := listener.Addr().(*net.TCPAddr).AddrPort()
	name, _, _ := net.SplitHostPort(addr)
	s := &Server{
		node: node, params: params, log: log, limits: limits, token: rand.Text(), url: urlOf(bound),
		name: name, loopback: bound.Addr().IsLoopback(), transient: transient,
		streams: make(slots, limits.streams), queues: newQueues(), pageFiles: pageFiles(),
		waits: make(slots, limits.connections/2),
	}
	s.metrics = newMetricsHandler(s)
	for _, op := range allOperations() {
		s.routes = append(s.routes, op.route())
	}
	if err := advertise(dir, s.token, s.url); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot write the API's token: %w", err), listener.Close(), withdraw(dir))
	}
	if !s.loopback {
		log.Warn("the API listens beyond this machine without encryption: whoever sees its traffic has the token and the wallet; prefer an SSH tunnel", "addr", bound)
	}
	stop := s.start(netutil.LimitListener(listener, limits.connections))
	s.close = sync.OnceValue(func() error {
		defer stop()
		return withdraw(dir)
	})
	return s, nil
}

func (s *Server) start(listener net.Listener) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	server := &http.Server{
		Handler:        http.HandlerFunc(s.serveHTTP),
		BaseContext:    func(net.Listener) context.Context { return ctx },
		ErrorLog:       slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
		MaxHeaderBytes: s.limits.headerBytes,
		ReadTimeout:    s.limits.patience,
		WriteTimeout:   s.limits.patience,
		IdleTimeout:    s.limits.idle,

		DisableGeneralOptionsHandler: true,
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			s.log.Error("the API has stopped", "err", err)
		}
	})
	return func() {
		cancel()
		grace, done := context.WithTimeout(context.Background(), closeGrace)
		defer done()
		if server.Shutdown(grace) != nil {
			server.Close()
		}
		serving.Wait()
	}
}

func defaultAddr(network string) string {
	ports := map[string]string{"mainnet": "8380", "testnet3": "18380", "testnet4": "48380", "signet": "38380", "regtest": "18480"}
	return net.JoinHostPort("127.0.0.1", ports[network])
}

func listen(addr, usual string, log *slog.Logger) (net.Listener, error) {
	if addr == "" {
		listener, err := net.Listen("tcp", usual)
		if err == nil {
			return listener, nil
		}
		log.Info("the API's usual port is taken, so it uses another", "usual", usual)
		addr = "127.0.0.1:0"
	}
	listener, err := net.Listen("tcp", addr)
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
	return "http://" + strings.Replace(netip.AddrPortFrom(ip, bound.Port()).String(), "%", "%25", 1)
}

// URL returns the server's address, such as http://127.0.0.1:8380.
func (s *Server) URL() string { return s.url }

// PageURL returns the link that opens the status page. It holds the token, in the
// fragment, which browsers do not send.
func (s *Server) PageURL() string { return s.url + "/#token=" + s.token }

// Close removes the token and the address, ends the event streams and stops
// serving. Call it before closing the node, while the folder is still locked.
func (s *Server) Close() error { return s.close() }
