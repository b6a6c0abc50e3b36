package electrum

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/spvnode/spvnode/internal/atomicfile"
)

// certificateFile holds the certificate and its key, so that both are written in one step.
const certificateFile = "electrum.pem"

// keptCertificate returns the certificate in dir, and makes one if there is none.
// Clients pin it on first use, so a damaged one is never quietly replaced.
func keptCertificate(dir string) (certificate tls.Certificate, err error) {
	path := filepath.Join(dir, certificateFile)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if text, err = newCertificate(); err == nil {
			err = atomicfile.WritePrivate(path, text)
		}
	}
	if err != nil {
		return certificate, fmt.Errorf("cannot keep the Electrum server's certificate: %w", err)
	}
	// A user's own certificate and key, joined on Windows, have a byte-order mark.
	if text, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), text); err == nil {
		certificate, err = tls.X509KeyPair(text, text)
	}
	if err != nil {
		return certificate, fmt.Errorf("%s is not a certificate with its key (%w): "+
			"restore it, or delete it and have each wallet forget the old certificate", path, err)
	}
	return certificate, nil
}

// newCertificate returns a self-signed certificate and its key, as PEM.
func newCertificate() ([]byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	// Fixed dates make it valid whatever the clock said when it was made.
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "spvnode"},
		NotBefore:   time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC),
		NotAfter:    time.Date(2120, 1, 1, 0, 0, 0, 0, time.UTC),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		DNSNames:    []string{"localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},

		BasicConstraintsValid: true,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	return append(text, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...), nil
}

func fingerprint(certificate tls.Certificate) string {
	sum := sha256.Sum256(certificate.Certificate[0])
	return hex.EncodeToString(sum[:])
}
