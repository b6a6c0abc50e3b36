package api

import "github.com/spvnode/spvnode"

type statusBackend interface {
	Status() (spvnode.Status, error)
	Refresh() error
	Rescan(from *spvnode.Birthday) error
}

var statusOperations = []anyOperation{getStatus, refresh, rescan}

var getStatus = operation[none, none, spvnode.Status]{
	name:    "getStatus",
	method:  get,
	path:    "/v1/status",
	summary: "Describe the node: its tip, progress, peers and problems",
	scope:   scopeRead,
	serve:   func(r *request, _, _ none) (spvnode.Status, error) { return r.node.Status() },
}

// Status is [spvnode.Node.Status].
func (c *Client) Status() (spvnode.Status, error) { return getStatus.get(c, none{}) }

var refresh = operation[none, none, none]{
	name:    "refresh",
	method:  post,
	path:    "/v1/refresh",
	summary: "Ask peers for their tips and mempools again; the status is fresh once they have answered",
	scope:   scopeAll,
	serve:   func(r *request, _, _ none) (none, error) { return none{}, r.node.Refresh() },
}

// Refresh is [spvnode.Node.Refresh].
func (c *Client) Refresh() error {
	_, err := refresh.post(c, none{})
	return err
}

type rescanBody struct {
	From *spvnode.Birthday `json:"from"`
}

var rescan = operation[none, rescanBody, none]{
	name:         "rescan",
	method:       post,
	path:         "/v1/rescan",
	summary:      "Scan blocks again, from the birthdays or from a given point",
	scope:        scopeAll,
	optionalBody: true,
	serve:        func(r *request, _ none, body rescanBody) (none, error) { return none{}, r.node.Rescan(body.From) },
}

// Rescan is [spvnode.Node.Rescan].
func (c *Client) Rescan(from *spvnode.Birthday) error {
	_, err := rescan.post(c, rescanBody{From: from})
	return err
}
