package api

import (
	"bytes"
	"context"
	"io"
	"math"

	"github.com/spvnode/spvnode"
)

type backupBackend interface {
	Backup(w io.Writer) error
	Restore(ctx context.Context, r io.Reader, options spvnode.RestoreOptions) (spvnode.RestoreResult, error)
}

var backupOperations = []anyOperation{getBackup, restoreBackup}

var getBackup = operation[none, none, raw]{
	name:        "getBackup",
	method:      get,
	path:        "/v1/backup",
	summary:     "Get a backup file of all that peers cannot give back",
	scope:       scopeAll,
	queue:       queueLists,
	contentType: "application/octet-stream",
	serve: func(r *request, _, _ none) (raw, error) {
		var file bytes.Buffer
		err := r.node.Backup(&file)
		return rawBytes(file.Bytes()), err
	},
}

// Backup is [spvnode.Node.Backup].
func (c *Client) Backup(w io.Writer) error {
	ctx := context.Background()
	response, err := getBackup.open(ctx, c, none{}, none{})
	if err != nil {
		return err
	}
	file, err := c.readAll(ctx, response)
	if err != nil {
		return err
	}
	_, err = w.Write(file)
	return err
}

type restoreQuery struct {
	Skip *int `query:"skip" doc:"how many addresses may have been reserved since the backup; 1000 if absent"`
}

var restoreBackup = operation[restoreQuery, none, spvnode.RestoreResult]{
	name:    "restoreBackup",
	method:  post,
	path:    "/v1/restore",
	summary: "Add what the node lacks of the backup file that is the request's body",
	scope:   scopeAll,
	maxBody: bulkBody,
	queue:   queueBulk,
	serve: func(r *request, q restoreQuery, _ none) (spvnode.RestoreResult, error) {
		var options spvnode.RestoreOptions
		if q.Skip != nil {
			options.Skip = new(uint32(*q.Skip))
		}
		defer r.server.endRevokedRequests()
		return r.node.Restore(r.Context(), r.pacedBody(), options)
	},
}

// Restore is [spvnode.Node.Restore].
func (c *Client) Restore(ctx context.Context, r io.Reader, options spvnode.RestoreOptions) (spvnode.RestoreResult, error) {
	var query restoreQuery
	if options.Skip != nil {
		query.Skip = new(int(min(*options.Skip, math.MaxInt32)))
	}
	file, err := io.ReadAll(io.LimitReader(r, bulkBody+1)) // the daemon refuses what is longer
	if err != nil {
		return spvnode.RestoreResult{}, err
	}
	response, err := c.send(ctx, post, restoreBackup.path+encodeQuery(query), file)
	if err != nil {
		return spvnode.RestoreResult{}, err
	}
	text, err := c.readAll(ctx, response)
	if err != nil {
		return spvnode.RestoreResult{}, err
	}
	return decodeResult[spvnode.RestoreResult](response.header, text)
}
