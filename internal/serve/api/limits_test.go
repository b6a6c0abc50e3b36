package api

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

// impatient leaves honest requests enough time on a loaded machine.
func impatient(l *limits) { l.patience = 2 * time.Second }

// begin opens a connection and sends the start of a request: rest follows the token's header.
func (d *daemon) begin(pattern, rest string) net.Conn {
	conn, err := net.Dial("tcp", d.addr())
	require.NoError(d.t, err)
	d.t.Cleanup(func() { conn.Close() })
	require.NoError(d.t, conn.SetDeadline(time.Now().Add(longWait)))
	_, err = fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\n%s", pattern, d.server.token, rest)
	require.NoError(d.t, err)
	return conn
}

// untilClosed returns what the server says before it hangs up.
func untilClosed(t *testing.T, conn net.Conn) string {
	text, err := io.ReadAll(conn)
	require.NoError(t, err)
	return string(text)
}

func TestSlowClientsAreDroppedButNotPatientOnes(t *testing.T) {
	t.Parallel()
	d := newDaemon(t, impatient)
	require.NoError(t, d.node.SetLabels(wallet.Label{Type: "tx", Ref: "x", Label: strings.Repeat("x", 16<<20)}))
	listener := d.send("GET /v1/events", "")

	neverReads := d.begin("GET /v1/labels", "\r\n")
	_, err := neverReads.Read(make([]byte, 1)) // its answer has begun
	require.NoError(t, err)
	slowHeaders := d.begin("GET /v1/status", "")
	slowBody := d.begin("POST /v1/watches", "Content-Length: 1000\r\n\r\n[")
	unreadBody := d.begin("POST /v1/nothing", "Content-Length: 1000\r\n\r\n[")

	assert.Empty(t, untilClosed(t, slowHeaders))
	assert.Contains(t, untilClosed(t, slowBody), "408 Request Timeout")
	assert.NotContains(t, untilClosed(t, unreadBody), "200 OK")
	require.True(t, becomes(func() bool { return len(d.server.queues[queueLists])+len(d.server.queues[queueBulk]) == 0 }))
	assert.Less(t, len(untilClosed(t, neverReads)), 16<<20)

	d.sync()
	assert.NoError(t, readEvents(io.NopCloser(listener.body), func(spvnode.Event) bool { return false }), "a quiet stream has no deadline")
}

func TestSlowWorkIsNotTheClientsFault(t *testing.T) {
	t.Parallel()
	d := newDaemon(t, impatient)
	peer := d.startPeer(testnet.PeerOptions{MerkleBlockDelay: 25 * time.Millisecond})
	m, err := d.client.Measure(waiting(t), spvnode.SyncOptions{Connect: []string{peer.Addr()}})
	require.NoError(t, err)
	assert.Greater(t, m.Seconds, d.server.limits.patience.Seconds())
}

func TestPace(t *testing.T) {
	l := &limits{patience: time.Minute, minRate: 1000}
	began := time.Now().Add(-time.Hour)
	left := func(moved int64) time.Duration { return time.Until((&pace{l, began, moved}).deadline()) }
	assert.Negative(t, left(3600*10), "a trickle runs out of time")
	assert.Positive(t, left(3600*1000), "a steady transfer does not")
	assert.LessOrEqual(t, left(1<<40), time.Minute, "and a fast one may not stall")
}

func TestSizesAndStreamsAreBounded(t *testing.T) {
	d := newDaemon(t, func(l *limits) { l.streams = 1 })
	assert.Equal(t, http.StatusRequestHeaderFieldsTooLarge, d.send("GET /v1/status", "", "X-Padding", strings.Repeat("x", 30_000)).status)
	chunked := d.begin("POST /v1/rescan", "Connection: close\r\nTransfer-Encoding: chunked\r\n\r\n10001\r\n"+strings.Repeat(" ", 0x10001)+"\r\n0\r\n\r\n")
	assert.Contains(t, untilClosed(t, chunked), "413 Request Entity Too Large")

	stream := d.begin("GET /v1/events", "\r\n")
	require.True(t, becomes(func() bool { return len(d.server.streams) == 1 }))
	assert.Equal(t, http.StatusServiceUnavailable, d.send("GET /v1/events", "").status)
	stream.Close()
	require.True(t, becomes(func() bool { return len(d.server.streams) == 0 }))
	assert.Equal(t, http.StatusOK, d.send("GET /v1/events", "").status)
}
