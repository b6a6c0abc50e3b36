package electrum

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestFormsOfRequest(t *testing.T) {
	inLab(t, func(t lab) {
		c := start(t, newFakeNode()).dial()
		genesis := encode(t, rawHeaders(&newFakeNode().fakeState, 0, 1))
		for line, want := range map[string]string{
			`{"id":1,"method":"server.ping"}`:                                           `{"jsonrpc":"2.0","id":1,"result":null}`,
			`  {"jsonrpc":"2.0","id":"a","method":"server.ping","params":[]   }   `:     `{"jsonrpc":"2.0","id":"a","result":null}`,
			`{"id":0,"method":"server.peers.subscribe","params":null}` + "\r":           `{"jsonrpc":"2.0","id":0,"result":[]}`,
			`{"id":2,"method":"blockchain.block.header","params":{"height":0}}`:         `{"jsonrpc":"2.0","id":2,"result":` + genesis + `}`,
			`{"id":3,"method":"blockchain.block.header","params":[0,0,"more"]}`:         `{"jsonrpc":"2.0","id":3,"result":` + genesis + `}`,
			`{"method":"server.ping"}` + "\n\n" + `{"id":4,"method":"server.add_peer"}`: `{"jsonrpc":"2.0","id":4,"result":false}`,
			`[{"id":5,"method":"server.ping"},{"method":"server.ping"}]`:                `[{"jsonrpc":"2.0","id":5,"result":null}]`,
		} {
			c.write(line)
			require.Equal(t, want+"\n", c.line(), line)
		}
	})
}

func TestBadRequestsGetErrors(t *testing.T) {
	inLab(t, func(t lab) {
		c := start(t, newFakeNode()).dial()
		c.call("server.ping")
		for _, bad := range []struct {
			line, id string
			code     int
		}{
			{`{"id":1,`, "null", codeParse},
			{`[{"id":1}`, "null", codeParse},
			{`hello`, "null", codeParse},
			{`[]`, "null", codeInvalidRequest},
			{`7`, "null", codeInvalidRequest},
			{`{"id":{},"method":"server.ping"}`, "null", codeInvalidRequest},
			{`{"id":1}`, "1", codeInvalidRequest},
			{`{"id":1,"method":7}`, "1", codeInvalidRequest},
			{`{"id":1,"method":"blockchain.address.subscribe"}`, "1", codeUnknownMethod},
			{`{"id":1,"method":"blockchain.block.header"}`, "1", codeInvalidParams},
			{`{"id":1,"method":"blockchain.block.header","params":5}`, "1", codeInvalidParams},
			{`{"id":1,"method":"blockchain.block.header","params":[-1]}`, "1", codeInvalidParams},
			{`{"id":1,"method":"blockchain.block.header","params":[4294967296]}`, "1", codeInvalidParams},
			{`{"id":1,"method":"blockchain.scripthash.subscribe","params":["abcd"]}`, "1", codeInvalidParams},
			{`{"id":1,"method":"blockchain.scripthash.subscribe","params":[[1,2]]}`, "1", codeInvalidParams},
			{
				`{"id":1,"method":"blockchain.transaction.get","params":["` + strings.Repeat("x", 64) + `"]}`,
				"1", codeInvalidParams,
			},
			{`{"id":1,"method":"blockchain.transaction.broadcast","params":["0"]}`, "1", codeInvalidParams},
			{`{"id":1,"method":"blockchain.transaction.broadcast","params":["00"]}`, "1", codeBadRequest},
			{`{"id":1,"method":"server.version","params":["x",1.4]}`, "1", codeInvalidParams},
		} {
			c.write(bad.line)
			m := c.answer()
			require.NotNil(t, m.Error, bad.line)
			require.Equal(t, bad.code, m.Error.Code, bad.line)
			require.Equal(t, bad.id, string(m.ID), bad.line)
		}
	})
}

func TestFirstLineMustBeJSONRPC(t *testing.T) {
	inLab(t, func(t lab) {
		node := newFakeNode()
		s := start(t, node)
		script, _ := testScript(1)
		send := s.dial().request("blockchain.transaction.broadcast", hex.EncodeToString(serialize(pay(nil, script, 1))))
		for _, opening := range []string{
			"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/plain\r\n\r\n" + send + "\n",
			"{ / HTTP/1.1\r\n\r\n" + send + "\n",
			"{}\n" + send + "\n",
			"[1]\n" + send + "\n",
			"\x16\x03\x01", // TLS, which sends no line's end
		} {
			c := s.dial()
			_, err := io.WriteString(c.conn, opening)
			require.NoError(t, err)
			c.expectHangUp()
		}
		require.Empty(t, node.state().broadcasts)
		c := s.dial()
		c.write(send)
		require.Nil(t, c.answer().Error)
		require.Len(t, node.state().broadcasts, 1)
	})
}

