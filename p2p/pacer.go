package p2p

import (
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

// wait returns when the next read may begin.
func (p *readPacer) wait() {
	if p.lastWasSmall {
		time.Sleep(p.limiter.Reserve().Delay())
	}
}
