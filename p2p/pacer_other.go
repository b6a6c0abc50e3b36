//go:build !linux

package p2p

import "net"

func setWakeThreshold(net.Conn, int) {}
