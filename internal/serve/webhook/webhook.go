// Package webhook posts a node's events to a URL, signed as the Standard Webhooks
// specification says if there is a secret. [spvnode.Consumer] gives them their
// order, their retries and their place across restarts.
package webhook

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/spvnode/spvnode"
)

// Name is the webhook's, as a consumer of events.
const Name = "webhook"

// timeout bounds one attempt, from dialling to the end of the answer.
const timeout = 15 * time.Second

// A Sender posts events to one URL.
type Sender struct {
	url    string
	signer *standardwebhooks.Webhook // nil without a secret
	client *http.Client
}

// CheckURL refuses what cannot be posted to. The error does not repeat the text,
// which may hold a password.
func CheckURL(text string) error {
	if u, err := url.Parse(text); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" ||
		strings.HasSuffix(u.Host, ":") { // an unset $PORT must not mean port 80
		return errors.New("give a URL that begins with http:// or https://, such as http://127.0.0.1:8080/bitcoin")
	}
	return nil
}

// CheckSecret refuses what cannot be signed with. The error does not repeat it.
func CheckSecret(secret string) error {
	_, err := newSigner(secret)
	return err
}

func newSigner(secret string) (*standardwebhooks.Webhook, error) {
	signer, err := standardwebhooks.NewWebhook(secret)
	if err != nil || strings.TrimPrefix(secret, "whsec_") == "" {
		return nil, errors.New("the secret must be base64, with or without whsec_ in front: `openssl rand -base64 32` makes one")
	}
	return signer, nil
}

// New returns a sender. With an empty secret it does not sign.
func New(target, secret string) (s *Sender, err error) {
	if err := CheckURL(target); err != nil {
		return nil, err
	}
	s = &Sender{url: target, client: &http.Client{
		// No Proxy, unlike the default transport: payments go only where the user said.
		Transport:     &http.Transport{IdleConnTimeout: 30 * time.Second, MaxResponseHeaderBytes: 64 << 10},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Timeout:       timeout,
	}}
	if secret != "" {
		s.signer, err = newSigner(secret)
	}
	return s, err
}

// Close drops the idle connection.
func (s *Sender) Close() { s.client.CloseIdleConnections() }

// Post makes one attempt to deliver an event. Only a 2xx answer is success.
func (s *Sender) Post(ctx context.Context, event spvnode.Event) error {
	request, err := s.request(ctx, event)
	if err != nil {
		return err
	}
	response, err := s.client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok && failure.Timeout() {
		return fmt.Errorf("no answer within %v", s.client.Timeout)
	} else if ok {
		return failure.Err // without the URL, which may hold a token
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 64<<10) // so that the connection can be used again
	switch response.StatusCode / 100 {
	case 2:
		return nil
	case 3:
		return fmt.Errorf("it answered with status %d, and redirects are not followed", response.StatusCode)
	}
	return fmt.Errorf("it answered with status %d", response.StatusCode)
}

func (s *Sender) request(ctx context.Context, event spvnode.Event) (*http.Request, error) {
	body, err := json.Marshal(event)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, s.url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	// A power cut or a new data directory can give an event's number out again.
	id, now := fmt.Sprintf("evt_%d_%d", event.ID, event.Time.UnixMilli()), time.Now()
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "spvnode/"+spvnode.Version)
	request.Header.Set(standardwebhooks.HeaderWebhookID, id)
	request.Header.Set(standardwebhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	if s.signer != nil {
		signature, err := s.signer.Sign(id, now, body)
		if err != nil {
			return nil, err
		}
		request.Header.Set(standardwebhooks.HeaderWebhookSignature, signature)
	}
	return request, nil
}
