package electrum

import (
	"bytes"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

func TestCertificateIsKept(t *testing.T) {
	cfg := Config{TLSAddr: "127.0.0.1:0", Dir: t.TempDir()}
	first, err := Serve(newFakeNode(), cfg)
	require.NoError(t, err)
	first.Close()
	path := filepath.Join(cfg.Dir, certificateFile)
	if info, err := os.Stat(path); runtime.GOOS != "windows" {
		require.NoError(t, err)
		require.Equal(t, os.FileMode(0o600), info.Mode())
	}
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	pinned := x509.NewCertPool()
	require.True(t, pinned.AppendCertsFromPEM(text))

	second, err := Serve(newFakeNode(), cfg)
	require.NoError(t, err)
	defer second.Close()
	require.Empty(t, second.Addr)
	conn, err := tls.Dial("tcp", second.TLSAddr, &tls.Config{RootCAs: pinned})
	require.NoError(t, err)
	newTestClient(t, conn).call("server.version")
	require.Equal(t, first.Fingerprint, fmt.Sprintf("%x", sha256.Sum256(conn.ConnectionState().PeerCertificates[0].Raw)))
}

func TestCertificateSavedOnWindows(t *testing.T) {
	text, err := newCertificate()
	require.NoError(t, err)
	want, err := tls.X509KeyPair(text, text)
	require.NoError(t, err)
	for _, form := range []encoding.Encoding{unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)} {
		saved, err := form.NewEncoder().Bytes(bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n")))
		require.NoError(t, err)
		dir := t.TempDir()
		require.NoError(t, os.WriteFile(filepath.Join(dir, certificateFile), saved, 0o600))
		got, err := keptCertificate(dir)
		require.NoError(t, err)
		require.Equal(t, want.Certificate, got.Certificate)
	}
}

func TestDamagedCertificateIsNotReplaced(t *testing.T) {
	whole, err := newCertificate()
	require.NoError(t, err)
	for _, damaged := range [][]byte{{}, whole[:len(whole)-60], whole[100:]} {
		cfg := Config{Addr: "127.0.0.1:0", TLSAddr: "127.0.0.1:0", Dir: t.TempDir()}
		path := filepath.Join(cfg.Dir, certificateFile)
		require.NoError(t, os.WriteFile(path, damaged, 0o600))
		_, err := Serve(newFakeNode(), cfg)
		require.ErrorContains(t, err, path+" is not a certificate")
		after, err := os.ReadFile(path)
		require.NoError(t, err)
		require.Equal(t, damaged, after)
	}
}

func TestWrongPortIsExplained(t *testing.T) {
	inLab(t, func(t lab) {
		s := start(t, newFakeNode())
		encrypted := tls.Client(t.dial(s.Addr), &tls.Config{ServerName: "localhost"})
		defer encrypted.Close()
		require.Error(t, encrypted.Handshake())
		settle()
		require.Equal(t, 1, s.log.count("TLS on the plain port"))

		c := newTestClient(t, t.dial(s.TLSAddr))
		c.write(c.request("server.version"))
		settle()
		require.Equal(t, 1, s.log.count("does not use TLS"))
	})
}

func TestListeningBeyondLoopbackIsWarnedOf(t *testing.T) {
	at := func(ip string) *net.TCPAddr { return &net.TCPAddr{IP: net.ParseIP(ip)} }
	require.Empty(t, exposure(at("127.0.0.1"), false))
	require.Empty(t, exposure(at("::1"), false))
	require.Contains(t, exposure(at("::"), false), "not encrypted")
	require.Contains(t, exposure(at("192.0.2.1"), true), "no password")
}
