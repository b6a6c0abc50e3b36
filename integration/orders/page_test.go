//go:build unix

package orders_test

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

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

import standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

// awaitDaemon takes the place of a reader's pause after starting the daemon.
const awaitDaemon = `until spvnode status --json | grep -q '"running": true'; do kill -0 $!; sleep 0.1; done` + "\n"

// endOfBlock separates the outputs of the page's blocks.
const endOfBlock = "-- end of block --"

// A pageBlock is some commands of the page, and the output that it shows for them, if any.
type pageBlock struct{ commands, output string }

// TestShopPage runs the commands of docs/shop.md as they stand, but for the webhook's port.
func TestShopPage(t *testing.T) {
	t.Parallel()
	blocks := readShopPage(t)
	sh := shell{t: t, bin: filepath.Dir(buildCommand(t))}
	script := sh.startDemo(blocks[0].commands)
	blocks = blocks[1:]

	posts := make(chan post, 1000)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		posts <- post{header: r.Header, body: body}
	}))
	defer server.Close()
	for _, block := range blocks {
		script += block.commands + "echo '" + endOfBlock + "'\n"
	}
	script = strings.ReplaceAll(script, "http://127.0.0.1:8080", server.URL)
	script = strings.ReplaceAll(script, " &\n", " --http 127.0.0.1:0 &\n"+awaitDaemon)
	outputs := strings.Split(sh.run(script+`printf %s "$SPVNODE_WEBHOOK_SECRET"`), endOfBlock+"\n")

	require.Len(t, outputs, len(blocks)+1)
	for i, block := range blocks {
		if block.output != "" {
			pattern := strings.ReplaceAll(regexp.QuoteMeta(block.output), "…", ".+")
			assert.Regexp(t, "^"+strings.ReplaceAll(pattern, "\n", " *\n")+"$", outputs[i], block.commands)
		}
	}

	// A payment may be mined before the node has seen it pending.
	told := statesPosted(t, posts, outputs[len(blocks)])
	assert.Equal(t, "unpaid partial confirming paid", told["42"])
	assert.Regexp(t, "^unpaid (confirming )?paid$", told["43"])
	assert.Regexp(t, "^unpaid expired (confirming )?paid$", told["44"])
	assert.Equal(t, "unpaid confirming unpaid", told["45"])
	assert.Regexp(t, "^unpaid (confirming )?paid unpaid$", told["46"])
}

// readShopPage returns the blocks of the walk through the page, which ends before "Addresses".
func readShopPage(t *testing.T) []pageBlock {
	page, err := os.ReadFile("../../docs/shop.md")
	require.NoError(t, err)
	walk, _, found := strings.Cut(string(page), "\n## Addresses")
	require.True(t, found)
	var blocks []pageBlock
	for _, match := range regexp.MustCompile("(?s)```(sh|text)\n(.*?)```").FindAllStringSubmatch(walk, -1) {
		if match[1] == "sh" {
			blocks = append(blocks, pageBlock{commands: match[2]})
		} else {
			blocks[len(blocks)-1].output = match[2]
		}
	}
	return blocks
}

type post struct {
	header http.Header
	body   []byte
}

// statesPosted verifies the posts up to the page's last, and returns each order's states.
func statesPosted(t *testing.T, posts <-chan post, secret string) map[string]string {
	verifier, err := standardwebhooks.NewWebhook(secret)
	require.NoError(t, err)
	told := make(map[string]string)
	for !strings.HasSuffix(told["46"], " unpaid") {
		select {
		case p := <-posts:
			require.NoError(t, verifier.Verify(p.body, p.header))
			var event spvnode.Event
			require.NoError(t, json.Unmarshal(p.body, &event))
			if order := event.Order; order != nil {
				told[order.ID] = strings.TrimSpace(told[order.ID] + " " + string(order.State))
			}
		case <-time.After(world.Patience):
			t.Fatalf("the posts ended early: %v", told)
		}
	}
	return told
}

// A shell runs scripts with the built command on its path.
type shell struct {
	t   *testing.T
	bin string
}

func (s shell) command(script string) *exec.Cmd {
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir = s.t.TempDir()
	cmd.Env = append(os.Environ(), "PATH="+s.bin+string(os.PathListSeparator)+os.Getenv("PATH"), "SPVNODE_NETWORK=regtest")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	s.t.Cleanup(func() {
		if cmd.Process != nil {
			_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) // with the daemon that it started
			_ = cmd.Wait()
		}
	})
	return cmd
}

// startDemo returns the line that the demo asks the reader to paste.
func (s shell) startDemo(command string) string {
	demo := s.command("exec " + command)
	printed, err := demo.StdoutPipe()
	require.NoError(s.t, err)
	require.NoError(s.t, demo.Start())
	lines := bufio.NewScanner(printed)
	for !strings.Contains(lines.Text(), "export ") {
		require.True(s.t, lines.Scan(), "the demo printed no export line")
	}
	return lines.Text() + "\n"
}

// run returns a script's standard output. Its errors go to a file, since the daemon
// would keep a pipe open.
func (s shell) run(script string) string {
	log, err := os.Create(filepath.Join(s.t.TempDir(), "log"))
	require.NoError(s.t, err)
	defer log.Close()
	cmd := s.command(script)
	cmd.Stderr = log
	output, err := cmd.Output()
	require.NoError(s.t, err, "%s\n%s", output, world.Must(os.ReadFile(log.Name())))
	return string(output)
}
