// Package api is the daemon's HTTP interface: a JSON API over a running node, an
// event stream, Prometheus metrics, a status page, and a client for all of it.
//
// [Start] starts the server and leaves two files in the network's folder: the
// cookie, a token that only its owner can read, and the server's address. [Dial]
// reads them and returns a [Client], which stands in for the node while the daemon
// holds the store. Code written against [Backend] works with either, and sees the
// same results and the same errors.
//
// Each route is declared once, as an [operation] in one of the routes_*.go files.
// To add a feature, copy routes_proof.go and name its two lists in backend.go.
// /openapi.json is made from those declarations.
package api
