package memnet

import (
	"context"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/nettest"
)

// join connects two hosts, and returns both ends.
func join(t *testing.T, client, server *Host) (clientEnd, serverEnd net.Conn) {
	t.Helper()
	listener, err := server.Listen("tcp", ":0")
	require.NoError(t, err)
	defer listener.Close()
	clientEnd, err = client.DialContext(t.Context(), "tcp", listener.Addr().String())
	require.NoError(t, err)
	serverEnd, err = listener.Accept()
	require.NoError(t, err)
	return clientEnd, serverEnd
}

func sendAndClose(conn net.Conn, size int) {
	_, _ = conn.Write(make([]byte, size)) // the reader counts what arrives
	conn.Close()
}

func TestConnectionsKeepTheContractOfNetConn(t *testing.T) {
	nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
		network := New()
		client, server := join(t, network.NewHost(), network.NewHost())
		stop := func() {
			client.Close()
			server.Close()
		}
		return client, server, stop, nil
	})
}

func TestLatenciesOfBothHostsAddUp(t *testing.T) {
	Run(t, func(t *testing.T, network *Network) {
		near := network.NewHost()
		near.SetLink(Link{Latency: 10 * time.Millisecond})
		far := network.NewHost()
		far.SetLink(Link{Latency: 90 * time.Millisecond})

		client, server := join(t, near, far)
		require.Equal(t, 200*time.Millisecond, time.Since(Epoch))
		sendAndClose(server, 5)
		data, err := io.ReadAll(client)
		require.NoError(t, err)
		require.Len(t, data, 5)
		require.Equal(t, 300*time.Millisecond, time.Since(Epoch))
	})
}

func TestConnectionsShareTheBandwidthOfTheirHost(t *testing.T) {
	Run(t, func(t *testing.T, network *Network) {
		const size = 4 << 20
		host := network.NewHost()
		host.SetLink(Link{BytesPerSecond: 1 << 20})
		var downloads sync.WaitGroup
		took := make([]time.Duration, 2)
		for i := range took {
			client, server := join(t, host, network.NewHost())
			go sendAndClose(server, size)
			downloads.Go(func() {
				_, _ = io.Copy(io.Discard, client) // Bytes shows a failure
				took[i] = time.Since(Epoch)
			})
		}
		downloads.Wait()
		for _, duration := range took {
			require.InDelta(t, 8, duration.Seconds(), 0.1)
		}
		_, received := host.Bytes()
		require.EqualValues(t, 2*size, received)
	})
}

func TestWriterWaitsForAReaderThatIsBehind(t *testing.T) {
	Run(t, func(t *testing.T, network *Network) {
		client, _ := join(t, network.NewHost(), network.NewHost())
		require.NoError(t, client.SetWriteDeadline(Epoch.Add(time.Hour)))
		written, err := client.Write(make([]byte, 2*window))
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		require.Equal(t, window, written)
	})
}

func TestDialsFailAsOnARealNetwork(t *testing.T) {
	Run(t, func(t *testing.T, network *Network) {
		host := network.NewHost()
		network.SetName("closed.test", network.NewHost().IP())
		dial := func(address string) error {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			_, err := host.DialContext(ctx, "tcp", address)
			return err
		}
		require.ErrorIs(t, dial("Closed.test.:1"), syscall.ECONNREFUSED)
		require.ErrorAs(t, dial("unknown.test:1"), new(*net.DNSError))
		require.ErrorIs(t, dial("127.9.9.9:1"), context.DeadlineExceeded)
		host.SetOffline(true)
		require.ErrorIs(t, dial("127.9.9.9:1"), syscall.ENETUNREACH)
		require.Equal(t, []string{"closed.test", "unknown.test"}, host.LookedUp())
	})
}

func TestOutageHoldsDataBackUntilItEnds(t *testing.T) {
	Run(t, func(t *testing.T, network *Network) {
		host := network.NewHost()
		client, server := join(t, network.NewHost(), host)
		host.SetOffline(true)
		sendAndClose(server, 5)
		time.AfterFunc(time.Hour, func() { host.SetOffline(false) })
		data, err := io.ReadAll(client)
		require.NoError(t, err)
		require.Len(t, data, 5)
		require.Equal(t, time.Hour, time.Since(Epoch))
	})
}
