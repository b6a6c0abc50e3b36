package testnet

import (
	"bufio"
	"bytes"
	"errors"
	"net"

	"github.com/btcsuite/btcd/wire/v2"
)

// link carries Bitcoin messages over the v1 transport. One goroutine may read
// while another writes.
type link struct {
	reader  *bufio.Reader
	writer  *bufio.Writer
	network wire.BitcoinNet
}

func newLink(conn net.Conn, network wire.BitcoinNet) *link {
	const buffer = 64 << 10
	return &link{
		reader:  bufio.NewReaderSize(conn, buffer),
		writer:  bufio.NewWriterSize(conn, buffer),
		network: network,
	}
}

// speaksV1 waits for the first bytes, and reports whether they name a command,
// which a BIP324 key does not.
func (l *link) speaksV1() bool {
	const magicSize = 4
	start, err := l.reader.Peek(magicSize + wire.CommandSize)
	return err == nil && len(bytes.Trim(start[magicSize:], "abcdefghijklmnopqrstuvwxyz0123456789\x00")) == 0
}

// read returns the next message of a known type.
func (l *link) read() (wire.Message, error) {
	for {
		_, msg, _, err := wire.ReadMessageWithEncodingN(l.reader, wire.ProtocolVersion, l.network, wire.WitnessEncoding)
		if !errors.Is(err, wire.ErrUnknownMessage) {
			return msg, err
		}
	}
}

func (l *link) queue(msg wire.Message) error {
	_, err := wire.WriteMessageWithEncodingN(l.writer, msg, wire.ProtocolVersion, l.network, wire.WitnessEncoding)
	return err
}

func (l *link) send(msgs ...wire.Message) error {
	for _, msg := range msgs {
		if err := l.queue(msg); err != nil {
			return err
		}
	}
	return l.writer.Flush()
}

// await reads up to a message with the given command.
func (l *link) await(command string, onReject func(*wire.MsgReject) error) error {
	for {
		msg, err := l.read()
		if err != nil || msg.Command() == command {
			return err
		}
		if reject, ok := msg.(*wire.MsgReject); ok {
			if err := onReject(reject); err != nil {
				return err
			}
		}
	}
}

// introduce shakes hands as a client that serves no blocks and wants no relay.
func (l *link) introduce() error {
	version := wire.NewMsgVersion(&wire.NetAddress{}, &wire.NetAddress{}, 1, 0)
	version.DisableRelayTx = true
	version.Services = wire.SFNodeWitness // or btcd cannot read the witnesses it is sent
	if err := l.send(version); err != nil {
		return err
	}
	if err := l.await(wire.CmdVerAck, refused); err != nil {
		return err
	}
	return l.send(wire.NewMsgVerAck())
}
