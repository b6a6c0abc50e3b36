package electrum

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
)

// A call is one JSON-RPC request.
type call struct {
	Method string          `json:"method"`
	Params json.RawMessage `json:"params"`
	ID     json.RawMessage `json:"id"` // nil if no answer is wanted

	refusal *rpcError // set if it is not to be run
}

// A request is one line: a call, or a batch of them.
type request struct {
	calls []call
	batch bool
	size  int // roughly the memory that it takes
}

var (
	errNotJSONRPC  = errors.New("its first line is not JSON-RPC; a wallet may be using TLS on the plain port")
	errLineTooLong = errors.New("it sent too long a line")
)

// A requestReader splits a connection's bytes into requests.
type requestReader struct {
	in      *bufio.Reader
	limits  *limits
	greeted bool // a JSON-RPC request has come
}

func newRequestReader(in io.Reader, limits *limits) *requestReader {
	return &requestReader{in: bufio.NewReader(in), limits: limits}
}

// next returns a request with at least one call. After an error the connection
// is of no more use.
//
// A web page can make a browser send any lines to a local port, but only after
// an HTTP or TLS preamble. So nothing is run unless the first line is JSON-RPC.
func (r *requestReader) next() (request, error) {
	first, err := r.skipSpace()
	if err != nil {
		return request{}, err
	}
	if !r.greeted && first != '{' && first != '[' {
		return request{}, errNotJSONRPC
	}
	line, err := r.line()
	if err != nil {
		return request{}, err
	}
	req := parseRequest(line, r.limits.batchCalls)
	if !r.greeted && req.calls[0].Method == "" {
		return request{}, errNotJSONRPC
	}
	r.greeted = true
	return req, nil
}

// skipSpace returns the next byte that is not white space, and leaves it unread.
func (r *requestReader) skipSpace() (byte, error) {
	for range r.limits.lineBytes {
		b, err := r.in.ReadByte()
		if err != nil {
			return 0, err
		}
		if b != ' ' && b != '\t' && b != '\r' && b != '\n' {
			return b, r.in.UnreadByte()
		}
	}
	return 0, errLineTooLong
}

// line returns bytes that are valid until the next read.
func (r *requestReader) line() ([]byte, error) {
	var long []byte
	for {
		piece, err := r.in.ReadSlice('\n')
		switch {
		case len(long)+len(piece) > r.limits.lineBytes:
			return nil, errLineTooLong
		case errors.Is(err, bufio.ErrBufferFull):
			long = append(long, piece...)
		case long == nil:
			return piece, err
		default:
			return append(long, piece...), err
		}
	}
}

func parseRequest(line []byte, maxCalls int) request {
	const (
		callOverhead = 128
		refusedEach  = 5 // times the limit; a longer batch is not worth the memory
	)
	req := request{}
	var elements []json.RawMessage
	switch {
	case line[0] != '[':
		req.calls = []call{parseCall(line)}
	case json.Unmarshal(line, &elements) != nil:
		req.calls = []call{unreadable(errParse)}
	case len(elements) > maxCalls:
		why := failf(codeInvalidRequest, "a batch may hold at most %d calls", maxCalls)
		req.batch = len(elements) <= refusedEach*maxCalls
		if req.batch {
			req.calls = refuseAll(elements, why)
		} else {
			req.calls = []call{unreadable(why)}
		}
	default:
		for _, element := range elements {
			req.calls = append(req.calls, parseCall(element))
		}
		req.batch = true
	}
	if len(req.calls) == 0 {
		req = request{calls: []call{unreadable(errInvalidRequest)}}
	}
	req.size = len(line) + callOverhead*len(req.calls)
	return req
}

// refuseAll gives each call its own error, since BlueWallet waits for ever if a
// batch gets a single one.
func refuseAll(elements []json.RawMessage, why *rpcError) (calls []call) {
	for _, element := range elements {
		if c := parseCall(element); c.Method != "" && c.ID != nil {
			calls = append(calls, call{Method: c.Method, ID: c.ID, refusal: why})
		}
	}
	return calls
}

var (
	errParse          = failf(codeParse, "this line is not JSON")
	errInvalidRequest = failf(codeInvalidRequest, "this is not a JSON-RPC request")

	null = json.RawMessage("null")
)

func unreadable(why *rpcError) call { return call{ID: null, refusal: why} }

func parseCall(text []byte) call {
	var c call
	var syntax *json.SyntaxError
	err := json.Unmarshal(text, &c)
	switch {
	case errors.As(err, &syntax):
		return unreadable(errParse)
	case c.ID != nil && bytes.ContainsAny(c.ID[:1], "[{tf"): // neither text, a number nor null
		return unreadable(errInvalidRequest)
	case err == nil && c.Method != "":
		return c
	case c.ID == nil:
		return unreadable(errInvalidRequest)
	}
	return call{ID: c.ID, refusal: errInvalidRequest}
}
