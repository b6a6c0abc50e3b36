package api

import (
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/wallet"
)

type labelBackend interface {
	Labels() ([]wallet.Label, error)
	LabelPage(skip, limit int) (page []wallet.Label, total int, err error)
	SetLabels(labels ...wallet.Label) error
}

var labelOperations = []anyOperation{listLabels, setLabels}

var listLabels = operation[pageQuery, none, page[wallet.Label]]{
	name:    "listLabels",
	method:  get,
	path:    "/v1/labels",
	summary: "List labels, as in BIP329",
	scope:   scopeRead,
	queue:   queueLists,
	serve: func(r *request, q pageQuery, _ none) (page[wallet.Label], error) {
		return pageFrom(r.node.LabelPage(q.Skip, q.limit()))
	},
}

// Labels is [spvnode.Node.Labels].
func (c *Client) Labels() ([]wallet.Label, error) {
	labels, _, err := c.LabelPage(0, -1)
	return labels, err
}

// LabelPage is [spvnode.Node.LabelPage].
func (c *Client) LabelPage(skip, limit int) (page []wallet.Label, total int, err error) {
	labels, err := listLabels.get(c, pageQueryOf(skip, limit))
	return labels.entries, labels.total, err
}

type labelRequest wallet.Label

func (l labelRequest) check(r *request) error {
	_, err := label.CheckChange(wallet.Label(l), r.server.params)
	return err
}

var setLabels = operation[none, list[labelRequest], none]{
	name:    "setLabels",
	method:  post,
	path:    "/v1/labels",
	summary: "Store labels; an empty label removes one",
	scope:   scopeAll,
	maxBody: bulkBody,
	queue:   queueBulk,
	serve: func(r *request, _ none, body list[labelRequest]) (none, error) {
		labels := mapItems(body, func(l labelRequest) wallet.Label { return wallet.Label(l) })
		return none{}, r.node.SetLabels(labels...)
	},
}

// SetLabels is [spvnode.Node.SetLabels].
func (c *Client) SetLabels(labels ...wallet.Label) error {
	body := mapItems(labels, func(l wallet.Label) labelRequest { return labelRequest(l) })
	_, err := setLabels.post(c, body)
	return err
}
