package api

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"reflect"
)

// An operation declares one route. The server answers from it, the client calls
// through it, and the OpenAPI file is made from it.
//
// Query is a struct whose fields are the URL's parameters, as [parameter] says.
// Body is the request's JSON; a long array is a [list]. Result is the answer's
// JSON, a [page] or a [raw] answer. Each of the three may be [none].
type operation[Query, Body, Result any] struct {
	name    string // the OpenAPI operationId
	method  string
	path    string
	summary string
	scope   scope // the least that a token needs; without one, it needs scopeAll

	maxBody      int64 // in bytes; smallBody if zero
	optionalBody bool
	queue        queue  // where it waits for its turn, if it is costly
	contentType  string // of a raw answer

	serve func(r *request, query Query, body Body) (Result, error)
}

// none stands for no parameters, no body, or the result {}.
type none struct{}

// anyOperation lets operations of different types share a list.
type anyOperation interface{ route() route }

// A route is an [operation] without its type parameters.
type route struct {
	name    string
	method  string
	path    string
	summary string
	scope   scope

	maxBody      int64
	optionalBody bool
	queue        queue
	contentType  string

	queryType  reflect.Type
	bodyType   reflect.Type
	resultType reflect.Type

	answer func(*request) error
}

func (op operation[Query, Body, Result]) route() route {
	return route{
		name:         op.name,
		method:       op.method,
		path:         op.path,
		summary:      op.summary,
		scope:        cmp.Or(op.scope, scopeAll),
		maxBody:      cmp.Or(op.maxBody, smallBody),
		optionalBody: op.optionalBody,
		queue:        op.queue,
		contentType:  op.contentType,
		queryType:    reflect.TypeFor[Query](),
		bodyType:     reflect.TypeFor[Body](),
		resultType:   reflect.TypeFor[Result](),
		answer:       op.answer,
	}
}

func (op operation[Query, Body, Result]) takesBody() bool {
	return reflect.TypeFor[Body]() != reflect.TypeFor[none]()
}

// answer reads a request, serves it and writes the result.
func (op operation[Query, Body, Result]) answer(r *request) error {
	query, err := decodeQuery[Query](r.URL.RawQuery)
	if err != nil {
		return err
	}
	var body Body
	bodyLeftOut := op.optionalBody && r.ContentLength == 0
	if op.takesBody() && !bodyLeftOut {
		if body, err = decodeBody[Body](r); err != nil {
			return err
		}
	}
	result, err := op.serve(r, query, body)
	if err != nil {
		return err
	}
	if op.contentType != "" {
		r.w.Header().Set("Content-Type", op.contentType)
	}
	return writeResult(r.w, result)
}

// call has the daemon carry out the operation.
func (op operation[Query, Body, Result]) call(ctx context.Context, c *Client, query Query, body Body) (Result, error) {
	var result Result
	response, err := op.open(ctx, c, query, body)
	if err != nil {
		return result, err
	}
	text, err := c.readAll(ctx, response)
	if err != nil {
		return result, err
	}
	return decodeResult[Result](response.header, text)
}

// get is call for a quick operation without a body.
func (op operation[Query, Body, Result]) get(c *Client, query Query) (Result, error) {
	var body Body
	return op.call(context.Background(), c, query, body)
}

// post is call for a quick operation without parameters.
func (op operation[Query, Body, Result]) post(c *Client, body Body) (Result, error) {
	var query Query
	return op.call(context.Background(), c, query, body)
}

// open is call for a [raw] answer. The caller closes its body.
func (op operation[Query, Body, Result]) open(ctx context.Context, c *Client, query Query, body Body) (*response, error) {
	var text []byte
	if op.takesBody() {
		var err error
		if text, err = json.Marshal(body); err != nil {
			return nil, failf(kindInvalid, "cannot send this to the daemon: %v", err)
		}
	}
	return c.send(ctx, op.method, op.path+encodeQuery(query), text)
}

// The methods that operations use.
const (
	get  = http.MethodGet
	post = http.MethodPost
)
