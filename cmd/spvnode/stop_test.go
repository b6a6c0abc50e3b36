//go:build unix

package main

import (
	"bufio"
	"fmt"
	"net/http"
	"net/http/httptrace"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/testnet"
)

// The watch would take minutes to derive. A daemon that cannot end such work within
// seconds of the signal exits with an error.
func TestDaemonAnswersAndStopsWhileAWideWatchIsDerived(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	command := func(args ...string) *exec.Cmd {
		args = append(args, "--network", "regtest", "--datadir", dir)
		return exec.CommandContext(t.Context(), filepath.Join(build(t), "spvnode"), args...)
	}
	read := func(name string) string {
		text, err := os.ReadFile(filepath.Join(dir, "regtest", name))
		require.NoError(t, err)
		return strings.TrimSpace(string(text))
	}
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	peer, err := testnet.StartPeer(chain, testnet.PeerOptions{})
	require.NoError(t, err)
	defer peer.Close()

	daemon := command("run", "--connect", peer.Addr(), "--http", "127.0.0.1:0")
	stdout, err := daemon.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, daemon.Start())
	_, err = bufio.NewReader(stdout).ReadString('\n') // the page's link
	require.NoError(t, err)

	sent := make(chan struct{})
	trace := &httptrace.ClientTrace{WroteRequest: func(httptrace.WroteRequestInfo) { close(sent) }}
	body := fmt.Sprintf(`[{"item": %q, "gap": 2000000}]`, chain.NewWallet(testnet.P2WPKH).Descriptor())
	ctx := httptrace.WithClientTrace(t.Context(), trace)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, read(".url")+"/v1/watches", strings.NewReader(body))
	require.NoError(t, err)
	request.Header.Set("Authorization", "Bearer "+read(".cookie"))
	answer := make(chan string)
	go func() {
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			answer <- err.Error()
			return
		}
		response.Body.Close()
		answer <- response.Status
	}()
	<-sent

	require.NoError(t, command("sync").Run())
	require.NoError(t, daemon.Process.Signal(syscall.SIGTERM))
	require.NoError(t, daemon.Wait())
	assert.Equal(t, "503 Service Unavailable", <-answer)
	watches, err := command("watch", "list", "--json").Output()
	require.NoError(t, err)
	assert.JSONEq(t, "[]", string(watches))
}
