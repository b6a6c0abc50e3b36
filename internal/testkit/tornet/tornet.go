// Package tornet runs a private Tor network on loopback: three directory
// authorities, two more relays, an onion service and a client.
//
// It never touches the public Tor network. Every process knows only these
// authorities, and exits resolve names only at a DNS server of the test's.
// Starting takes about a minute.
package tornet

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/proxy"
)

const (
	authorities = 3
	otherRelays = 2

	// startLimit is far more than a start takes on a loaded machine.
	startLimit = 6 * time.Minute
)

// Config says what can be reached through the network.
type Config struct {
	// Service is the loopback HOST:PORT of a running server. The onion service
	// leads there from OnionPort, and exits connect to no other port.
	Service   string
	OnionPort int

	// DNS is the loopback HOST:PORT of the DNS server that exits ask.
	DNS string
}

// Network is a running Tor network. Its addresses are all the client's.
type Network struct {
	// Onion is the service's host name.
	Onion string

	SOCKS          string // an ordinary SocksPort
	ExtendedErrors string // one with that flag
	OnionTraffic   string // one with OnionTrafficOnly
	UnixSocket     string // the path of another
	Control        string // the control port

	t           testing.TB
	cfg         Config
	dir         string
	lastPort    int
	authorities []string // a DirAuthority line for each
}

// Start returns once the onion service can be reached, and stops the network when
// the test ends. It skips the test on a machine without Tor.
func Start(t testing.TB, cfg Config) *Network {
	t.Helper()
	for _, program := range []string{"tor", "tor-gencert"} {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("there is no %s on PATH: install Tor to run this", program)
		}
	}
	// t.TempDir can be too long for the path of a Unix socket.
	dir, err := os.MkdirTemp("", "tornet-")
	require.NoError(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	n := &Network{t: t, cfg: cfg, dir: dir, lastPort: firstPort()}
	n.write("empty", "")
	n.write("resolv.conf", "nameserver "+cfg.DNS+"\n")

	// Every process must know all the authorities, so their keys come first.
	var relays []relay
	for i := range authorities {
		relays = append(relays, n.newAuthority(fmt.Sprint("authority", i)))
	}
	for i := range otherRelays {
		relays = append(relays, relay{name: fmt.Sprint("relay", i), orPort: n.freeAddr()})
	}
	for _, r := range relays {
		n.launch(r.name, n.relaySettings(r))
	}
	n.launch("service", n.serviceSettings())
	n.SOCKS = n.freeAddr()
	n.ExtendedErrors = n.freeAddr()
	n.OnionTraffic = n.freeAddr()
	n.Control = n.freeAddr()
	n.UnixSocket = n.path("client", "socks")
	n.launch("client", n.clientSettings())

	n.awaitService()
	return n
}

func (n *Network) path(elements ...string) string {
	return filepath.Join(n.dir, filepath.Join(elements...))
}

func (n *Network) write(name, content string) {
	require.NoError(n.t, os.WriteFile(n.path(name), []byte(content), 0o600))
}

// firstPort is below the ports that systems hand out by themselves, so that none
// is taken between our look at it and Tor's start. It differs between processes.
func firstPort() int { return 20_000 + os.Getpid()%300*30 }

func (n *Network) freeAddr() string {
	for {
		n.lastPort++
		listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", n.lastPort))
		if err == nil {
			listener.Close()
			return listener.Addr().String()
		}
		require.Less(n.t, n.lastPort, 32_000, "no port is free: %v", err)
	}
}

// tor prepares a process that reads no settings but these.
func (n *Network) tor(name string, settings []string, args ...string) *exec.Cmd {
	require.NoError(n.t, os.MkdirAll(n.path(name), 0o700))
	torrc := name + ".torrc"
	n.write(torrc, strings.Join(settings, "\n")+"\n")
	cmd := exec.Command("tor", "--defaults-torrc", n.path("empty"), "-f", n.path(torrc), "--hush")
	cmd.Args = append(cmd.Args, args...)
	return cmd
}

func (n *Network) launch(name string, settings []string) {
	require.Len(n.t, n.authorities, authorities, "without its own authorities Tor would join the public network")
	cmd := n.tor(name, append(n.commonSettings(name, n.authorities), settings...))
	var output strings.Builder
	cmd.Stdout = &output
	cmd.Stderr = &output
	require.NoError(n.t, cmd.Start())
	n.t.Cleanup(func() {
		_ = cmd.Process.Kill() // fails only if it has ended
		_ = cmd.Wait()         // reports the kill
		if n.t.Failed() {
			n.t.Logf("%s:\n%s%s", name, &output, n.endOfLog(name))
		}
	})
}

func (n *Network) endOfLog(name string) []byte {
	const most = 1500
	log, _ := os.ReadFile(n.path(name, "log")) // it may have stopped before it had one
	return log[max(len(log)-most, 0):]
}

// awaitService waits until the service has published its descriptor, which it
// can do only after the authorities' first votes.
func (n *Network) awaitService() {
	deadline := time.Now().Add(startLimit)
	for {
		err := n.dialService()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			n.t.Fatalf("the onion service cannot be reached after %v: %v", startLimit, err)
		}
		time.Sleep(time.Second)
	}
}

func (n *Network) dialService() error {
	hostname, err := os.ReadFile(n.path("service", "onion", "hostname"))
	if err != nil {
		return err
	}
	n.Onion = strings.TrimSpace(string(hostname))
	client, err := proxy.SOCKS5("tcp", n.SOCKS, nil, proxy.Direct)
	if err != nil {
		return err
	}
	conn, err := client.Dial("tcp", fmt.Sprint(n.Onion, ":", n.cfg.OnionPort))
	if err != nil {
		return err
	}
	return conn.Close()
}
