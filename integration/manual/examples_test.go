//go:build unix

package manual_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// prelude keeps every command on regtest, and makes any failure end the script.
const prelude = `set -euo pipefail
spvnode() { command spvnode --network regtest "$@"; }
curl() { command curl --fail "$@"; }
pay() { spvnode demo pay "$1" 0.001btc; spvnode demo mine 3 >&2; }
`

const startDaemon = `spvnode run --http 127.0.0.1:0 > /dev/null &
until spvnode status --json | jq -e '.running and .synced' > /dev/null; do kill -0 $!; sleep 0.1; done
`

// A walk runs the shell blocks under some of a page's headings, beside a kept demo. The
// pages on the shop, on spending and on Go have tests of their own.
type walk struct {
	page     string
	headings []string
	needs    []string // programs besides bash
	setUp    string
	replace  []string // pairs of a placeholder and what a reader would type
	want     []string // in the output
}

var walks = []walk{
	{
		page:     "docs/wallet.md",
		headings: []string{"Following a wallet", "Receiving", "Keeping the books", "What syncing costs and reveals"},
		setUp:    `spvnode watch add --wallet shop "$DESCRIPTOR"`,
		replace: []string{
			"zpub...", `"$DESCRIPTOR"`,
			"--qr\n", "--qr | tee reserved\nADDRESS=$(grep -om1 'bcrt1[a-z0-9]*' reserved)\npay \"$ADDRESS\"\n",
			"wait ADDRESS", `wait "$ADDRESS"`,
			"127.0.0.1", `"$PEER"`,
		},
		want: []string{"Received 0.00100000 BTC, with 3 confirmations.", "compact"},
	},
	{
		page:     "docs/backup.md",
		headings: []string{"Backups"},
		replace: []string{
			"/mnt/usb/", "",
			"spvnode restore", "export SPVNODE_DATADIR=new SPVNODE_CONNECT=$PEER\nspvnode restore",
		},
		want: []string{"Synced"},
	},
	{
		page:     "docs/filters.md",
		headings: []string{"On the command line"},
		setUp:    `echo ash > seen.txt; echo oak > today.txt; echo ash > expired.txt; printf 'ash\noak\n' > new.txt`,
		want:     []string{"cuckoo", "\noak\n"},
	},
	{
		page:     "docs/api.md",
		headings: []string{"Connecting", "Tokens", "Routes", "Examples"},
		needs:    []string{"curl", "jq"},
		setUp:    `TXID=$(pay "$ADDRESS"); spvnode sync` + "\n" + startDaemon,
		replace: []string{
			"~/.spvnode", "$SPVNODE_DATADIR",
			// These two take a signer, which the tests of spending have.
			"spend=$(", "# ",
			`api "/v1/delivery`, "# ",
		},
		want: []string{"/v1/history  List", `"unpaid"`, `"confirmed_sat"`, `"confirmations":3`},
	},
}

func TestExamplesRun(t *testing.T) {
	if testing.Short() {
		t.Skip("builds the command")
	}
	bin := t.TempDir()
	out, err := exec.CommandContext(t.Context(), "go", "build", "-o", bin, root+"/cmd/spvnode").CombinedOutput()
	require.NoError(t, err, "%s", out)

	for _, w := range walks {
		t.Run(filepath.Base(w.page), func(t *testing.T) {
			for _, program := range append([]string{"bash"}, w.needs...) {
				if _, err := exec.LookPath(program); err != nil {
					t.Skipf("needs %s on PATH", program)
				}
			}
			script := prelude + w.setUp + "\n" + w.commands(t)
			output := runBeside(t, startDemo(t, bin), bin, script)
			for _, want := range w.want {
				assert.Contains(t, output, want)
			}
		})
	}
}

func (w walk) commands(t *testing.T) string {
	page := read(t, w.page)
	var commands strings.Builder
	for _, title := range w.headings {
		_, section, found := strings.Cut(page, "# "+title+"\n")
		require.True(t, found, title)
		section, _, _ = strings.Cut(section, "\n##")
		require.Contains(t, section, "```sh\n")
		for _, match := range codeBlock.FindAllStringSubmatch(section, -1) {
			if match[1] == "sh" {
				commands.WriteString(match[2])
			}
		}
	}
	return strings.NewReplacer(w.replace...).Replace(commands.String())
}

// A demo is what `demo --keep --json` prints.
type demo struct {
	DataDir    string `json:"datadir"`
	Peer       string `json:"peer"`
	Descriptor string `json:"descriptor"`
	Address    string `json:"address"`
}

func startDemo(t *testing.T, bin string) demo {
	cmd := inProcessGroup(t, filepath.Join(bin, "spvnode"), "--network", "regtest", "--json",
		"demo", "--keep", "--full-node", "built-in", "--blocks", "20", "--txs", "12")
	printed, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	var d demo
	require.NoError(t, json.NewDecoder(printed).Decode(&d))
	return d
}

// runBeside returns a script's output. That goes to a file, since a daemon would keep a
// pipe open.
func runBeside(t *testing.T, d demo, bin, script string) string {
	dir := t.TempDir()
	log, err := os.Create(filepath.Join(dir, "log"))
	require.NoError(t, err)
	defer log.Close()

	cmd := inProcessGroup(t, "bash", "-c", script)
	cmd.Dir = dir
	cmd.Stdout = log
	cmd.Stderr = log
	cmd.Env = append(os.Environ(), "PATH="+bin+string(os.PathListSeparator)+os.Getenv("PATH"),
		"SPVNODE_DATADIR="+d.DataDir, "PEER="+d.Peer, "DESCRIPTOR="+d.Descriptor, "ADDRESS="+d.Address)
	runErr := cmd.Run()

	output, err := os.ReadFile(log.Name())
	require.NoError(t, err)
	require.NoError(t, runErr, "%s\n%s", script, output)
	return string(output)
}

// inProcessGroup returns a command that ends with the test, as does all that it starts.
func inProcessGroup(t *testing.T, name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	t.Cleanup(func() {
		if cmd.Process != nil {
			_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM)
			_ = cmd.Wait()
		}
	})
	return cmd
}
