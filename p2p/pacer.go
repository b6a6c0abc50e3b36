package p2p

import (
	"net"
	"time"

	"golang.org/x/time/rate"
)

const (
	smallRead           = 16 << 10
	smallReadsPerSecond = 1000
	smallReadsAtOnce    = 64
)

// A readPacer lets a stream of small messages gather in the socket for a millisecond.
// A peer writes each merkle block by itself, and waking for each one costs more than
// checking it. A lone message, a short burst and bulk data are never held up.
type readPacer struct {
	limiter      *rate.Limiter
	lastWasSmall bool
}

func newReadPacer() readPacer {
	return readPacer{limiter: rate.NewLimiter(smallReadsPerSecond, smallReadsAtOnce)}
}

// noteRead records that a read gave n bytes, of the room that it had.
func (p *readPacer) noteRead(n, room int) { p.lastWasSmall = n < min(smallRead, room) }

// wait returns when the next read from socket may begin.
func (p *readPacer) wait(socket net.Conn) {
	if !p.lastWasSmall {
		return
	}
	if delay := p.limiter.Reserve().Delay(); delay > 0 {
		pauseReading(socket, delay)
	}
}

// pauseReading sleeps undisturbed. Go's poller would wake for every packet, even though
// nobody is reading.
func pauseReading(socket net.Conn, d time.Duration) {
	setWakeThreshold(socket, smallRead)
	time.Sleep(d)
	setWakeThreshold(socket, 1)
}
