package api

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
)

// A route says what a request may hold, and answers it.
type route struct {
	params []string // that its query may have
	body   int64    // the most bytes of body
	turn   slots    // if set, it waits for one of these
	serve  func(*request) error
}

// A request is one that has passed the guard, with the means to answer it.
type request struct {
	*http.Request
	w      http.ResponseWriter
	query  url.Values
	limits *limits
}

func (s *Server) handle(rt route) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := s.admit(rt, w, r); err != nil {
			writeError(w, err)
		}
	})
}

func (s *Server) admit(rt route, w http.ResponseWriter, r *http.Request) error {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return failf(kindInvalid, "the query is malformed: %v", err)
	}
	// A mistyped ?wallet= must not pass for all wallets.
	for name, values := range query {
		if !slices.Contains(rt.params, name) {
			return failf(kindInvalid, "unknown parameter %q: this route takes %s", name, cmp.Or(strings.Join(rt.params, ", "), "none"))
		}
		if len(values) > 1 {
			return failf(kindInvalid, "give the parameter %q only once", name)
		}
	}
	if r.ContentLength > rt.body {
		return errTooLarge(rt.body)
	}
	if rt.turn != nil {
		if err := rt.turn.take(r.Context()); err != nil {
			return err
		}
		defer rt.turn.release()
	}
	limited := *r
	limited.Body = http.MaxBytesReader(w, r.Body, rt.body)
	return rt.serve(&request{&limited, w, query, &s.limits})
}

func errTooLarge(limit int64) error {
	return failf(kindTooLarge, "the request is too large: this route takes a body of at most %d bytes", limit)
}

// number returns a parameter that counts something, or fallback if it is absent.
func (r *request) number(name string, fallback int) (int, error) {
	if !r.query.Has(name) {
		return fallback, nil
	}
	n, err := strconv.Atoi(r.query.Get(name))
	if err != nil || n < 0 {
		return 0, failf(kindInvalid, "%s must be a whole number, 0 or more", name)
	}
	return n, nil
}

// readBody runs read on the body, which must hold one JSON value and no more.
func (r *request) readBody(read func(*json.Decoder) error) error {
	var body io.Reader = http.NoBody
	if r.ContentLength != 0 {
		body = &pacedBody{pace: pace{limits: r.limits}, body: r.Body, control: http.NewResponseController(r.w)}
	}
	decoder := json.NewDecoder(body)
	decoder.DisallowUnknownFields()
	err := read(decoder)
	if err == nil {
		if _, err = decoder.Token(); errors.Is(err, io.EOF) {
			return nil
		}
		err = cmp.Or(err, errors.New("there is more after its end"))
	}
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return errTooLarge(tooLarge.Limit)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return failf(kindInvalid, "%s cannot be a JSON %s", cmp.Or(mismatch.Field, "the body or an item of it"), mismatch.Value)
	}
	if f, ok := errors.AsType[*failure](err); ok {
		return f
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return failf(kindTooSlow, "the body came too slowly")
	}
	if errors.Is(err, io.EOF) {
		err = errors.New("it is empty or cut short")
	}
	return failf(kindInvalid, "the body is not the JSON that this route takes: %s", strings.Replace(err.Error(), "json: ", "", 1))
}

func readObject[T any](r *request) (value T, err error) {
	err = r.readBody(func(d *json.Decoder) error { return d.Decode(&value) })
	return value, err
}

// readList decodes item by item, so that neither the text nor a flood of empty
// items is ever held whole.
func readList[T any](r *request) (items []T, err error) {
	err = r.readBody(func(d *json.Decoder) error {
		if open, err := d.Token(); err != nil || open != json.Delim('[') {
			return cmp.Or(err, errors.New("it must be a list, in [ ]"))
		}
		for d.More() {
			if len(items) == r.limits.bulkItems {
				return failf(kindTooLarge, "the list has over %d items: send it in parts", r.limits.bulkItems)
			}
			var item T
			if err := d.Decode(&item); err != nil {
				return fmt.Errorf("item %d: %w", len(items)+1, err)
			}
			items = append(items, item)
		}
		_, err := d.Token()
		return err
	})
	return items, err
}

// reply answers with what f returns, as JSON.
func reply[T any](f func(*request) (T, error)) func(*request) error {
	return func(r *request) error {
		value, err := f(r)
		if err != nil {
			return err
		}
		return writeJSON(r.w, http.StatusOK, value)
	}
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) error {
	text, err := json.Marshal(value)
	if err == nil {
		write(w, status, "application/json", append(text, '\n'))
	}
	return err
}

func write(w http.ResponseWriter, status int, contentType string, body []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	_, _ = w.Write(body) // it fails only when nobody is left to tell
}

func writeError(w http.ResponseWriter, err error) {
	f := failureOf(err)
	status, _ := f.Kind.meaning()
	_ = writeJSON(w, status, f) // two strings always encode
}
