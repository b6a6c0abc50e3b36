// Package hostport reads HOST[:PORT], where an IPv6 host without a port may be
// written with or without brackets. It checks neither part.
package hostport

import (
	"net"
	"strings"
)

// Split returns the host and the port of text, or defaultPort if it has none.
func Split(text, defaultPort string) (host, port string) {
	if host, port, err := net.SplitHostPort(text); err == nil {
		return host, port
	}
	return withoutBrackets(text), defaultPort
}

// WithPort returns text as it is if it has a port, and else adds defaultPort.
func WithPort(text, defaultPort string) string {
	if _, _, err := net.SplitHostPort(text); err == nil {
		return text
	}
	return net.JoinHostPort(withoutBrackets(text), defaultPort)
}

func withoutBrackets(host string) string {
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		return host[1 : len(host)-1]
	}
	return host
}
