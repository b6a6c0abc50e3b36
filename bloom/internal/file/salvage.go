package file

import (
	"context"
	"errors"
	"io"
	"os"
	"slices"
)

func isEnd(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

// isBadSpot reports whether err may be about one part of the input, as a bad
// sector is, and not about its end or the caller's wish to stop.
func isBadSpot(err error) bool {
	endings := []error{
		errTruncated, context.Canceled, context.DeadlineExceeded, os.ErrDeadlineExceeded, os.ErrClosed, io.ErrClosedPipe,
	}
	if err == nil || isEnd(err) {
		return false
	}
	return !slices.ContainsFunc(endings, func(ending error) bool { return errors.Is(err, ending) })
}

// retry tries once more to fill a buffer that got so many bytes, since a fault
// may be a passing one.
func (r *Reader) retry(buffer []byte, got int, cause error) (int, error) {
	more, err := io.ReadFull(r.In, buffer[got:])
	if isEnd(err) {
		err = cause
	}
	return got + more, err
}

// skipFrame gives up on a frame whose last bytes could not be read because of
// cause. It returns cause if that is no reason to go on with the next.
func (r *Reader) skipFrame(unread int, cause error) error {
	// Once bytes have been lost, an early end is to be expected.
	if !isBadSpot(cause) && (!r.lostPlace || !errors.Is(cause, errTruncated)) {
		return cause
	}
	r.checksums.frames++
	if seeker, ok := r.In.(io.Seeker); ok && !r.lostPlace {
		if _, err := seeker.Seek(r.start+r.passed+int64(unread), io.SeekStart); err == nil {
			r.passed += int64(unread)
			return nil
		}
	}
	r.lostPlace = true // reading on does no harm: the checksums tell what is sound
	return nil
}
