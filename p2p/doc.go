// Package p2p keeps outbound connections to Bitcoin nodes and turns them into
// one stream of events.
//
// [Start] returns a [Manager] that dials the peers named in [Config.Connect]
// or, if there are none, finds peers through DNS seeds and address gossip. Read
// [Manager.Events], talk with [Manager.Send], get rid of a peer with
// [Manager.Drop], and keep [Manager.Book] for the next run. Lost peers are
// dialled again, or replaced, with back-off. While it runs, [Manager.Want] and
// [Manager.Prefer] change what discovery looks for, and [Manager.Add] and
// [Manager.Remove] name and forget peers.
//
// The package does the handshake (asking for no transaction relay until a
// filter is loaded, unless [Config.Relay] is set), answers pings, probes quiet
// links, takes in addresses (BIP155) and skips commands it does not know. Every
// other message is delivered, and deadlines for requests are the caller's
// business. Links are encrypted (BIP324) with peers that offer it, and can go
// through a SOCKS5 proxy such as Tor, which then resolves every name.
//
// What a peer can make the package hold is capped: each command has a size
// limit, counts are checked against the payload before anything is allocated
// for them, and a socket is not read while its last events wait to be taken.
package p2p
