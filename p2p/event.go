package p2p

import (
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

// PeerID names one connection. It is never zero and never reused.
type PeerID uint64

// Peer describes a connection as the handshake left it. It never changes.
type Peer struct {
	ID        PeerID
	Addr      string // HOST:PORT, the same on every connection to this peer
	Named     bool   // from Config.Connect or Manager.Add
	Encrypted bool   // BIP324
	Services  wire.ServiceFlag
	Height    int32         // the peer's own claim
	UserAgent string        // anything but printable ASCII is replaced by '?'
	RoundTrip time.Duration // from our version message to the peer's

	// Relay is false for a peer that wants no transactions. Bitcoin Core with
	// -blocksonly says so, and hangs up on whoever offers it one.
	Relay bool

	// Endpoint identifies the node however Addr spells it, also from one run to
	// the next. It is the IP:PORT that Addr led to, or behind a proxy the name
	// itself. Nodes that a proxy reached by a DNS seed's name are all "seed". No
	// two open connections have the same one.
	Endpoint string
}

// EventKind says what happened.
type EventKind uint8

const (
	// Connected is a connection's first event.
	Connected EventKind = iota + 1
	// Received carries one message.
	Received
	// Disconnected is a connection's last event. It comes exactly once, also
	// after Drop, unless the Manager is closed first.
	Disconnected
	// Failed reports a dial, handshake or seed lookup that came to nothing.
	// Its Peer has only Addr and Named.
	Failed
	// Arriving says that Size more bytes of a long message have come. It tells a
	// slow link from a silent peer.
	Arriving
)

// Event is something that happened on the network.
type Event struct {
	Kind EventKind
	Peer *Peer
	Msg  wire.Message // for Received; the receiver may keep it
	Size int          // Msg's bytes on the wire, with framing
	Err  error        // for Disconnected and Failed; it does not repeat Peer.Addr
}
