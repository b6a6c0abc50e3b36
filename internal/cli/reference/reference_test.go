package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/cli"
)

func TestReferencePageIsCurrent(t *testing.T) {
	page, err := os.ReadFile("../../../docs/cli.md")
	require.NoError(t, err)
	written := strings.ReplaceAll(string(page), "\r\n", "\n") // as git may check it out on Windows
	require.Equal(t, markdown(readManual(cli.Commands())), written,
		"after a change of help, run: go run ./internal/cli/reference markdown > docs/cli.md")
}

// Each command's entry is compared with what its --help prints.
func TestManualHasAllOfTheHelp(t *testing.T) {
	m := readManual(cli.Commands())
	flagLine := regexp.MustCompile(`(?m)^   (--[\w-]+).*  \S`)
	require.Greater(t, len(m.commands), 30)
	for _, c := range m.commands {
		var help, complaints strings.Builder
		require.Zero(t, cli.Main(append(strings.Fields(c.name), "--help"), nil, &help, &complaints), c.name)
		printed := strings.Join(strings.Fields(help.String()), " ")
		require.NotEmpty(t, c.summary, c.name)
		require.Contains(t, printed, c.summary)
		for _, b := range c.description {
			require.Contains(t, printed, strings.Join(strings.Fields(b.text), " "))
		}

		listed := []string{"--help"}
		for _, o := range append(c.options, m.program.options...) {
			listed = append(listed, o.name)
		}
		if c.reachesPeers {
			for _, o := range m.peerOptions {
				listed = append(listed, o.name)
			}
		}
		_, options, _ := strings.Cut(help.String(), "\nOPTIONS:")
		for _, match := range flagLine.FindAllStringSubmatch(options, -1) {
			require.Contains(t, listed, match[1], c.name)
		}
	}
}

func TestTextStaysText(t *testing.T) {
	m := manual{commands: []command{{
		name:        "try",
		summary:     "try it",
		description: blocks(".cookie holds <0;1>/*\nand `a|b`:\n\n   try --it 'now'\n     \\ more"),
	}}}
	require.Contains(t, markdown(m), ".cookie holds \\<0;1>/\\* and `a|b`:\n\n```\ntry --it 'now'\n  \\ more\n```")
	require.Contains(t, manPage(m), "\\&.cookie holds <0;1>/* and \\(gaa|b\\(ga:\n")
	require.Contains(t, manPage(m), ".EX\ntry \\-\\-it \\(aqnow\\(aq\n  \\e more\n.EE")
}
