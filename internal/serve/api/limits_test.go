package api

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/testnet"
	"github.com/spvnode/spvnode/wallet"
)

// begin opens a connection and sends the start of a request: rest follows the token's header.
func (d *daemon) begin(pattern, rest string) net.Conn {
	conn, err := d.dial(d.t.Context(), "tcp", d.addr())
	require.NoError(d.t, err)
	d.t.Cleanup(func() { conn.Close() })
	_, err = fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\n%s",
		pattern, d.server.cookie, rest)
	require.NoError(d.t, err)
	return conn
}

// untilClosed returns what the server says before it hangs up.
func untilClosed(t *testing.T, conn net.Conn) string {
	text, err := io.ReadAll(conn)
	require.NoError(t, err)
	return string(text)
}

func TestSlowSendersAreDroppedButNotQuietStreams(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		stream := d.send("GET /v1/events", "")
		start := time.Now()
		slowHeaders := d.begin("GET /v1/status", "")
		slowBody := d.begin("POST /v1/watches", "Content-Length: 1000\r\n\r\n[")
		unreadBody := d.begin("POST /v1/nothing", "Content-Length: 1000\r\n\r\n[")

		assert.Empty(t, untilClosed(t, slowHeaders))
		assert.Equal(t, stallTimeout, time.Since(start))
		assert.Contains(t, untilClosed(t, slowBody), "408 Request Timeout")
		assert.NotContains(t, untilClosed(t, unreadBody), "200 OK")
		assert.Empty(t, d.server.queues[queueBulk])

		d.sync()
		assert.NoError(t, readEvents(stream.body, func(spvnode.Event) bool { return false }))
	})
}

func TestClientThatNeverReadsIsDropped(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		const labelBytes = 60_000
		labels := make([]wallet.Label, 100)
		for i := range labels {
			labels[i] = wallet.Label{Type: "tx", Ref: fmt.Sprintf("%064x", i), Label: strings.Repeat("-", labelBytes)}
		}
		require.NoError(t, d.node.SetLabels(labels...))
		conn := d.begin("GET /v1/labels", "\r\n")
		synctest.Wait()
		assert.Len(t, d.server.queues[queueLists], 1)

		time.Sleep(stallTimeout + time.Second)
		assert.Empty(t, d.server.queues[queueLists])
		assert.Less(t, len(untilClosed(t, conn)), len(labels)*labelBytes)
	})
}

func TestSlowWorkIsNotTheClientsFault(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		peer := d.startPeer(testnet.PeerOptions{MerkleBlockDelay: 500 * time.Millisecond})
		m, err := d.client.Measure(waiting(t), spvnode.SyncOptions{Connect: []string{peer.Addr()}, Mode: spvnode.Bloom})
		require.NoError(t, err)
		assert.Greater(t, m.Seconds, stallTimeout.Seconds())
	})
}

func TestPace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		left := func(bytesPerSecond int64) time.Duration {
			p := pace{start: time.Now().Add(-time.Hour), moved: 3600 * bytesPerSecond}
			return time.Until(p.deadline())
		}
		assert.Negative(t, left(minBytesPerSecond/2), "a trickle runs out of time")
		assert.Equal(t, stallTimeout, left(minBytesPerSecond), "a steady transfer does not")
		assert.Equal(t, stallTimeout, left(100*minBytesPerSecond), "and a fast one may not stall")
	})
}

func TestSizesAndStreamsAreBounded(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		padded := d.send("GET /v1/status", "", "X-Padding", strings.Repeat("x", 2*maxHeaderBytes))
		assert.Equal(t, http.StatusRequestHeaderFieldsTooLarge, padded.status)
		chunk := fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", smallBody+1, strings.Repeat(" ", smallBody+1))
		chunked := d.begin("POST /v1/rescan", "Connection: close\r\nTransfer-Encoding: chunked\r\n\r\n"+chunk)
		assert.Contains(t, untilClosed(t, chunked), "413 Request Entity Too Large")

		var stream net.Conn
		for range maxStreams {
			stream = d.begin("GET /v1/events", "\r\n")
		}
		synctest.Wait()
		assert.Equal(t, http.StatusServiceUnavailable, d.send("GET /v1/events", "").status)
		stream.Close()
		synctest.Wait()
		assert.Equal(t, http.StatusOK, d.send("GET /v1/events", "").status)
	})
}

// An endlessBody repeats its text, and counts what is read of it.
type endlessBody struct {
	text string
	read int
}

func (b *endlessBody) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = b.text[(b.read+i)%len(b.text)]
	}
	b.read += len(p)
	return len(p), nil
}

// An untimedRecorder accepts the deadlines that the server sets.
type untimedRecorder struct{ *httptest.ResponseRecorder }

func (untimedRecorder) SetReadDeadline(time.Time) error  { return nil }
func (untimedRecorder) SetWriteDeadline(time.Time) error { return nil }

func TestBadBodiesAreRefusedAsTheyAreRead(t *testing.T) {
	d := newDaemon(t)
	for _, c := range []struct {
		path, start, repeated string
		status, mostBytes     int
	}{
		{"/v1/watches", "[", "{},", 400, 64 << 10},
		{"/v1/watches", "[", `{"item":"x"},`, 400, 64 << 10},
		{"/v1/watches", "", "\x00", 400, 64 << 10},
		{"/v1/watches/remove", "[", `"",`, 400, 64 << 10},
		{"/v1/labels", "[", `{"type":"tx","ref":"x","label":"y"},`, 400, 64 << 10},
		{"/v1/watches", `[{"item":"`, "x", 413, 9 << 20},
		{"/v1/watches", "[", " ", 413, 9 << 20},
		{"/v1/spend", `{"payments":[`, "{},", 413, 512 << 10},
		{"/v1/psbt/show", `{"psbts":[`, `"",`, 413, 512 << 10},
	} {
		body := &endlessBody{text: c.repeated}
		request := httptest.NewRequest(post, d.server.URL()+c.path, io.MultiReader(strings.NewReader(c.start), body))
		request.Header.Set("Authorization", "Bearer "+d.server.cookie)
		recorder := httptest.NewRecorder()
		d.server.serveHTTP(untimedRecorder{recorder}, request)
		assert.Equal(t, c.status, recorder.Code, "%+v: %s", c, recorder.Body)
		assert.Less(t, body.read, c.mostBytes, "%+v", c)
	}
}