func TestHalfClosedClientGetsItsAnswers(t *testing.T) {
	inLab(t, func(t lab) {
		c := start(t, newFakeNode()).dial()
		c.write(c.request("server.banner"), c.request("server.features"))
		require.NoError(t, c.conn.(interface{ CloseWrite() error }).CloseWrite())
		require.Equal(t, "1", string(c.answer().ID))
		require.Equal(t, "2", string(c.answer().ID))
		c.expectHangUp()
	})
}

func (c *testClient) batch(calls int, method string, params ...any) []message {
	c.t.Helper()
	requests := make([]string, calls)
	for i := range requests {
		requests[i] = c.request(method, params...)
	}
	c.write("[" + strings.Join(requests, ",") + "]")
	answers := decode[[]message](c.t, []byte(c.line()))
	require.Len(c.t, answers, calls)
	for i, m := range answers {
		require.Equal(c.t, fmt.Sprint(c.lastID-calls+1+i), string(m.ID))
	}
	return answers
}

func TestBatchLimits(t *testing.T) {
	inLab(t, func(t lab) {
		c := start(t, newFakeNode(), func(l *setup) { l.heldBytes = 10_000 }).dial()
		for _, m := range c.batch(1001, "server.ping") {
			require.Equal(t, codeInvalidRequest, m.Error.Code)
		}
		for _, m := range c.batch(1000, "server.ping") {
			require.Nil(t, m.Error)
		}
		c.write("[" + strings.Repeat(`{"id":1,"method":"a"},`, 5000) + "0]")
		require.Equal(t, codeInvalidRequest, c.answer().Error.Code)
	})
}

func TestPingsDoNotCutIntoALongAnswer(t *testing.T) {
	inLab(t, func(t lab) {
		c := start(t, newFakeNode(), func(l *setup) { l.heldBytes = 1 }).dial()
		headers := c.request("blockchain.block.headers", 0, 10)
		c.write("[" + strings.Repeat(headers+",", 999) + headers + "]")
		_, err := c.in.Peek(1)
		require.NoError(t, err)
		c.write(c.request("server.ping"))
		answers := decode[[]message](t, []byte(c.line()))
		require.Len(t, answers, 1000)
		require.Equal(t, answers[0], answers[999])
		require.Equal(t, "2", string(c.answer().ID))
	})
}

// A client that does not read must not leave the server holding a whole answer.
func TestBatchWaitsForItsReader(t *testing.T) {
	inLab(t, func(t lab) {
		node := newFakeNode()
		node.mine(2016, 0)
		c := start(t, node).dial()
		script, _ := testScript(1)
		headers := c.request("blockchain.block.headers", 0, 2016)
		send := c.request("blockchain.transaction.broadcast", hex.EncodeToString(serialize(pay(nil, script, 1))))
		c.write("[" + strings.Repeat(headers+",", 200) + send + "]") // more than sockets buffer
		_, err := c.in.Peek(1)
		require.NoError(t, err)
		require.Empty(t, node.state().broadcasts)
		_, err = io.CopyN(io.Discard, c.in, 200*2016*160)
		require.NoError(t, err)
		require.NotContains(t, c.line(), "error")
		require.Len(t, node.state().broadcasts, 1)
	})
}

func TestLineLimit(t *testing.T) {
	inLab(t, func(t lab) {
		s := start(t, newFakeNode())
		c := s.dial()
		ping := c.request("server.ping")
		c.write(ping + strings.Repeat(" ", s.limits.lineBytes-len(ping)-1))
		require.Nil(t, c.answer().Error)
		c.write(ping + strings.Repeat(" ", s.limits.lineBytes-len(ping)))
		require.Contains(t, c.answer().Error.Message, "at most 1048576 bytes")
		c.expectHangUp()
	})
}

func TestConnectionLimit(t *testing.T) {
	inLab(t, func(t lab) {
		s := start(t, newFakeNode(), func(l *setup) { l.connections = 2 })
		first, second := s.dial(), s.dial()
		first.call("server.ping")
		second.call("server.ping")
		s.dial().expectHangUp()
		first.conn.Close()
		settle()
		s.dial().call("server.ping")
	})
}

func TestSilentConnectionIsClosed(t *testing.T) {
	inLab(t, func(t lab) {
		c := start(t, newFakeNode()).dial()
		began := time.Now()
		c.expectHangUp()
		require.Equal(t, firstLineTimeout, time.Since(began))
	})
}

