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
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/testkit/memnet"
)

// The tests run in virtual time, over a network in memory, and with the server's real
// timeouts. patience is longer than any of those, and ends a test that would hang.
const patience = 10 * time.Minute

// A lab is a test with a network of its own.
type lab struct {
	*testing.T
	network *memnet.Network
}

func inLab(t *testing.T, test func(t lab)) {
	t.Helper()
	memnet.Run(t, func(t *testing.T, network *memnet.Network) { test(lab{T: t, network: network}) })
}

// hooks returns those of a new machine.
func (t lab) hooks() hooks.Hooks { return hooks.Hooks{Network: t.network.NewHost(), Seed: 1} }

func (t lab) dial(addr string) net.Conn {
	t.Helper()
	conn, err := t.network.NewHost().DialContext(t.Context(), "tcp", addr)
	require.NoError(t, err)
	return conn
}

// pass lets virtual time go by, and all that it sets off come to rest.
func pass(d time.Duration) {
	<-time.After(d)
	synctest.Wait()
}

// settle gives the server and the node the moment that they need to pass on a change.
func settle() { pass(time.Second) }

func TestMain(m *testing.M) {
	// goleveldb's goroutine outlives Close by a second.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/syndtr/goleveldb/leveldb.(*DB).mpoolDrain"))
}

type testServer struct {
	*Server
	t   lab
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

// A setup is what a test may change about its server.
type setup struct {
	limits
	strict bool
}

func start(t lab, node Node, adjust ...func(*setup)) *testServer {
	t.Helper()
	options := setup{limits: defaultLimits()}
	for _, f := range adjust {
		f(&options)
	}
	s := &testServer{t: t}
	config := Config{
		Addr:    "127.0.0.1:0",
		TLSAddr: "127.0.0.1:0",
		Dir:     t.TempDir(),
		Version: "9.9",
		Log:     slog.New(slog.NewTextHandler(&s.log, &slog.HandlerOptions{Level: slog.LevelWarn})),
		Strict:  options.strict,
	}
	hooks.Set(&config, t.hooks())
	var err error
	s.Server, err = serve(node, config, options.limits)
	require.NoError(t, err)
	settle()
	t.Cleanup(s.Close)
	return s
}

func (s *testServer) clients() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.sessions)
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
	t      testing.TB
	conn   net.Conn
	in     *bufio.Reader
	lastID int
	heard  []message // notifications that came while an answer was awaited
}

func (s *testServer) dial() *testClient {
	s.t.Helper()
	return newTestClient(s.t, s.t.dial(s.Addr))
}

func newTestClient(t testing.TB, conn net.Conn) *testClient {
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
	m = c.heard[0]
	c.heard = c.heard[1:]
	return m
}

// expectSilence checks that for ten seconds the server sends nothing, and still answers a ping.
func (c *testClient) expectSilence() {
	c.t.Helper()
	pass(10 * time.Second)
	c.call("server.ping")
	require.Empty(c.t, c.heard)
}

func (c *testClient) expectHangUp() {
	c.t.Helper()
	rest, err := io.ReadAll(c.in)
	require.False(c.t, errors.Is(err, os.ErrDeadlineExceeded), "the connection stayed open")
	require.Empty(c.t, string(rest))
}

func encode(t testing.TB, value any) string {
	t.Helper()
	text, err := json.Marshal(value)
	require.NoError(t, err)
	return string(text)
}

func decode[T any](t testing.TB, text []byte) (value T) {
	t.Helper()
	require.NoError(t, json.Unmarshal(text, &value), "%.200s", text)
	return value
}
