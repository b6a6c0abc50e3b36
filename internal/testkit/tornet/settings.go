package tornet

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"strings"

	"github.com/stretchr/testify/require"
)

// relay is a Tor process that carries others' traffic.
type relay struct {
	name    string
	orPort  string // HOST:PORT
	dirPort string // the same; empty unless it is an authority
}

// newAuthority makes an authority's keys, and adds it to those of the network.
func (n *Network) newAuthority(name string) relay {
	r := relay{name: name, orPort: n.freeAddr(), dirPort: n.freeAddr()}
	signingIdentity := n.makeCertificate(r)
	relayIdentity := n.makeRelayKey(r)
	line := fmt.Sprintf("DirAuthority %s orport=%d no-v2 v3ident=%s %s %s",
		name, netip.MustParseAddrPort(r.orPort).Port(), signingIdentity, r.dirPort, relayIdentity)
	n.authorities = append(n.authorities, line)
	return r
}

// makeCertificate returns the fingerprint of the key that signs an authority's votes.
func (n *Network) makeCertificate(r relay) string {
	require.NoError(n.t, os.MkdirAll(n.path(r.name, "keys"), 0o700))
	certificate := n.path(r.name, "keys", "authority_certificate")
	cmd := exec.Command("tor-gencert", "--create-identity-key", "--passphrase-fd", "0", "-a", r.dirPort,
		"-i", n.path(r.name, "keys", "authority_identity_key"),
		"-s", n.path(r.name, "keys", "authority_signing_key"),
		"-c", certificate)
	cmd.Stdin = strings.NewReader("only for a test\n")
	n.run(cmd)
	return n.fingerprintIn(certificate, "fingerprint")
}

// makeRelayKey returns the fingerprint of a relay's identity.
func (n *Network) makeRelayKey(r relay) string {
	// The true authorities are not known yet, and Tor would fall back on the public ones.
	nobody := strings.Repeat("0", 39) + "1"
	placeholder := fmt.Sprintf("DirAuthority nobody orport=1 v3ident=%s 127.0.0.1:1 %s", nobody, nobody)
	settings := append(n.commonSettings(r.name, []string{placeholder}),
		"DisableNetwork 1", "SocksPort 0", "Address 127.0.0.1", "Nickname "+r.name, "ORPort "+r.orPort)
	n.run(n.tor(r.name, settings, "--list-fingerprint"))
	return n.fingerprintIn(n.path(r.name, "fingerprint"), r.name)
}

func (n *Network) run(cmd *exec.Cmd) {
	output, err := cmd.CombinedOutput()
	require.NoError(n.t, err, "%s: %s", cmd.Path, output)
}

// fingerprintIn reads the line of a file that begins with label.
func (n *Network) fingerprintIn(path, label string) string {
	content, err := os.ReadFile(path)
	require.NoError(n.t, err)
	match := regexp.MustCompile(`(?m)^` + label + ` ([0-9A-F]{40})$`).FindSubmatch(content)
	require.NotNil(n.t, match, "%s has no fingerprint", path)
	return string(match[1])
}

func (n *Network) commonSettings(name string, authorities []string) []string {
	return append([]string{
		"TestingTorNetwork 1",
		"UseDefaultFallbackDirs 0",
		"DataDirectory " + n.path(name),
		"Log notice file " + n.path(name, "log"),
		"SafeLogging 0",
		"NumCPUs 1",
		"PathsNeededToBuildCircuits 0.25",
		"VanguardsLiteEnabled 0", // five relays are too few for it
		// It ends with the test's process, even if that is killed.
		fmt.Sprint("__OwningControllerProcess ", os.Getpid()),
	}, authorities...)
}

func (n *Network) relaySettings(r relay) []string {
	settings := []string{
		"Nickname " + r.name,
		"ContactInfo none",
		"Address 127.0.0.1",
		"AddressDisableIPv6 1",
		"ORPort " + r.orPort,
		"SocksPort 0",
		"AssumeReachable 1",

		// Clients choose an exit by its ports, and see none in a policy for one host.
		"ExitRelay 1",
		fmt.Sprintf("ExitPolicy accept *:%d,reject *:*", netip.MustParseAddrPort(n.cfg.Service).Port()),
		"ServerDNSResolvConfFile " + n.path("resolv.conf"),
		"ServerDNSRandomizeCase 0",
		// Without these an exit looks up public names to test its DNS server.
		"ServerDNSDetectHijacking 0",
		"ServerDNSTestAddresses test.invalid",
	}
	if r.dirPort == "" {
		return settings
	}
	return append(settings,
		"DirPort "+r.dirPort,
		"AuthoritativeDirectory 1",
		"V3AuthoritativeDirectory 1",
		"TestingV3AuthInitialVotingInterval 20",
		"TestingV3AuthInitialVoteDelay 4",
		"TestingV3AuthInitialDistDelay 4",
		"V3AuthVotingInterval 60",
		"V3AuthVoteDelay 4",
		"V3AuthDistDelay 4",
		// No relay has been up for long enough to earn these flags.
		"TestingDirAuthVoteGuard *",
		"TestingDirAuthVoteHSDir *",
		"TestingDirAuthVoteExit *",
	)
}

func (n *Network) serviceSettings() []string {
	return []string{
		"SocksPort 0",
		"HiddenServiceDir " + n.path("service", "onion"),
		fmt.Sprintf("HiddenServicePort %d %s", n.cfg.OnionPort, n.cfg.Service),
	}
}

func (n *Network) clientSettings() []string {
	return []string{
		"SocksPort " + n.SOCKS,
		"SocksPort " + n.ExtendedErrors + " ExtendedErrors",
		"SocksPort " + n.OnionTraffic + " OnionTrafficOnly",
		"SocksPort unix:" + n.UnixSocket,
		"ControlPort " + n.Control,
		"CookieAuthentication 1",
	}
}
