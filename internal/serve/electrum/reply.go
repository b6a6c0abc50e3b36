package electrum

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"
)

// JSON-RPC's own codes, and the two that Electrum servers add.
const (
	codeParse          = -32700
	codeInvalidRequest = -32600 // BlueWallet reads it as "too large", and asks for less
	codeUnknownMethod  = -32601
	codeInvalidParams  = -32602

	codeBadRequest = 1
	codeNotFound   = 2
)

// An rpcError is the answer to a call that failed. Any other error ends the session.
type rpcError struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
}

func (e *rpcError) Error() string { return e.Message }

func failf(code int, format string, a ...any) *rpcError {
	return &rpcError{Code: code, Message: fmt.Sprintf(format, a...)}
}

// appendReply encodes a result or a failure, never both: BDK rejects "error": null.
func appendReply(to []byte, id json.RawMessage, result any, failure *rpcError) ([]byte, error) {
	member := `,"result":`
	if failure != nil {
		member = `,"error":`
		result = failure
	}
	encoded, err := json.Marshal(result)
	to = append(to, `{"jsonrpc":"2.0","id":`...)
	to = append(to, id...)
	to = append(to, member...)
	to = append(to, encoded...)
	return append(to, '}'), err
}

type notification struct {
	Version string `json:"jsonrpc"`
	Method  string `json:"method"`
	Params  []any  `json:"params"`
}

// An output writes whole lines to a client. It is safe for concurrent use.
type output struct {
	turn sync.Mutex // held from a line's first byte to its last

	mu  sync.Mutex
	buf *bufio.Writer
}

// A partialLine is a line that may be written in pieces, so that a client that does not
// read cannot make the server hold all of a long one. Call release when done.
type partialLine struct {
	out   *output
	text  []byte // not yet sent
	begun bool
}

// send passes the text on. From then on, other lines wait for this one.
func (d *partialLine) send() error {
	if !d.begun {
		d.out.turn.Lock()
		d.begun = true
	}
	d.out.mu.Lock()
	defer d.out.mu.Unlock()
	_, err := d.out.buf.Write(d.text)
	d.text = d.text[:0]
	return err
}

func (d *partialLine) finish() error {
	d.text = append(d.text, '\n')
	return d.send()
}

func (d *partialLine) release() {
	if d.begun {
		d.out.turn.Unlock()
	}
}

func newOutput(conn net.Conn) *output {
	return &output{buf: bufio.NewWriterSize(deadlineWriter{conn: conn}, 16<<10)}
}

// line buffers text until the next flush.
func (o *output) line(text []byte) error {
	line := partialLine{out: o, text: text}
	defer line.release()
	return line.finish()
}

func (o *output) flush() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buf.Flush()
}

// replyNow writes an answer, and flushes it.
func (o *output) replyNow(id json.RawMessage, result any, failure *rpcError) error {
	text, err := appendReply(nil, id, result, failure)
	if err != nil {
		return err
	}
	if err := o.line(text); err != nil {
		return err
	}
	return o.flush()
}

func (o *output) notify(method string, params ...any) error {
	text, err := json.Marshal(notification{Version: "2.0", Method: method, Params: params})
	if err != nil {
		return err
	}
	return o.line(text)
}

// A deadlineWriter fails if the client stops reading, but not if it is only slow.
type deadlineWriter struct{ conn net.Conn }

func (w deadlineWriter) Write(p []byte) (written int, err error) {
	for piece := range slices.Chunk(p, 64<<10) {
		if err := w.conn.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
			return written, err
		}
		n, err := w.conn.Write(piece)
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}
