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

var errOffersEncryption = errors.New("the peer offers BIP324")

// encryption is one connection attempt's attitude to BIP324.
type encryption uint8

const (
	plain        encryption = iota
	plainOrLeave            // leave if the peer's version message offers BIP324
	encrypted
)

// connect returns a connection that has finished its handshake, encrypted if
// the peer can do that.
func (m *Manager) connect(addr address) (*conn, error) {
	m.mu.Lock()
	first := m.book.firstAttempt(addr, time.Now())
	m.mu.Unlock()
	if first != encrypted {
		if c, err := m.attempt(addr, first); !errors.Is(err, errOffersEncryption) {
			return c, err
		}
	}
	c, err := m.attempt(addr, encrypted)
	if !errors.As(err, new(handshakeError)) {
		return c, err
	}
	m.cfg.Log.Debug("BIP324 failed, trying without", "peer", addr, "err", err)
	// A refusal is cheap to risk again (btcd refuses when it is busy); a
	// timeout is not.
	timedOut := errors.Is(err, errTimeout)
	if c, err = m.attempt(addr, plain); err == nil && timedOut {
		m.mu.Lock()
		m.book.encryptionStalled(addr, time.Now())
		m.mu.Unlock()
	}
	return c, err
}

// firstAttempt says how to begin with addr. A second attempt is cheap on a direct
// link, but through Tor it costs another circuit.
func (b *book) firstAttempt(addr address, now time.Time) encryption {
	e := b.entries[addr]
	// A seed says nothing of BIP324, and its name leads to another node each time.
	known := e != nil && !e.Unsure && (e.Source == "" || !addr.isName())
	switch {
	case e != nil && now.Sub(time.Unix(e.Stalled, 0)) < retryEncryptionAfter:
		return plain
	case known && e.Services&wire.SFNodeP2PV2 != 0:
		return encrypted
	case addr.isOnion(): // Tor encrypts the whole way
		return plain
	case b.proxied && !known:
		return encrypted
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
		return "it closed the connection during the handshake: it is on the wrong network, is full, has banned us or is not a Bitcoin node"
	}
	return e.cause.Error()
}

// attempt makes one connection.
func (m *Manager) attempt(addr address, mode encryption) (*conn, error) {
	ctx, cancel := context.WithTimeout(m.ctx, m.timing.dial)
	socket, err := m.dialer.dial(ctx, addr)
	cancel()
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(m.ctx, func() { socket.Close() })()
	c := newConn(m, socket, addr)
	if err = m.claimEndpoint(c); err == nil {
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
	m.mu.Lock()
	m.book.learnServices(c.addr, theirs.Services, c.peer.Named, time.Now())
	m.mu.Unlock()
	switch {
	case theirs.ProtocolVersion < int32(wire.BIP0037Version):
		return fmt.Errorf("its protocol version %d is too old: %d is the least", theirs.ProtocolVersion, wire.BIP0037Version)
	case !c.peer.Named && m.book.rank(theirs.Services) == unsuitable:
		c.takeAddressesAndLeave(theirs)
		return fmt.Errorf("it lacks the services that we need: it offers %v", theirs.Services)
	case mode == plainOrLeave && theirs.Services&wire.SFNodeP2PV2 != 0:
		return errOffersEncryption
	}
	c.peer.Services, c.peer.Height, c.peer.UserAgent = theirs.Services, theirs.LastBlock, printable(theirs.UserAgent)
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
	if err := c.socket.SetDeadline(time.Now().Add(m.timing.handshake)); err != nil {
		return nil, err
	}
	if encrypt {
		t, err := newEncryptedTransport(c.in, c.socket, m.cfg.Net.Net)
		if err != nil {
			return nil, err
		}
		c.transport, c.peer.Encrypted = t, true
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
