package webhook

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/hooks"
	"github.com/spvnode/spvnode/internal/node"
)

const (
	// postTimeout bounds one attempt, from dialling to the end of the answer.
	postTimeout = 15 * time.Second

	// longestRetryAfter keeps a receiver's mistake from holding orders up for days.
	longestRetryAfter = time.Hour

	maxAnswerBytes = 64 << 10
)

// A sender posts events to one URL.
type sender struct {
	Config
	client *http.Client
}

// newSender uses the real network if network is nil.
func newSender(cfg Config, network hooks.Network) *sender {
	// No Proxy, unlike the default transport: payments go only where the user said.
	transport := &http.Transport{IdleConnTimeout: 30 * time.Second, MaxResponseHeaderBytes: maxAnswerBytes}
	if network != nil {
		transport.DialContext = network.DialContext
	}
	return &sender{Config: cfg, client: &http.Client{
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Timeout:       postTimeout,
	}}
}

// post makes one attempt to deliver an event. Only a 2xx answer is success.
func (s *sender) post(ctx context.Context, event spvnode.Event) error {
	request, err := s.request(ctx, event)
	if err != nil {
		return err
	}
	response, err := s.client.Do(request)
	if err != nil {
		return retryLater(withoutURL(err), 0)
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, maxAnswerBytes) // so that the connection can be used again

	status := response.StatusCode
	switch {
	case status/100 == 2:
		return nil
	case status/100 == 3:
		err = fmt.Errorf("it answered with status %d, and redirects are not followed", status)
	case status == http.StatusGone:
		return node.RetryError{
			Err:   errors.New("it answered with status 410, so it gets no more posts until `spvnode webhook retry` or a restart"),
			Delay: func(time.Duration) time.Duration { return node.UntilMoved },
		}
	default:
		err = fmt.Errorf("it answered with status %d", status)
	}
	return retryLater(err, retryAfter(response.Header))
}

// withoutURL words a failure to connect or to read. The URL may hold a token.
func withoutURL(err error) error {
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		return fmt.Errorf("no answer within %v", postTimeout)
	}
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err
	}
	return err
}

// retryLater takes up to a quarter off the usual pause, so that many senders do not
// return at one moment. It never pauses for less than the receiver asked.
func retryLater(err error, asked time.Duration) error {
	return node.RetryError{Err: err, Delay: func(usual time.Duration) time.Duration {
		return max(usual-rand.N(usual/4), asked)
	}}
}

// retryAfter returns the pause that the receiver asks for, or zero.
func retryAfter(header http.Header) time.Duration {
	text := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(text, 10, 32); err == nil {
		return min(time.Duration(seconds)*time.Second, longestRetryAfter)
	}
	if date, err := http.ParseTime(text); err == nil {
		return min(time.Until(date), longestRetryAfter)
	}
	return 0
}

func (s *sender) request(ctx context.Context, event spvnode.Event) (*http.Request, error) {
	body, err := json.Marshal(event)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, s.URL, bytes.NewReader(body))
	if err != nil {
		return nil, withoutURL(err)
	}
	// A new data directory can give an event's number out again.
	id := fmt.Sprintf("evt_%d_%d", event.ID, event.Time.UnixMilli())
	now := time.Now()
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "spvnode/"+spvnode.Version)
	request.Header.Set(standardwebhooks.HeaderWebhookID, id)
	request.Header.Set(standardwebhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))

	var signatures []string
	for _, secret := range s.Secrets {
		signer, err := standardwebhooks.NewWebhookRaw(secret)
		if err != nil {
			return nil, err
		}
		signature, err := signer.Sign(id, now, body)
		if err != nil {
			return nil, err
		}
		signatures = append(signatures, signature)
	}
	if len(signatures) > 0 {
		request.Header.Set(standardwebhooks.HeaderWebhookSignature, strings.Join(signatures, " "))
	}
	return request, nil
}

// origin is the part of the URL that can be shown. The rest may hold a token.
func (c Config) origin() string {
	u, err := url.Parse(c.URL)
	if err != nil {
		return ""
	}
	return u.Scheme + "://" + u.Host
}

// TestEventType is the type of the event that a test posts. Its ID is 0.
const TestEventType spvnode.EventType = "test"

// A TestResult says whether a webhook took a test event.
type TestResult struct {
	Name    string `json:"name"`
	Origin  string `json:"origin"`
	OK      bool   `json:"ok"`
	Problem string `json:"problem,omitempty"`
}

// Test posts one test event to each of these webhooks, or only to the named one. It
// needs no node.
func Test(ctx context.Context, configs []Config, name string) ([]TestResult, error) {
	var senders []*sender
	for _, cfg := range configs {
		s := newSender(cfg, nil)
		defer s.client.CloseIdleConnections()
		senders = append(senders, s)
	}
	return test(ctx, senders, name)
}

func test(ctx context.Context, senders []*sender, name string) ([]TestResult, error) {
	if len(senders) == 0 {
		return nil, node.NotFound(errors.New("there is no webhook to test: give one with --webhook URL"))
	}
	var results []TestResult
	for _, s := range senders {
		if name != "" && name != s.Name {
			continue
		}
		result := TestResult{Name: s.Name, Origin: s.origin(), OK: true}
		event := spvnode.Event{Type: TestEventType, Time: time.Now().UTC().Truncate(time.Millisecond)}
		if err := s.post(ctx, event); err != nil {
			result.OK = false
			result.Problem = err.Error()
		}
		results = append(results, result)
	}
	if len(results) == 0 {
		return nil, errNoSuchWebhook(name)
	}
	return results, ctx.Err()
}
