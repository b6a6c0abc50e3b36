package testnet

import (
	"bytes"
	"context"
	"io"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func startProxy(t testing.TB, target string, roundTrip time.Duration) *Proxy {
	t.Helper()
	proxy, err := StartProxy(target, roundTrip)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, proxy.Close()) })
	return proxy
}

// startRepeater starts a server that reads to the end and sends it all back n times.
func startRepeater(t testing.TB, n int) string {
	var s server
	require.NoError(t, s.start(nil, func(_ context.Context, conn net.Conn) {
		data, _ := io.ReadAll(conn)
		for range n {
			_, _ = conn.Write(data)
		}
	}))
	t.Cleanup(func() { require.NoError(t, s.close()) })
	return s.addr()
}

func sendThrough(t testing.TB, proxy *Proxy, data []byte, answer io.Writer) {
	conn := must(net.Dial("tcp", proxy.Addr()))
	defer conn.Close()
	must(conn.Write(data))
	closeWrite(conn)
	_, err := io.Copy(answer, conn)
	require.NoError(t, err)
}

func TestProxyCountsEveryByte(t *testing.T) {
	t.Parallel()
	data := bytes.Repeat([]byte("0123456"), 100_000)
	for _, roundTrip := range []time.Duration{0, 20 * time.Millisecond} {
		proxy := startProxy(t, startRepeater(t, 3), roundTrip)
		var answer bytes.Buffer
		sendThrough(t, proxy, data, &answer)
		require.True(t, bytes.Equal(bytes.Repeat(data, 3), answer.Bytes()))
		sent, received := proxy.Bytes()
		require.EqualValues(t, len(data), sent)
		require.EqualValues(t, 3*len(data), received)
	}
}

func TestProxyDropsConnectionsWithDataInFlight(t *testing.T) {
	t.Parallel()
	proxy := startProxy(t, startRepeater(t, 1), time.Hour)
	conn := must(net.Dial("tcp", proxy.Addr()))
	defer conn.Close()
	must(conn.Write([]byte("x")))
	require.Eventually(t, func() bool {
		proxy.server.mu.Lock()
		defer proxy.server.mu.Unlock()
		return len(proxy.server.open) > 0
	}, time.Minute, time.Millisecond, "the proxy did not accept the connection")
	proxy.Drop()
	_, err := conn.Read(make([]byte, 1))
	require.Error(t, err)
}

func BenchmarkProxy(b *testing.B) {
	const megabytes = 200
	for _, roundTrip := range []time.Duration{0, 100 * time.Millisecond} {
		b.Run(roundTrip.String(), func(b *testing.B) {
			proxy := startProxy(b, startRepeater(b, megabytes), roundTrip)
			b.SetBytes(megabytes * 1e6)
			for b.Loop() {
				sendThrough(b, proxy, make([]byte, 1e6), io.Discard)
			}
		})
	}
}
