package p2p

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/v2transport"
	"github.com/btcsuite/btcd/wire/v2"
)

// frame is one message off the wire. Its payload lasts until the next read.
type frame struct {
	kind    kind
	payload []byte
	size    int // with framing
}

// transport frames messages. One read and one write may run at the same time.
type transport interface {
	read() (frame, error)
	write(out *bytes.Buffer, msg wire.Message) error
}

// plainTransport is the original, unencrypted framing.
type plainTransport struct {
	in    *bufio.Reader
	net   wire.BitcoinNet
	large []byte // for payloads that do not fit in's buffer
}

// magicError is a frame that starts with something other than our network's magic.
type magicError struct{ got, want wire.BitcoinNet }

func (e magicError) Error() string {
	if name := networkName(e.got); name != "" {
		return fmt.Sprintf("it is on the wrong network: %s, not %s", name, networkName(e.want))
	}
	// btcd takes another network's greeting for a BIP324 key, and answers with its own.
	return "it is not a Bitcoin node, or is on the wrong network: " +
		"check the network, and that the port is the peer-to-peer one"
}

func networkName(magic wire.BitcoinNet) string {
	for _, params := range []*chaincfg.Params{
		&chaincfg.MainNetParams, &chaincfg.TestNet3Params, &chaincfg.TestNet4Params,
		&chaincfg.SigNetParams, &chaincfg.RegressionNetParams, &chaincfg.SimNetParams,
	} {
		if params.Net == magic {
			return params.Name
		}
	}
	return ""
}

func (t *plainTransport) read() (frame, error) {
	// The magic is judged alone, as another protocol's greeting may be short.
	header, err := t.in.Peek(4)
	if err != nil {
		return frame{}, err
	}
	if magic := wire.BitcoinNet(binary.LittleEndian.Uint32(header)); magic != t.net {
		return frame{}, magicError{got: magic, want: t.net}
	}
	header, err = t.take(wire.MessageHeaderSize)
	if err != nil {
		return frame{}, err
	}
	k := kindOf(header[4:16])
	length := binary.LittleEndian.Uint32(header[16:])
	checksum := [4]byte(header[20:])
	if err := k.checkSize(int64(length)); err != nil {
		return frame{}, err
	}
	f := frame{kind: k, size: wire.MessageHeaderSize + int(length)}
	if k == unknown {
		_, err := t.in.Discard(int(length))
		return f, err
	}
	f.payload, err = t.take(int(length))
	if err != nil {
		return frame{}, err
	}
	sum := sha256.Sum256(f.payload)
	sum = sha256.Sum256(sum[:])
	if [4]byte(sum[:]) != checksum {
		return frame{}, fmt.Errorf("it sent a %s message with a wrong checksum", commands[k].name)
	}
	return f, nil
}

// take consumes n bytes, without copying them if they fit the read buffer.
func (t *plainTransport) take(n int) ([]byte, error) {
	if n > t.in.Size() {
		t.large = slices.Grow(t.large[:0], n)[:n]
		_, err := io.ReadFull(t.in, t.large)
		return t.large, err
	}
	data, err := t.in.Peek(n)
	if err == nil {
		_, err = t.in.Discard(n)
	}
	return data, err
}

func (t *plainTransport) write(out *bytes.Buffer, msg wire.Message) error {
	_, err := wire.WriteMessageWithEncodingN(out, msg, protocolVersion, t.net, wire.WitnessEncoding)
	return err
}

// encryptedTransport is BIP324.
type encryptedTransport struct {
	cipher *v2transport.Peer
	stream cipherStream
}

// cipherStream is the connection as the cipher sees it.
type cipherStream struct {
	io.Writer
	in       io.Reader
	consumed int
	err      error // of the last read
}

// Read refuses packets that no message could fill. The cipher asks for a whole
// packet at a time, and would take up to 16 MB.
func (s *cipherStream) Read(p []byte) (int, error) {
	const overhead = 1 + 1 + wire.CommandSize + 16 // flags, long name, tag
	if len(p) > maxPayload+overhead {
		return 0, fmt.Errorf("it sent an oversized packet (%d bytes)", len(p))
	}
	n, err := s.in.Read(p)
	s.consumed += n
	s.err = err
	return n, err
}

// newEncryptedTransport exchanges keys, as the initiator.
func newEncryptedTransport(in io.Reader, out io.Writer, net wire.BitcoinNet) (*encryptedTransport, error) {
	// Garbage hides the handshake's length; a little is enough for that.
	const maxGarbage = 256
	greeting := &prefixRecorder{Reader: in}
	t := &encryptedTransport{cipher: v2transport.NewPeer(), stream: cipherStream{Writer: out, in: greeting}}
	t.cipher.UseReadWriter(&t.stream)
	if err := t.cipher.InitiateV2Handshake(rand.IntN(maxGarbage)); err != nil {
		return nil, err
	}
	err := t.cipher.CompleteHandshake(true, nil, v2transport.BitcoinNet(net))
	if err != nil && t.stream.err == nil && t.stream.consumed == longestGreeting {
		// The cipher reads the terminator of the longest garbage, but gives up
		// without a look at it. The next packet authenticates the garbage.
		_, err = t.cipher.V2ReceivePacket(greeting.prefix[keySize:][:v2transport.MaxGarbageLen])
	}
	t.stream.in = in
	// The cipher's own error does not tell a timeout from a refusal.
	return t, cmp.Or(t.stream.err, err)
}

// A BIP324 greeting is a key, garbage and the garbage's terminator.
const (
	keySize         = 64
	longestGreeting = keySize + v2transport.MaxGarbageLen + 16
)

// prefixRecorder keeps as much of what is read as a greeting can take.
type prefixRecorder struct {
	io.Reader
	prefix []byte
}

func (r *prefixRecorder) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.prefix = append(r.prefix, p[:min(n, longestGreeting-len(r.prefix))]...)
	return n, err
}

func (t *encryptedTransport) read() (frame, error) {
	t.stream.consumed = 0
	packet, err := t.cipher.V2ReceivePacket(nil)
	if err != nil {
		return frame{}, err
	}
	f := frame{size: t.stream.consumed}
	switch {
	case len(packet) > 0 && packet[0] != 0:
		f.kind = kindByShortID[packet[0]]
		f.payload = packet[1:]
	case len(packet) > wire.CommandSize:
		f.kind = kindOf(packet[1 : 1+wire.CommandSize])
		f.payload = packet[1+wire.CommandSize:]
	default:
		return frame{}, errors.New("it sent a packet without a command")
	}
	return f, f.kind.checkSize(int64(len(f.payload)))
}

func (t *encryptedTransport) write(out *bytes.Buffer, msg wire.Message) error {
	var packet bytes.Buffer
	if _, err := wire.WriteV2MessageN(&packet, msg, protocolVersion, wire.WitnessEncoding); err != nil {
		return err
	}
	t.stream.Writer = out
	_, _, err := t.cipher.V2EncPacket(packet.Bytes(), nil, false)
	return err
}
