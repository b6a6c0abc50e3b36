// Package chain tests the calls by which a program uses the node as its chain backend:
// headers, blocks, filters, searches and peers.
package chain