func TestSubscriptionLimits(t *testing.T) {
	inLab(t, func(t lab) {
		s := start(t, newFakeNode(), func(l *setup) {
			l.subscriptions = 2
			l.allSubscriptions = 3
		})
		numbered := func(n byte) string { _, scripthash := testScript(n); return scripthash }
		first, second := s.dial(), s.dial()
		for _, n := range []byte{1, 2, 2} {
			first.call(scriptMethod, numbered(n))
		}
		require.Contains(t, first.expectError(codeBadRequest, scriptMethod, numbered(3)), "a connection may")
		second.call(scriptMethod, numbered(1))
		require.Contains(t, second.expectError(codeBadRequest, scriptMethod, numbered(2)), "all connections")
		first.call("blockchain.scripthash.unsubscribe", numbered(1))
		second.call(scriptMethod, numbered(2))
		second.conn.Close()
		settle()
		require.EqualValues(t, 1, s.subscriptions.Load())
	})
}

// flood asks for far more than a connection's buffers hold, and reads nothing.
func (c *testClient) flood() {
	line := c.request("blockchain.block.headers", 0, 2016) + "\n"
	_, _ = io.WriteString(c.conn, strings.Repeat(line, 500)) // the server may hang up meanwhile
}

func TestClientThatStopsReading(t *testing.T) {
	inLab(t, func(t lab) {
		node := newFakeNode()
		node.mine(2016, 0)
		script, scripthash := node.watched(1)
		s := start(t, node)
		deaf, other := s.dial(), s.dial()
		deaf.call(scriptMethod, scripthash)
		other.call(scriptMethod, scripthash)
		deaf.flood()
		for value := range int64(50) {
			node.change(func(s *fakeState) { s.put(pay(nil, script, value), 0) })
			require.Equal(t, scriptMethod, other.notification().Method)
		}
		require.Equal(t, 2, s.clients())

		pass(writeTimeout)
		require.Equal(t, 1, s.clients())
		require.Equal(t, 1, s.log.count("stopped reading"))
	})
}

// FuzzRequests reads any bytes as a connection's, and answers what comes of them.
func FuzzRequests(f *testing.F) {
	node := newFakeNode()
	script, scripthash := node.watched(1)
	payment := pay(nil, script, 5)
	node.put(payment, 3)
	for name := range methods {
		for _, params := range []string{
			`["` + scripthash + `"]`, `["` + payment.TxID() + `",true]`, `[1,2,5]`, `["x",["1.4","1.6"]]`,
		} {
			f.Add(fmt.Appendf(nil, `{"id":1,"method":%q,"params":%s}`+"\n", name, params))
		}
	}
	f.Add([]byte(`[{"id":"a","method":"server.ping"},{"method":"x"},7]` + "\n\n[]\n{"))
	f.Add([]byte("GET / HTTP/1.1\r\n\r\n" + `{"id":1,"method":"server.ping"}` + "\n"))
	limits := defaultLimits()
	limits.lineBytes = 5000
	limits.batchCalls = 3
	server, err := serve(node, Config{}, limits)
	require.NoError(f, err)
	f.Cleanup(server.Close)

	f.Fuzz(func(t *testing.T, data []byte) {
		var written recorder
		session := newSession(server, &written, nil)
		defer session.end(nil)
		defer session.subscribed.release()
		whole := newRequestReader(bytes.NewReader(data), &limits)
		trickled := newRequestReader(iotest.OneByteReader(bytes.NewReader(data)), &limits)
		for {
			req, err := whole.next()
			same, sameErr := trickled.next()
			require.Equal(t, err, sameErr)
			require.Equal(t, req, same)
			if err != nil {
				break
			}
			first, _, _ := bytes.Cut(bytes.TrimLeft(data, " \t\r\n"), []byte("\n"))
			require.True(t, json.Valid(first), "a call was run after a first line that is not JSON")
			require.NoError(t, session.answer(req))
		}
		require.NoError(t, session.out.flush())
		for line := range bytes.Lines(written.text.Bytes()) {
			require.True(t, json.Valid(line), "%s", line)
		}
	})
}

// A recorder is a connection that can only be written to.
type recorder struct {
	net.Conn
	text bytes.Buffer
}

func (r *recorder) Write(p []byte) (int, error)      { return r.text.Write(p) }
func (r *recorder) SetWriteDeadline(time.Time) error { return nil }
func (r *recorder) RemoteAddr() net.Addr             { return new(net.TCPAddr) }
