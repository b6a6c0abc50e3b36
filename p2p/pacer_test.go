package p2p

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestOnlyAStreamOfSmallReadsIsPaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		delay := func(reads, size, room int) time.Duration {
			pacer := newReadPacer()
			start := time.Now()
			for range reads {
				pacer.noteRead(size, room)
				pacer.wait(nil)
			}
			return time.Since(start)
		}
		assert.Zero(t, delay(smallReadsAtOnce, 100, readBufferSize), "a burst")
		assert.Zero(t, delay(1000, smallRead, readBufferSize), "bulk data")
		assert.Zero(t, delay(1000, 100, 100), "reads that left data in the socket")
		assert.Equal(t, 10*time.Millisecond, delay(smallReadsAtOnce+10, 100, readBufferSize).Round(time.Microsecond))
	})
}
