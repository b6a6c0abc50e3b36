package p2p

import (
	"encoding/base32"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/btcsuite/btcd/addrmgr"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

// address is a peer's host and port in one canonical spelling.
type address struct {
	host string
	port uint16
}

var (
	hostName      = lazy.Regexp(`^([a-z0-9_-]{1,63}\.)*[a-z0-9_-]{1,63}\.?$`)
	onlyNumbers   = lazy.Regexp(`^[0-9.]+$`)
	serviceFilter = lazy.Regexp(`^x[0-9a-f]+\.`)
)

// parseAddress reads HOST[:PORT]. The port is required if defaultPort is empty.
func parseAddress(text, defaultPort string) (address, error) {
	text = strings.TrimSpace(text)
	host, port := splitHostPort(text, defaultPort)
	if strings.Contains(text, "://") {
		return address{}, errors.New("write HOST:PORT, not a URL")
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 {
		return address{}, errors.New("write HOST:PORT, with a port from 1 to 65535")
	}
	if ip, err := netip.ParseAddr(host); err == nil {
		return ipAddress(ip, uint16(number)), nil
	}
	a := address{host: strings.ToLower(host), port: uint16(number)}
	if len(a.host) > 253 || !hostName().MatchString(a.host) || onlyNumbers().MatchString(a.host) {
		return address{}, errors.New("the host is neither a name nor an IP address")
	}
	if strings.HasSuffix(a.host, ".onion.") {
		a.host = strings.TrimSuffix(a.host, ".")
	}
	if a.isOnion() && !validOnion(a.host) {
		return address{}, errors.New("it is not a valid version 3 onion address: check it for typing errors")
	}
	return a, nil
}

// splitHostPort takes an IPv6 host that has no port with or without its brackets.
func splitHostPort(text, defaultPort string) (host, port string) {
	if host, port, err := net.SplitHostPort(text); err == nil {
		return host, port
	}
	if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		return text[1 : len(text)-1], defaultPort
	}
	return text, defaultPort
}

func ipAddress(ip netip.Addr, port uint16) address {
	return address{host: ip.Unmap().String(), port: port}
}

// validOnion checks the length, version and checksum by spelling the key again.
func validOnion(host string) bool {
	raw, err := base32.StdEncoding.DecodeString(strings.ToUpper(strings.TrimSuffix(host, ".onion")))
	if err != nil || len(raw) < wire.TorV3Size {
		return false
	}
	return wire.NetAddressV2FromBytes(time.Time{}, 0, raw[:wire.TorV3Size], 0).Addr.String() == host
}

func (a address) String() string {
	if a == seedEndpoint {
		return a.host
	}
	return net.JoinHostPort(a.host, strconv.Itoa(int(a.port)))
}

// asEndpoint gives one spelling to addresses that are known to be one node's.
func (a address) asEndpoint() address {
	a.host = strings.TrimSuffix(a.host, ".")
	if a.host == "::1" || a.host == "localhost" {
		a.host = "127.0.0.1"
	}
	return a
}

// MarshalText and UnmarshalText give an address its form in the stored book.
func (a address) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

func (a *address) UnmarshalText(text []byte) error {
	parsed, err := parseAddress(string(text), "")
	if err != nil {
		return fmt.Errorf("address %q: %w", text, err)
	}
	*a = parsed
	return nil
}

func (a address) isOnion() bool { return strings.HasSuffix(a.host, ".onion") }

func (a address) ip() (netip.Addr, bool) {
	ip, err := netip.ParseAddr(a.host)
	return ip, err == nil
}

// isName reports whether the host is a DNS name, which may lead to a different
// node each time.
func (a address) isName() bool {
	_, isIP := a.ip()
	return !isIP && !a.isOnion()
}

// isLocal reports whether the host is this machine or on a private network.
func (a address) isLocal() bool {
	ip, ok := a.ip()
	return ok && (ip.IsLoopback() || ip.IsPrivate())
}

// isPublic reports whether the host is an IP address on the open Internet.
func (a address) isPublic() bool {
	ip, ok := a.ip()
	return ok && ip.IsGlobalUnicast() && addrmgr.IsRoutable(a.netAddress(ip))
}

func (a address) netAddress(ip netip.Addr) *wire.NetAddressV2 {
	return wire.NetAddressV2FromBytes(time.Time{}, 0, ip.AsSlice(), a.port)
}

// group names the part of the network that one operator could cheaply fill:
// a /16 of IPv4, a /32 of IPv6, a 32nd of the onion services, or one seed.
func (a address) group() string {
	ip, isIP := a.ip()
	switch {
	case a.isOnion():
		return "onion:" + a.host[:1]
	case !isIP:
		seedName := serviceFilter().ReplaceAllString(a.host, "")
		return address{host: seedName, port: a.port}.String()
	case a.isLocal():
		return a.String()
	}
	return addrmgr.GroupKey(a.netAddress(ip))
}

// banKey is what a ban covers: every port of a public host, and every name of
// a seed. Local nodes are told apart by port.
func (a address) banKey() string {
	if a.isLocal() || a.isName() {
		return a.group()
	}
	return a.host
}
