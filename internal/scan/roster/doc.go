// Package roster keeps what the scan knows of its peers: which blocks each can
// serve, how fast it answers, what it owes, and what it has been caught at. It
// collects the messages to send and the connections to drop.
//
// A peer is dropped for proven misconduct, or for silence past a deadline. It is
// never dropped for being slow: a slow peer cannot be told from the one honest
// peer. Others simply take what work of its they can.
package roster
