package api

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/advice"
)

// The bodies that are not types of the root package.
type (
	helloBody struct {
		Version   string `json:"version"`
		Proof     string `json:"proof"`
		Transient bool   `json:"transient,omitempty"`
	}
	hexBody struct {
		Hex hexBytes `json:"hex"`
	}
	txidBody struct {
		TxID string `json:"txid"`
	}
	addressBody struct {
		Address string `json:"address"`
	}
	rescanBody struct {
		From *spvnode.Birthday `json:"from"`
	}
	emptyBody struct{}
)

type hexBytes []byte

func (b hexBytes) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, b), nil }

func (b *hexBytes) UnmarshalText(text []byte) (err error) {
	if *b, err = hex.DecodeString(strings.TrimSpace(string(text))); err != nil {
		return errors.New(`"hex" must be an even number of hex digits`)
	}
	return nil
}

// A kind is a class of failure that clients can tell apart.
type kind string

const (
	kindInvalid      kind = "invalid"
	kindUnauthorized kind = "unauthorized"
	kindForbidden    kind = "forbidden"
	kindNotFound     kind = "not_found"
	kindNoRoute      kind = "no_route"
	kindMethod       kind = "wrong_method"
	kindTooSlow      kind = "too_slow"
	kindEventsLost   kind = "events_lost"
	kindTooLarge     kind = "too_large"
	kindLocked       kind = "locked"
	kindFailed       kind = "failed"
	kindUnserved     kind = "unserved"
	kindUnavailable  kind = "unavailable"
)

// meaning returns the kind's HTTP status, and the node's error for it, if any.
func (k kind) meaning() (status int, sentinel error) {
	switch k {
	case kindInvalid:
		return http.StatusBadRequest, spvnode.ErrInvalid
	case kindUnauthorized:
		return http.StatusUnauthorized, nil
	case kindForbidden:
		return http.StatusForbidden, nil
	case kindNotFound:
		return http.StatusNotFound, spvnode.ErrNotFound
	case kindNoRoute:
		return http.StatusNotFound, nil
	case kindMethod:
		return http.StatusMethodNotAllowed, nil
	case kindTooSlow:
		return http.StatusRequestTimeout, nil
	case kindEventsLost:
		return http.StatusGone, spvnode.ErrEventsLost
	case kindTooLarge:
		return http.StatusRequestEntityTooLarge, spvnode.ErrInvalid
	case kindLocked:
		return http.StatusLocked, spvnode.ErrLocked
	case kindUnserved:
		return http.StatusBadGateway, spvnode.ErrUnserved
	case kindUnavailable:
		return http.StatusServiceUnavailable, ErrGone
	}
	return http.StatusInternalServerError, nil
}

// A failure is an error as it crosses the wire.
type failure struct {
	Text string `json:"error"`
	Kind kind   `json:"kind"`
}

func (f *failure) Error() string { return f.Text }

func (f *failure) Unwrap() error {
	_, sentinel := f.Kind.meaning()
	return sentinel
}

func failf(k kind, format string, args ...any) error {
	return &failure{fmt.Sprintf(format, args...), k}
}

func failureOf(err error) *failure {
	if f, ok := errors.AsType[*failure](err); ok {
		return &failure{err.Error(), f.Kind}
	}
	for _, k := range []kind{kindInvalid, kindNotFound, kindEventsLost, kindLocked, kindUnserved} {
		if _, sentinel := k.meaning(); errors.Is(err, sentinel) {
			return &failure{advice.Text(err), k}
		}
	}
	return &failure{advice.Text(err), kindFailed}
}
