package p2p

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"slices"
	"syscall"
)

var (
	errTimeout = errors.New("timed out")
	errHungUp  = errors.New("it closed the connection")
)

// explain words a network error for a person, without the addresses.
func explain(err error) error { return errnosOn(runtime.GOOS).explain(err) }

// socketErrnos are a system's numbers for the failures that we put in words.
type socketErrnos struct{ refused, timedOut, hungUp []syscall.Errno }

// errnosOn is needed because Go's ECONNREFUSED and its like are made up on
// Windows, and match nothing that the system returns.
func errnosOn(system string) socketErrnos {
	if system == "windows" {
		return socketErrnos{
			// WSAECONNREFUSED, ERROR_CONNECTION_REFUSED
			refused: []syscall.Errno{10061, 1225},
			// WSAETIMEDOUT, ERROR_SEM_TIMEOUT
			timedOut: []syscall.Errno{10060, 121},
			// WSAECONNRESET, WSAECONNABORTED, WSAESHUTDOWN, ERROR_NETNAME_DELETED, ERROR_BROKEN_PIPE
			hungUp: []syscall.Errno{10054, 10053, 10058, 64, 109},
		}
	}
	return socketErrnos{
		refused:  []syscall.Errno{syscall.ECONNREFUSED},
		timedOut: []syscall.Errno{syscall.ETIMEDOUT},
		hungUp:   []syscall.Errno{syscall.ECONNRESET, syscall.ECONNABORTED, syscall.EPIPE},
	}
}

func isErrno(err error, among []syscall.Errno) bool {
	errno, ok := errors.AsType[syscall.Errno](err)
	return ok && slices.Contains(among, errno)
}

func (errnos socketErrnos) explain(err error) error {
	var dnsErr *net.DNSError
	var opErr *net.OpError
	switch {
	case errors.As(err, &dnsErr):
		return fmt.Errorf("cannot look up the name: %s", dnsErr.Err)
	case isErrno(err, errnos.refused):
		return fmt.Errorf("%w: check that it is running and listens on that port", syscall.ECONNREFUSED)
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, context.DeadlineExceeded), isErrno(err, errnos.timedOut):
		return errTimeout
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), isErrno(err, errnos.hungUp):
		return errHungUp
	case errors.As(err, &opErr):
		return opErr.Err
	}
	return err
}
