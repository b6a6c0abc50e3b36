// Package api is the daemon's HTTP interface: a JSON API over a running node, an
// event stream, Prometheus metrics, a status page, and a client for all of it.
//
// [Serve] starts the server and leaves two files in the network's folder: the
// token, readable by its owner alone, and the server's address. [Dial] reads them
// and returns a [Client], which stands in for the node while the daemon holds the
// store. Code written against [Backend] works with either, and sees the same
// results and the same errors.
//
// Only the page's own files and the handshake are served without the token.
// docs/api.md describes the routes.
package api
