package p2p

import (
	"net"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// A threshold that stayed would keep a lone message from being read.
func TestTheWakeThresholdEndsWithThePause(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	socket, err := net.Dial("tcp", listener.Addr().String())
	require.NoError(t, err)
	defer socket.Close()
	raw, err := socket.(*net.TCPConn).SyscallConn()
	require.NoError(t, err)
	threshold := func() (bytes int) {
		require.NoError(t, raw.Control(func(fd uintptr) {
			bytes, err = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVLOWAT)
		}))
		require.NoError(t, err)
		return bytes
	}

	setWakeThreshold(socket, smallRead)
	require.Equal(t, smallRead, threshold())
	pauseReading(socket, 0)
	require.Equal(t, 1, threshold())
}
