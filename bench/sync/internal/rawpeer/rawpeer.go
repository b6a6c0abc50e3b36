// Package rawpeer is the least that talks to a regtest peer: it frames messages
// and counts bytes, and neither parses nor checks what arrives. The rivals that
// mark the limit of speed are built on it.
package rawpeer

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"time"
)

const (
	regtestMagic    = 0xdab5bffa
	protocolVersion = 70016
	frameSize       = 24
	maxPayload      = 4 << 20

	headerSize = 80
	// headerStride adds the empty transaction count that follows each header.
	headerStride = headerSize + 1
	fullBatch    = 2000
)

// A Hash names a block or a transaction.
type Hash [sha256.Size]byte

// Sum returns Bitcoin's double SHA-256.
func Sum(data []byte) Hash {
	once := sha256.Sum256(data)
	return sha256.Sum256(once[:])
}

func (h Hash) String() string {
	slices.Reverse(h[:])
	return hex.EncodeToString(h[:])
}

// Genesis returns the hash of regtest's first block.
func Genesis() Hash {
	raw, _ := hex.DecodeString("06226e46111a0b59caaf126043eb5bbf28c34f3a5e332a1fc7b2b73cf188910f")
	return Hash(raw)
}

// A Peer is a connection past its handshake.
type Peer struct {
	socket  countedReader
	reader  *bufio.Reader
	outbox  chan []byte
	payload []byte
}

type countedReader struct {
	io.Reader
	count int64
}

func (r *countedReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.count += int64(n)
	return n, err
}

// Dial connects for the rest of the process's life. It returns after one round
// trip, since requests may follow a verack at once.
func Dial(addr string) (*Peer, error) {
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		return nil, err
	}
	// Requests queue here, so that a peer that is busy answering never stops the reading.
	p := &Peer{socket: countedReader{Reader: conn}, outbox: make(chan []byte, 1<<12)}
	p.reader = bufio.NewReaderSize(&p.socket, 256<<10)
	go func() {
		for frame := range p.outbox {
			_, _ = conn.Write(frame) // if this fails, so does the next read
		}
	}()

	version := make([]byte, 86) // no services, addresses, user agent, height or relay
	binary.LittleEndian.PutUint32(version, protocolVersion)
	binary.LittleEndian.PutUint64(version[12:], uint64(time.Now().Unix()))
	binary.LittleEndian.PutUint64(version[72:], rand.Uint64())
	p.Send("version", version)
	if _, err := p.Await("version"); err != nil {
		return nil, err
	}
	p.Send("verack", nil)
	return p, nil
}

// Received returns how many bytes have been read from the socket.
func (p *Peer) Received() int64 { return p.socket.count }

// Send queues a message.
func (p *Peer) Send(command string, payload []byte) {
	frame := make([]byte, frameSize, frameSize+len(payload))
	binary.LittleEndian.PutUint32(frame, regtestMagic)
	copy(frame[4:16], command)
	binary.LittleEndian.PutUint32(frame[16:], uint32(len(payload)))
	checksum := Sum(payload)
	copy(frame[20:], checksum[:])
	p.outbox <- append(frame, payload...)
}

// Next reads a message, which is valid until the next call.
func (p *Peer) Next() (command, payload []byte, err error) {
	p.payload = slices.Grow(p.payload[:0], frameSize)[:frameSize]
	if _, err := io.ReadFull(p.reader, p.payload); err != nil {
		return nil, nil, fmt.Errorf("read from the peer: %w", err)
	}
	size := binary.LittleEndian.Uint32(p.payload[16:])
	if size > maxPayload {
		return nil, nil, fmt.Errorf("the peer announced a message of %d bytes", size)
	}
	p.payload = slices.Grow(p.payload, int(size))[:frameSize+size]
	if _, err := io.ReadFull(p.reader, p.payload[frameSize:]); err != nil {
		return nil, nil, fmt.Errorf("read from the peer: %w", err)
	}
	return bytes.TrimRight(p.payload[4:16], "\x00"), p.payload[frameSize:], nil
}

// Await skips to the next message with this command, and returns its payload.
func (p *Peer) Await(command string) ([]byte, error) {
	for {
		got, payload, err := p.Next()
		if err != nil || string(got) == command {
			return payload, err
		}
	}
}

// AskHeaders requests the headers that follow a block.
func (p *Peer) AskHeaders(after Hash) {
	var noStop Hash
	version := binary.LittleEndian.AppendUint32(nil, protocolVersion)
	p.Send("getheaders", slices.Concat(version, []byte{1}, after[:], noStop[:]))
}

// TakeHeaders returns the hashes of the headers in a message, and whether more
// are on their way. It asks for those first, so that the peer works meanwhile.
func (p *Peer) TakeHeaders(payload []byte) (hashes []Hash, more bool) {
	headers := payload[len(payload)%headerStride:] // the count is shorter than a header
	hashes = make([]Hash, len(headers)/headerStride)
	for i := len(hashes) - 1; i >= 0; i-- {
		hashes[i] = Sum(headers[i*headerStride:][:headerSize])
		if i == fullBatch-1 {
			p.AskHeaders(hashes[i])
		}
	}
	return hashes, len(hashes) >= fullBatch
}
