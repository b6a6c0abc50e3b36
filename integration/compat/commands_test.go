package compat

import (
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	commandsSection = regexp.MustCompile(`(?s)\nCOMMANDS:\n(.*?)(\n[A-Z]|$)`)
	commandLine     = regexp.MustCompile(`(?m)^ +([a-z][\w-]*)(,\s\S+)*  `)
	flagLine        = regexp.MustCompile(`(?m)^ +(--[\w-]+)( \S+)?.*?(\[\$\w+\])?$`)
)

func TestCommandsAndFlagsOfEachRelease(t *testing.T) {
	requireList(t, "commands.txt", describeCommand(t, nil))
}

// describeCommand reads from the help a line for a command, one for each of its flags
// and their variables, and the same for its subcommands.
func describeCommand(t *testing.T, path []string) []string {
	out, err := exec.Command(binary, append(slices.Clone(path), "--help")...).Output()
	require.NoError(t, err, path)
	help := string(out)
	name := strings.Join(append([]string{"spvnode"}, path...), " ")

	lines := []string{name}
	_, options, _ := strings.Cut(help, "OPTIONS:\n")
	for _, match := range flagLine.FindAllStringSubmatch(options, -1) {
		line := name + " " + match[1]
		if takesValue := match[2] != ""; takesValue {
			line += " VALUE"
		}
		lines = append(lines, line)
		if variable := match[3]; variable != "" {
			lines = append(lines, line+" "+variable)
		}
	}
	if section := commandsSection.FindStringSubmatch(help); section != nil {
		for _, match := range commandLine.FindAllStringSubmatch(section[1], -1) {
			lines = append(lines, describeCommand(t, append(slices.Clone(path), match[1]))...)
		}
	}
	return lines
}
