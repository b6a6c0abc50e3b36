package nettest

import (
	"context"
	"io"
	"net"
	"sync"
	"testing"
)

// Serve runs handle for each connection to a new loopback port, whose HOST:PORT
// it returns. Connections are closed when handle returns or the test ends.
func Serve(t testing.TB, handle func(net.Conn)) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return ServeOn(t, listener, handle)
}

// ServeOn is [Serve] for any listener, which it closes when the test ends.
func ServeOn(t testing.TB, listener net.Listener, handle func(net.Conn)) string {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() {
				defer conn.Close()
				defer context.AfterFunc(ctx, func() { conn.Close() })()
				handle(conn)
			})
		}
	})
	t.Cleanup(func() {
		listener.Close()
		cancel()
		running.Wait()
	})
	return listener.Addr().String()
}

// Splice copies both ways until either side ends, closes both, and returns the
// bytes that went from client to server and back.
func Splice(client, server net.Conn) (up, down int64) {
	relay := func(to, from net.Conn) int64 {
		n, _ := io.Copy(to, from) // any error just ends the relay
		to.Close()
		return n
	}
	var other sync.WaitGroup
	other.Go(func() { up = relay(server, client) })
	down = relay(client, server)
	other.Wait()
	return up, down
}
