package cli

import (
	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/electrum"
)

var electrumSetting = setting{
	name: "electrum",
	usage: "serve the Electrum protocol on `ADDR`, as HOST:PORT; a port alone means loopback. " +
		"Never for a wallet with Lightning channels or swaps",
	kind: oneValue,
	apply: func(s *settings, text string) (err error) {
		s.electrum, err = parseListenAddress(text)
		return err
	},
}

var electrumTLSSetting = setting{
	name:  "electrum-tls",
	usage: "serve it over TLS on `ADDR`, with a certificate that is made once and kept",
	kind:  oneValue,
	apply: func(s *settings, text string) (err error) {
		s.electrumTLS, err = parseListenAddress(text)
		return err
	},
}

var electrumStrictSetting = setting{
	name:  "electrum-strict",
	usage: "answer an Electrum client with an error, and not an empty history, for an address that is not watched",
	kind:  onOrOff,
	apply: func(s *settings, text string) (err error) {
		s.electrumStrict, err = parseSwitch(text)
		return err
	},
}

// serveElectrum starts the Electrum server if the settings ask for it.
func (in *invocation) serveElectrum(node *spvnode.Node, dir string) (at electrum.Endpoints, stop func(), err error) {
	if in.electrum == "" && in.electrumTLS == "" {
		return at, func() {}, nil
	}
	inside, err := electrum.Open(node)
	if err != nil {
		return at, nil, err
	}
	server, err := electrum.Serve(inside, electrum.Config{
		Addr:    in.electrum,
		TLSAddr: in.electrumTLS,
		Dir:     dir,
		Version: spvnode.Version,
		Log:     in.node.Log,
		Strict:  in.electrumStrict,
	})
	if err != nil {
		return at, nil, err
	}
	return server.Endpoints, server.Close, nil
}

func printElectrum(out *printer, at electrum.Endpoints) {
	if at.Addr != "" {
		out.printf("Electrum server: %s", at.Addr)
	}
	if at.TLSAddr != "" {
		out.printf("Electrum server over TLS: %s", at.TLSAddr)
		out.printf("Certificate's SHA-256 fingerprint: %s", at.Fingerprint)
	}
}
