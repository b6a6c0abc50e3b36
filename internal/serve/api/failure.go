package api

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/advice"
)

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
	kindNotScanned   kind = "not_scanned"
)

// A meaning is a kind's HTTP status, and the Go error that stands for it, if any.
type meaning struct {
	kind     kind
	status   int
	sentinel error
}

// meanings has every kind. An error is of the first whose sentinel it matches.
var meanings = []meaning{
	{kind: kindInvalid, status: http.StatusBadRequest, sentinel: spvnode.ErrInvalid},
	{kind: kindUnauthorized, status: http.StatusUnauthorized},
	{kind: kindForbidden, status: http.StatusForbidden},
	{kind: kindNotFound, status: http.StatusNotFound, sentinel: spvnode.ErrNotFound},
	{kind: kindNoRoute, status: http.StatusNotFound},
	{kind: kindMethod, status: http.StatusMethodNotAllowed},
	{kind: kindTooSlow, status: http.StatusRequestTimeout},
	{kind: kindEventsLost, status: http.StatusGone, sentinel: spvnode.ErrEventsLost},
	{kind: kindTooLarge, status: http.StatusRequestEntityTooLarge, sentinel: spvnode.ErrInvalid},
	{kind: kindLocked, status: http.StatusLocked, sentinel: spvnode.ErrLocked},
	{kind: kindFailed, status: http.StatusInternalServerError},
	{kind: kindUnserved, status: http.StatusBadGateway, sentinel: spvnode.ErrUnserved},
	{kind: kindUnavailable, status: http.StatusServiceUnavailable, sentinel: ErrGone},
	{kind: kindNotScanned, status: http.StatusServiceUnavailable, sentinel: spvnode.ErrNotScanned},
}

func (k kind) meaning() meaning {
	for _, m := range meanings {
		if m.kind == k {
			return m
		}
	}
	return meaning{kind: k, status: http.StatusInternalServerError}
}

// A failure is an error as it crosses the wire.
type failure struct {
	Text string `json:"error"`
	Kind kind   `json:"kind"`
}

func (f *failure) Error() string { return f.Text }
func (f *failure) Unwrap() error { return f.Kind.meaning().sentinel }

func failf(k kind, format string, args ...any) error {
	return &failure{Text: fmt.Sprintf(format, args...), Kind: k}
}

// invalid blames the request for err.
func invalid(err error) error { return &failure{Text: advice.Text(err), Kind: kindInvalid} }

func errStopping() error { return failf(kindUnavailable, "the daemon is stopping") }

func failureOf(err error) *failure {
	if known, ok := errors.AsType[*failure](err); ok {
		return &failure{Text: err.Error(), Kind: known.Kind}
	}
	for _, m := range meanings {
		if m.sentinel != nil && errors.Is(err, m.sentinel) {
			return &failure{Text: advice.Text(err), Kind: m.kind}
		}
	}
	return &failure{Text: advice.Text(err), Kind: kindFailed}
}

func writeError(w http.ResponseWriter, err error) {
	f := failureOf(err)
	_ = writeJSON(w, f.Kind.meaning().status, f) // two strings always encode
}
