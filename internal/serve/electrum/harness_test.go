package electrum

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

// patience only ends a test that would otherwise hang.
const patience = time.Minute

func TestMain(m *testing.M) {
	// goleveldb's goroutine outlives Close by a second.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/syndtr/goleveldb/leveldb.(*DB).mpoolDrain"))
}

type testServer struct {
	*Server
	t   *testing.T
	log logBuffer
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) count(text string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Count(b.text.String(), text)
}

func start(t *testing.T, node Node, adjust ...func(*limits)) *testServer {
	t.Helper()
	limits := defaultLimits()
	limits.poll = 2 * time.Millisecond
	for _, f := range adjust {
		f(&limits)
	}
	node.Changes() // or the first poll would race with the test's own changes
	s := &testServer{t: t}
	log := slog.New(slog.NewTextHandler(&s.log, &slog.HandlerOptions{Level: slog.LevelWarn}))
	var err error
	s.Server, err = serve(node, Config{Addr: "127.0.0.1:0", TLSAddr: "127.0.0.1:0", Dir: t.TempDir(), Version: "9.9", Log: log}, limits)
	require.NoError(t, err)
	t.Cleanup(s.Close)
	return s
}

func (s *testServer) clients() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.sessions)
}

func eventually(t *testing.T, what string, ok func() bool) {
	t.Helper()
	require.Eventually(t, ok, patience, 2*time.Millisecond, what)
}

// A message is an answer or a notification.
type message struct {
	ID     json.RawMessage
	Result json.RawMessage
	Error  *rpcError
	Method string
	Params json.RawMessage
}

type testClient struct {
	t      *testing.T
	conn   net.Conn
	in     *bufio.Reader
	lastID int
	heard  []message // notifications that came while an answer was awaited
}

func (s *testServer) dial() *testClient {
	s.t.Helper()
	conn, err := net.Dial("tcp", s.Addr)
	require.NoError(s.t, err)
	return newTestClient(s.t, conn)
}

func newTestClient(t *testing.T, conn net.Conn) *testClient {
	t.Cleanup(func() { conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
	return &testClient{t: t, conn: conn, in: bufio.NewReader(conn)}
}

func (c *testClient) write(lines ...string) {
	c.t.Helper()
	require.NoError(c.t, c.conn.SetDeadline(time.Now().Add(patience))) // for each exchange, not the whole test
	_, err := io.WriteString(c.conn, strings.Join(lines, "\n")+"\n")
	require.NoError(c.t, err)
}

func (c *testClient) line() string {
	c.t.Helper()
	line, err := c.in.ReadString('\n')
	require.NoError(c.t, err)
	return line
}

func (c *testClient) read() message { c.t.Helper(); return decode[message](c.t, []byte(c.line())) }

func (c *testClient) request(method string, params ...any) string {
	c.lastID++
	return encode(c.t, map[string]any{"jsonrpc": "2.0", "id": c.lastID, "method": method, "params": append([]any{}, params...)})
}

// answer returns the next message that is no notification.
func (c *testClient) answer() message {
	c.t.Helper()
	for {
		m := c.read()
		if m.ID != nil {
			require.NotEqual(c.t, m.Result == nil, m.Error == nil, "an answer has a result or an error")
			return m
		}
		c.heard = append(c.heard, m)
	}
}

func (c *testClient) try(method string, params ...any) message {
	c.t.Helper()
	c.write(c.request(method, params...))
	m := c.answer()
	require.Equal(c.t, encode(c.t, c.lastID), string(m.ID))
	return m
}

func (c *testClient) call(method string, params ...any) json.RawMessage {
	c.t.Helper()
	m := c.try(method, params...)
	require.Nil(c.t, m.Error, method)
	return m.Result
}

func (c *testClient) expect(want, method string, params ...any) {
	c.t.Helper()
	require.JSONEq(c.t, want, string(c.call(method, params...)), method)
}

func (c *testClient) expectError(code int, method string, params ...any) string {
	c.t.Helper()
	m := c.try(method, params...)
	require.NotNil(c.t, m.Error, "%s %v gave %s", method, params, m.Result)
	require.Equal(c.t, code, m.Error.Code, m.Error.Message)
	return m.Error.Message
}

func (c *testClient) notification() (m message) {
	c.t.Helper()
	if len(c.heard) == 0 {
		m = c.read()
		require.Nil(c.t, m.ID, "an answer came, not a notification")
		return m
	}
	m, c.heard = c.heard[0], c.heard[1:]
	return m
}

// expectSilence checks that the server sends nothing but pongs for some of its polls.
func (c *testClient) expectSilence() {
	c.t.Helper()
	for range 5 {
		time.Sleep(4 * time.Millisecond)
		c.call("server.ping")
	}
	require.Empty(c.t, c.heard)
}

func (c *testClient) expectHangUp() {
	c.t.Helper()
	rest, err := io.ReadAll(c.in)
	require.False(c.t, errors.Is(err, os.ErrDeadlineExceeded), "the connection stayed open")
	require.Empty(c.t, string(rest))
}

func encode(t *testing.T, value any) string {
	t.Helper()
	text, err := json.Marshal(value)
	require.NoError(t, err)
	return string(text)
}

func decode[T any](t *testing.T, text []byte) (value T) {
	t.Helper()
	require.NoError(t, json.Unmarshal(text, &value), "%.200s", text)
	return value
}
