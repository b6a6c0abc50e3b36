//go:build unix

package main

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

// awaitDaemon takes the place of a reader's pause. A payment that a command sees
// before the daemon has first started is not posted.
const awaitDaemon = `until spvnode status --json | grep -q '"running": true'; do kill -0 $!; sleep 0.1; done` + "\n"

// TestShopPage runs the commands of docs/shop.md as they stand, but for the webhook's port.
func TestShopPage(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../docs/shop.md")
	require.NoError(t, err)
	var blocks []string
	for _, match := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		blocks = append(blocks, match[1])
	}
	dir := t.TempDir()
	bin := build(t)
	shell := func(script string) *exec.Cmd {
		cmd := exec.Command("sh", "-ec", script)
		cmd.Env = append(os.Environ(), "PATH="+bin+string(os.PathListSeparator)+os.Getenv("PATH"), "SPVNODE_NETWORK=regtest")
		cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		t.Cleanup(func() {
			_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) // with the daemon that it started
			_ = cmd.Wait()
		})
		return cmd
	}

	demo := shell("exec " + blocks[0])
	printed, err := demo.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, demo.Start())
	export := ""
	for lines := bufio.NewScanner(printed); !strings.Contains(export, "export "); export = lines.Text() {
		require.True(t, lines.Scan(), "the demo printed no export line")
	}

	type post struct {
		header http.Header
		body   []byte
	}
	posts := make(chan post, 100)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		posts <- post{r.Header, body}
	}))
	defer server.Close()
	log, err := os.Create(filepath.Join(dir, "log"))
	require.NoError(t, err)
	defer log.Close()
	script := strings.ReplaceAll(strings.Join(blocks[1:], ""), "http://127.0.0.1:8080", server.URL)
	script = strings.ReplaceAll(script, " &\n", " &\n"+awaitDaemon)
	reader := shell(export + "\n" + script + `echo "secret $SPVNODE_WEBHOOK_SECRET"`)
	reader.Stdout = log
	reader.Stderr = log
	failure := reader.Run()
	out, err := os.ReadFile(log.Name())
	require.NoError(t, err)
	require.NoError(t, failure, "%s", out)
	assert.Regexp(t, `shop +0 +bcrt1\w+ +0.00100000 +0.00000000 +paid +Order 42`, string(out))

	verifier, err := standardwebhooks.NewWebhook(string(regexp.MustCompile(`secret (\S+)`).FindSubmatch(out)[1]))
	require.NoError(t, err)
	var types []spvnode.EventType
	for event := (spvnode.Event{}); event.Type != spvnode.EventSettled || event.Wallets.Items()[0] != "shop"; {
		select {
		case p := <-posts:
			require.NoError(t, verifier.Verify(p.body, p.header))
			event = spvnode.Event{}
			require.NoError(t, json.Unmarshal(p.body, &event))
		case <-time.After(world.Patience):
			t.Fatalf("the order never settled, after %v:\n%s", types, out)
		}
		if paid := event.Addresses.Items(); len(paid) == 1 && paid[0].Label == "Order 42" && paid[0].Amount == 100_000 {
			types = append(types, event.Type)
		}
	}
	assert.Equal(t, []spvnode.EventType{spvnode.EventSeen, spvnode.EventConfirmed, spvnode.EventSettled}, types)
}
