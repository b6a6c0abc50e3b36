package p2p

import (
	"net"
	"syscall"
)

// setWakeThreshold has a TCP socket count as readable only once it holds so many bytes.
func setWakeThreshold(socket net.Conn, bytes int) {
	tcp, ok := socket.(*net.TCPConn)
	if !ok {
		return
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return
	}
	// These fail only if the socket is closed, or the system has no such option.
	_ = raw.Control(func(fd uintptr) {
		_ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVLOWAT, bytes)
	})
}
