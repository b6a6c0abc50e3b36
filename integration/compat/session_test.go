package compat

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/testnet"
)

// TestSessionOfEachRelease plays a release's session.txt, which runs its commands with
// --json and calls each of its routes. A step's line begins with one of these:
//
//	$ ARGUMENTS              runs the command
//	& ARGUMENTS              starts the daemon
//	> METHOD PATH [BODY]     calls the daemon
//	= NAME FIELD             sets $NAME to a field of the last output
//
// The indented lines below a step are what its output must still have.
func TestSessionOfEachRelease(t *testing.T) {
	forEachRelease(t, "session.txt", func(path string, lines []string) {
		s := newSession(t)
		var recorded []string
		var step string
		var got []string
		for _, line := range lines {
			if want, isOutput := strings.CutPrefix(line, "\t"); isOutput {
				if *record == "" {
					assert.Contains(t, got, want, "%s: %s", path, step)
				}
				continue
			}
			step = line
			got = s.play(step)
			recorded = append(recorded, step)
			for _, fact := range got {
				recorded = append(recorded, "\t"+fact)
			}
		}
		if *record != "" {
			writeLines(t, path, recorded)
		}
	})
}

type session struct {
	t         *testing.T
	dir       string
	variables map[string]string
	output    []byte // of the last step
}

// newSession serves a chain that has paid a wallet twice, and has a third payment pending.
func newSession(t *testing.T) *session {
	chain := testnet.NewChain(testnet.ChainOptions{Seed: 1})
	ours := chain.NewWallet(testnet.P2WPKH)
	theirs := chain.NewWallet(testnet.P2WPKH)
	paid := chain.Pay(ours.Script(0, 0), 500_000)
	chain.MineClaiming(20_000, paid, chain.Pay(ours.Script(0, 1), 900_000))
	pending := chain.Pay(ours.Script(0, 2), 300_000)
	require.NoError(t, chain.Broadcast(pending))
	var signed bytes.Buffer
	require.NoError(t, chain.Sweep(testnet.CoinOf(paid, 0)).Serialize(&signed))
	peer, err := testnet.StartPeer(chain, testnet.PeerOptions{})
	require.NoError(t, err)
	t.Cleanup(func() { peer.Close() })

	s := &session{t: t, dir: t.TempDir(), variables: map[string]string{
		"PEER":       peer.Addr(),
		"DESCRIPTOR": ours.Descriptor(),
		"ADDRESS":    ours.Address(0, 0),
		"OTHER":      theirs.Address(0, 0),
		"TXID":       paid.TxID(),
		"PENDING":    pending.TxID(),
		"SIGNED":     hex.EncodeToString(signed.Bytes()),
	}}
	writeLines(t, filepath.Join(s.dir, "addresses.txt"), []string{theirs.Address(0, 0)})
	writeLines(t, filepath.Join(s.dir, "labels.jsonl"), []string{`{"type":"tx","ref":"` + paid.TxID() + `","label":"rent"}`})
	return s
}

// play carries out a step, and describes its output.
func (s *session) play(step string) []string {
	words := strings.Fields(os.Expand(step[1:], func(name string) string { return s.variables[name] }))
	switch step[0] {
	case '$':
		return s.run(words)
	case '&':
		return s.startDaemon(words)
	case '>':
		return s.call(words[0], words[1], strings.Join(words[2:], " "))
	case '=':
		var fields map[string]json.RawMessage
		require.NoError(s.t, json.Unmarshal(s.output, &fields), step)
		s.variables[words[0]] = strings.Trim(string(fields[words[1]]), `"`)
		return nil
	}
	s.t.Fatalf("unknown step %q", step)
	return nil
}

func (s *session) command(args []string) *exec.Cmd {
	cmd := exec.Command(binary, append(args, "--json", "--network", "regtest", "--datadir", s.dir)...)
	cmd.Dir = s.dir
	return cmd
}

func (s *session) run(args []string) []string {
	var stderr bytes.Buffer
	cmd := s.command(args)
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	require.NoError(s.t, err, "%s: %s", args, &stderr)
	return s.describe(bytes.NewReader(output))
}

func (s *session) startDaemon(args []string) []string {
	cmd := s.command(args)
	stdout, err := cmd.StdoutPipe()
	require.NoError(s.t, err)
	require.NoError(s.t, cmd.Start())
	s.t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	return s.describe(stdout)
}

func (s *session) call(method, path, body string) []string {
	read := func(name string) string {
		text, err := os.ReadFile(filepath.Join(s.dir, "regtest", name))
		require.NoError(s.t, err)
		return strings.TrimSpace(string(text))
	}
	request, err := http.NewRequestWithContext(s.t.Context(), method, read(".url")+path, strings.NewReader(body))
	require.NoError(s.t, err)
	request.Header.Set("Authorization", "Bearer "+read(".cookie"))
	response, err := http.DefaultClient.Do(request)
	require.NoError(s.t, err)
	defer response.Body.Close()

	contentType, _, _ := strings.Cut(response.Header.Get("Content-Type"), ";")
	facts := []string{fmt.Sprintf("status %d, %s", response.StatusCode, contentType)}
	for _, header := range []string{"X-Total-Count", "X-Address"} {
		if response.Header.Get(header) != "" {
			facts = append(facts, "header "+header)
		}
	}
	if contentType == "application/json" {
		facts = append(facts, s.describe(response.Body)...)
	}
	return facts
}

// describe reads one JSON value, and returns a line for each field with its kind.
func (s *session) describe(r io.Reader) []string {
	var value json.RawMessage
	require.NoError(s.t, json.NewDecoder(r).Decode(&value))
	s.output = value
	facts := s.describeValue("", value)
	slices.Sort(facts)
	return slices.Compact(facts)
}

func (s *session) describeValue(path string, value json.RawMessage) []string {
	var facts []string
	kind := "number"
	switch value[0] {
	case '{':
		kind = "object"
		var fields map[string]json.RawMessage
		require.NoError(s.t, json.Unmarshal(value, &fields))
		for name, field := range fields {
			if strings.HasSuffix(path, ".messages") { // by whichever commands were sent
				name = "*"
			}
			facts = append(facts, s.describeValue(path+"."+name, field)...)
		}
	case '[':
		kind = "array"
		var items []json.RawMessage
		require.NoError(s.t, json.Unmarshal(value, &items))
		for _, item := range items {
			if item[0] == '{' {
				facts = append(facts, s.describeValue(path+"[]", item)...)
			}
		}
	case '"':
		kind = "string"
	case 't', 'f':
		kind = "boolean"
	case 'n':
		kind = "null"
	}
	return append(facts, cmp.Or(path, ".")+" "+kind)
}
