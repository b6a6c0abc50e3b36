package api

import (
	"bufio"
	"context"
	"fmt"
	"iter"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/store"
)

// frames returns a function that reads a stream's next message.
func frames(t *testing.T, a answer) func() string {
	require.Equal(t, "text/event-stream", a.header.Get("Content-Type"))
	lines := bufio.NewReader(a.body)
	return func() (frame string) {
		for !strings.HasSuffix(frame, "\n\n") {
			line, err := lines.ReadString('\n')
			require.NoError(t, err)
			frame += line
		}
		return frame
	}
}

func TestStreamStartsWhereItIsAsked(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		d.pay(4)
		d.sync()

		next := frames(t, d.send("GET /v1/events", ""))
		assert.Equal(t, fmt.Sprintf("id: %d\n\n", d.status().LastEvent), next())
		start := time.Now()
		assert.Equal(t, ": heartbeat\n\n", next())
		assert.Equal(t, heartbeatInterval, time.Since(start))

		for after, a := range map[int]answer{
			0: d.send("GET /v1/events?after=0", ""),
			2: d.send("GET /v1/events?after=0", "", "Last-Event-ID", "2"),
		} {
			next := frames(t, a)
			assert.Equal(t, fmt.Sprintf("id: %d\n\n", after), next())
			assert.Regexp(t, fmt.Sprintf(`^id: %d\nevent: confirmed\ndata: \{"id":%[1]d,.*\}\n\n$`, after+1), next())
		}
	})
}

func TestClientLosesNothingWhenItsStreamIsCut(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, d *daemon) {
		d.run(d.world.HonestPeer(t).Addr())
		connections := make(chan net.Conn, 100)
		client, err := dialWith(func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := d.dial(ctx, network, address)
			connections <- conn
			return conn, err
		}, d.dir)
		require.NoError(t, err)
		defer client.Close()

		next, stop := iter.Pull2(client.Events(waiting(t), 0))
		defer stop()
		for want, err := range d.node.Events(waiting(t), 0) {
			require.NoError(t, err)
			got, err, _ := next()
			require.NoError(t, err)
			require.Equal(t, want, got)
			if want.ID == 12 {
				return
			}
			for want.ID%3 == 0 && len(connections) > 0 {
				(<-connections).Close()
			}
			d.pay(1)
		}
		t.Fatal("the events ran out")
	})
}

func TestStreamEndsWithItsContextOrTheDaemon(t *testing.T) {
	for name, end := range map[string]func(*daemon, context.CancelFunc){
		"":                   func(_ *daemon, cancel context.CancelFunc) { cancel() },
		"lost the daemon":    func(d *daemon, _ context.CancelFunc) { d.server.Close() },
		"the node is closed": func(d *daemon, _ context.CancelFunc) { d.node.Close() },
	} {
		d := newDaemon(t)
		d.sync()
		ctx, cancel := context.WithCancel(waiting(t))
		var last error
		for _, last = range d.client.Events(ctx, 0) {
			end(d, cancel)
		}
		cancel()
		if name == "" {
			assert.NoError(t, last)
		} else {
			assert.ErrorContains(t, last, name)
		}
	}
}

func TestTrimmedEventsAreReported(t *testing.T) {
	d := newDaemon(t)
	d.stop()
	db, err := store.Open(filepath.Join(d.dir, "store"), "regtest")
	require.NoError(t, err)
	_, err = db.Load()
	require.NoError(t, err)
	for _, n := range []int{100_000, 10_000} {
		require.NoError(t, db.Commit(&store.Batch{Events: slices.Repeat([][]byte{[]byte(`{"type":"tip"}`)}, n)}))
	}
	require.NoError(t, db.Close())
	d.start(AnyPort)

	a := d.send("GET /v1/events?after=5", "")
	assert.Equal(t, http.StatusGone, a.status)
	assert.Contains(t, a.text(t), `"kind":"events_lost"`)
	assert.Equal(t, http.StatusOK, d.send("GET /v1/events?after=109999", "").status)

	// A stream that was open, and has fallen that far behind.
	sent := httptest.NewRecorder()
	assert.False(t, (&eventStream{w: sent, node: d.node, last: 5}).relay(t.Context()))
	assert.ErrorIs(t, readEvents(sent.Body, nil), spvnode.ErrEventsLost)
}
