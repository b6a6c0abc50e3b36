package api

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"
)

// ErrNoDaemon means that [Dial] found no daemon, or only the files of a dead one.
var ErrNoDaemon = errors.New("no daemon is running")

// ErrGone means that a daemon stopped answering, or is stopping.
var ErrGone = errors.New("lost the daemon")

const dialTimeout = 10 * time.Second

// A Client is a [Backend] that works through a daemon. It is safe for concurrent use.
type Client struct {
	url       string
	token     string
	http      *http.Client
	transient bool
}

// Dial finds the daemon that serves dir, a [spvnode.Config.Dir]. The daemon must
// prove that it knows the token before it is sent anything: whoever took a dead
// one's port could otherwise hand out receiving addresses of their own.
func Dial(dir string) (*Client, error) {
	dialer := net.Dialer{Timeout: dialTimeout}
	return dialWith(dialer.DialContext, dir)
}

type dialFunc func(ctx context.Context, network, address string) (net.Conn, error)

func dialWith(dial dialFunc, dir string) (*Client, error) {
	address, err := readAdvertised(dir, urlFile)
	if err != nil {
		return nil, err
	}
	token, err := readAdvertised(dir, cookieFile)
	if err != nil {
		return nil, err
	}
	c := &Client{url: address, token: token, http: newHTTPClient(dial)}
	greeting, err := c.handshake(context.Background())
	if err != nil {
		c.Close()
		return nil, fmt.Errorf("%w for %s: one left the address %q, but %w; start it again with `spvnode run`",
			ErrNoDaemon, dir, address, err)
	}
	c.transient = greeting.Transient
	return c, nil
}

func newHTTPClient(dial dialFunc) *http.Client {
	return &http.Client{
		// No Proxy, unlike the default transport: the token must not leave the machine.
		Transport: &http.Transport{
			DialContext:     dial,
			IdleConnTimeout: 30 * time.Second, // before the server would close it
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// handshake sends no token, and reads only a little of the answer.
func (c *Client) handshake(ctx context.Context) (hello, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	query := helloQuery{Challenge: rand.Text()}
	request, err := http.NewRequestWithContext(ctx, getHello.method, c.url+getHello.path+encodeQuery(query), nil)
	if err != nil {
		return hello{}, errors.New("that is not an address")
	}
	answer, err := c.http.Do(request)
	if errors.Is(err, context.DeadlineExceeded) {
		return hello{}, fmt.Errorf("it gave no answer in %v: %w", dialTimeout, context.DeadlineExceeded)
	}
	if err != nil {
		return hello{}, errors.New("nothing answers there")
	}
	defer answer.Body.Close()
	var greeting hello
	err = json.NewDecoder(io.LimitReader(answer.Body, 4<<10)).Decode(&greeting)
	if err != nil || !hmac.Equal([]byte(greeting.Proof), []byte(prove([]byte(c.token), query.Challenge))) {
		return hello{}, errors.New("another program answers there")
	}
	return greeting, nil
}

// checkSameDaemon comes before a long call asks again: the daemon may have died
// meanwhile, and left its port to a successor or to another program.
func (c *Client) checkSameDaemon(ctx context.Context) error {
	if _, err := c.handshake(ctx); err != nil {
		return c.explainLoss(ctx, err)
	}
	return nil
}

// URL returns the daemon's address.
func (c *Client) URL() string { return c.url }

// Transient reports whether the daemon is another command that will soon end; see [Config].
func (c *Client) Transient() bool { return c.transient }

// Close drops the client's idle connections. The daemon runs on.
func (c *Client) Close() error {
	c.http.CloseIdleConnections()
	return nil
}

// A response is the daemon's answer to a request that it carried out. Close its body.
type response struct {
	header http.Header
	body   io.ReadCloser
}

// send returns a successful answer, or the daemon's error.
func (c *Client) send(ctx context.Context, method, path string, body []byte) (*response, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.url+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+c.token)
	if body != nil {
		request.Header.Set("Content-Type", jsonType)
	}
	answer, err := c.http.Do(request)
	if err != nil {
		return nil, c.explainLoss(ctx, err)
	}
	if answer.StatusCode == http.StatusOK {
		return &response{header: answer.Header, body: answer.Body}, nil
	}
	defer answer.Body.Close()
	if answer.StatusCode == http.StatusUnauthorized {
		return nil, c.explainLoss(ctx, errors.New("it was started again, with a new cookie"))
	}
	var refusal failure
	if err := json.NewDecoder(answer.Body).Decode(&refusal); err != nil || refusal.Text == "" {
		return nil, fmt.Errorf("the daemon at %s answered with status %d", c.url, answer.StatusCode)
	}
	return nil, &refusal
}

// readAll reads and closes a response's body.
func (c *Client) readAll(ctx context.Context, r *response) ([]byte, error) {
	defer r.body.Close()
	text, err := io.ReadAll(r.body)
	if err != nil {
		return nil, c.explainLoss(ctx, err)
	}
	return text, nil
}

// explainLoss turns a broken connection into [ErrGone], unless ctx ended it.
func (c *Client) explainLoss(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	return fmt.Errorf("%w at %s: %w; see whether `spvnode run` has stopped", ErrGone, c.url, err)
}
