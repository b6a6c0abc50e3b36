package p2p

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
)

// retryEncryptionAfter is how long BIP324 is not tried where it timed out.
const retryEncryptionAfter = 24 * time.Hour

var errOffersEncryption = errors.New("the peer offers BIP324")

// encryption is one connection attempt's attitude to BIP324.
type encryption uint8

const (
	plain        encryption = iota
	plainOrLeave            // leave if the peer's version message offers BIP324
	encrypted
)

// target is whom to connect to.
type target struct {
	addr  address
	named bool
	// opened is called for each socket before its handshake. An error ends the
	// attempt.
	opened func(*conn) error
}

// connect returns a connection that has finished its handshake, encrypted if
// the peer can do that.
func (m *Manager) connect(ctx context.Context, to target) (*conn, error) {
	m.mu.Lock()
	first := m.book.firstAttempt(to.addr, time.Now())
	m.mu.Unlock()
	if first != encrypted {
		c, err := m.attempt(ctx, to, first)
		if !errors.Is(err, errOffersEncryption) {
			return c, err
		}
	}
	c, err := m.attempt(ctx, to, encrypted)
	if !errors.As(err, new(handshakeError)) {
		return c, err
	}
	m.cfg.Log.Debug("BIP324 failed, trying without", "peer", to.addr, "err", err)
	// A refusal is cheap to risk again (btcd refuses when it is busy); a
	// timeout is not.
	timedOut := errors.Is(err, errTimeout)
	c, err = m.attempt(ctx, to, plain)
	if err == nil && timedOut {
		m.mu.Lock()
		m.book.encryptionStalled(to.addr, time.Now())
		m.mu.Unlock()
	}
	return c, err
}

// firstAttempt says how to begin with addr. A second attempt is cheap on a direct
// link, but through Tor it costs another circuit.
func (b *book) firstAttempt(addr address, now time.Time) encryption {
	e := b.entries[addr]
	switch {
	case e != nil && now.Sub(time.Unix(e.Stalled, 0)) < retryEncryptionAfter:
		return plain
	case addr.isOnion() && (e == nil || e.Unsure):
		return plain // Tor encrypts the whole way
	case e == nil && b.proxied:
		return encrypted
	case e != nil && (e.Unsure || e.Services&wire.SFNodeP2PV2 != 0):
		return encrypted
	case addr.isOnion():
		return plain
	}
	return plainOrLeave
}

func (b *book) encryptionStalled(addr address, now time.Time) {
	if e := b.entries[addr]; e != nil {
		e.Stalled = now.Unix()
	}
}

// handshakeError is a failure to talk on a socket that did open.
type handshakeError struct{ cause error }

func (e handshakeError) Unwrap() error { return e.cause }

func (e handshakeError) Error() string {
	switch {
	case errors.Is(e.cause, errTimeout):
		return "the handshake timed out: it is overloaded, on the wrong network or not a Bitcoin node"
	case errors.Is(e.cause, errHungUp):
		return "it closed the connection during the handshake: " +
			"it is on the wrong network, is full, has banned us or is not a Bitcoin node"
	}
	return e.cause.Error()
}

// attempt makes one connection.
func (m *Manager) attempt(ctx context.Context, to target, mode encryption) (*conn, error) {
	timeout := m.timeouts.discoveredDial
	if to.named {
		timeout = m.timeouts.namedDial
	}
	dialCtx, cancel := context.WithTimeout(ctx, timeout)
	socket, endpoint, err := m.dialer.dial(dialCtx, to.addr)
	cancel()
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { socket.Close() })()
	c := newConn(m, socket, route{addr: to.addr, endpoint: endpoint}, to.named)
	err = to.opened(c)
	if err == nil {
		err = c.handshake(mode)
	}
	if err != nil {
		socket.Close()
		return nil, err
	}
	return c, nil
}

func (c *conn) handshake(mode encryption) error {
	theirs, err := c.exchangeVersions(mode == encrypted)
	if err != nil {
		return handshakeError{explain(err)}
	}
	m := c.manager
	if !c.isSeed() { // a seed's name leads to another node next time
		m.mu.Lock()
		m.book.learnServices(c.addr, theirs.Services, c.peer.Named, time.Now())
		m.mu.Unlock()
	}
	if theirs.ProtocolVersion < int32(wire.BIP0037Version) {
		return fmt.Errorf("its protocol version %d is too old: %d is the least",
			theirs.ProtocolVersion, wire.BIP0037Version)
	}
	if mode == plainOrLeave && theirs.Services&wire.SFNodeP2PV2 != 0 {
		return errOffersEncryption
	}
	c.peer.Services = theirs.Services
	c.peer.Height = theirs.LastBlock
	c.peer.UserAgent = printable(theirs.UserAgent)
	c.peer.Relay = !theirs.DisableRelayTx

	if err := c.acknowledge(theirs); err != nil {
		return handshakeError{explain(err)}
	}
	return c.socket.SetDeadline(time.Time{})
}

// acknowledge ends the handshake.
func (c *conn) acknowledge(theirs *wire.MsgVersion) error {
	if !c.peer.Named && theirs.ProtocolVersion >= int32(wire.AddrV2Version) {
		c.send(wire.NewMsgSendAddrV2())
	}
	_, err := ask[*wire.MsgVerAck](c, wire.NewMsgVerAck())
	return err
}

func (c *conn) exchangeVersions(encrypt bool) (*wire.MsgVersion, error) {
	m := c.manager
	if err := c.socket.SetDeadline(time.Now().Add(m.timeouts.handshake)); err != nil {
		return nil, err
	}
	if encrypt {
		t, err := newEncryptedTransport(c.in, c.socket, m.cfg.Net.Net)
		if err != nil {
			return nil, err
		}
		c.transport = t
		c.peer.Encrypted = true
	}
	start := time.Now()
	// Both addresses stay zero: they would only help to identify us.
	theirs, err := ask[*wire.MsgVersion](c, &wire.MsgVersion{
		ProtocolVersion: int32(protocolVersion),
		Services:        wire.SFNodeWitness, // or peers would not take our witnesses
		Timestamp:       start,
		Nonce:           rand.Uint64(),
		UserAgent:       m.cfg.UserAgent,
		LastBlock:       m.cfg.Height,
		DisableRelayTx:  !m.cfg.Relay,
	})
	c.peer.RoundTrip = time.Since(start)
	return theirs, err
}

// ask sends a handshake message and waits for a reply of type M. Other
// messages, such as offers of features that we do not use, are passed over.
func ask[M wire.Message](c *conn, msg wire.Message) (reply M, err error) {
	c.send(msg)
	if err := c.flush(); err != nil {
		return reply, err
	}
	for {
		msg, _, err := c.readMessage()
		if err != nil {
			return reply, err
		}
		if reply, ok := msg.(M); ok {
			return reply, nil
		}
		if reject, ok := msg.(*wire.MsgReject); ok {
			return reply, fmt.Errorf("it rejected the handshake: %.200s", printable(reject.Reason))
		}
	}
}

// printable makes a peer's text safe for a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, text)
}
