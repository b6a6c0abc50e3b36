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
	address, err := readAdvertised(dir, urlFile)
	if err != nil {
		return nil, err
	}
	token, err := readAdvertised(dir, cookieFile)
	if err != nil {
		return nil, err
	}
	c := &Client{url: address, http: &http.Client{
		// No Proxy, unlike the default transport: the token must not leave the machine.
		Transport: &http.Transport{
			DialContext:     (&net.Dialer{Timeout: dialTimeout}).DialContext,
			IdleConnTimeout: 30 * time.Second, // before the server would close it
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	if err := c.handshake(token); err != nil {
		c.Close()
		return nil, fmt.Errorf("%w for %s: one left the address %q, but %w; start it again with `spvnode run`", ErrNoDaemon, dir, address, err)
	}
	c.token = token
	return c, nil
}

func (c *Client) handshake(token string) error {
	ctx, cancel := context.WithTimeout(context.Background(), dialTimeout)
	defer cancel()
	challenge := rand.Text()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.url+with("/v1/hello", "challenge", challenge), nil)
	if err != nil {
		return errors.New("that is not an address")
	}
	response, err := c.http.Do(request)
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("it gave no answer in %v: %w", dialTimeout, context.DeadlineExceeded)
	} else if err != nil {
		return errors.New("nothing answers there")
	}
	defer response.Body.Close()
	var hello helloBody
	err = json.NewDecoder(io.LimitReader(response.Body, 4<<10)).Decode(&hello)
	if err != nil || !hmac.Equal([]byte(hello.Proof), []byte(proveToken(token, challenge))) {
		return errors.New("another program answers there")
	}
	c.transient = hello.Transient
	return nil
}

// URL returns the daemon's address.
func (c *Client) URL() string { return c.url }

// Transient reports whether the daemon is another command that will soon end; see [Share].
func (c *Client) Transient() bool { return c.transient }

// Close drops the client's idle connections. The daemon runs on.
func (c *Client) Close() error {
	c.http.CloseIdleConnections()
	return nil
}

// with adds a parameter to a path.
func with(path, name, value string) string { return path + "?" + name + "=" + url.QueryEscape(value) }

// A success is the daemon's answer to a request that it carried out. Close its body.
type success struct {
	header http.Header
	body   io.ReadCloser
}

// open returns a successful answer, or the daemon's error.
func (c *Client) open(ctx context.Context, method, path string, body []byte) (*success, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.url+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+c.token)
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, c.lost(ctx, err)
	}
	if response.StatusCode == http.StatusOK {
		return &success{response.Header, response.Body}, nil
	}
	defer response.Body.Close()
	var f failure
	if json.NewDecoder(response.Body).Decode(&f) != nil || f.Text == "" {
		return nil, fmt.Errorf("the daemon at %s answered with status %d", c.url, response.StatusCode)
	}
	return nil, &f
}

func (c *Client) lost(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	return fmt.Errorf("%w at %s: %w; see whether `spvnode run` has stopped", ErrGone, c.url, err)
}

func call[Out any](ctx context.Context, c *Client, method, path string, body []byte) (out Out, err error) {
	answer, err := c.open(ctx, method, path, body)
	if err != nil {
		return out, err
	}
	return decodeAnswer[Out](ctx, c, answer)
}

func decodeAnswer[Out any](ctx context.Context, c *Client, answer *success) (out Out, err error) {
	defer answer.body.Close()
	text, err := io.ReadAll(answer.body)
	if err != nil {
		return out, c.lost(ctx, err)
	}
	if err := json.Unmarshal(text, &out); err != nil {
		return out, fmt.Errorf("cannot read the daemon's answer: %w; restart it if it is of another version", err)
	}
	return out, nil
}

func get[Out any](c *Client, path string) (Out, error) {
	return call[Out](context.Background(), c, http.MethodGet, path, nil)
}

func post[Out, In any](ctx context.Context, c *Client, path string, in In) (out Out, err error) {
	body, err := json.Marshal(in)
	if err != nil {
		return out, failf(kindInvalid, "cannot send this to the daemon: %v", err)
	}
	return call[Out](ctx, c, http.MethodPost, path, body)
}
