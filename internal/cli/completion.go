package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/internal/cli/filtercmd"
	"github.com/spvnode/spvnode/internal/label"
)

// completeRequest is how the scripts ask for the words that may come next. They
// know no command or flag themselves, so they never go out of date. Where there
// is no answer, they offer file names.
const completeRequest = "__complete"

var completionScripts = map[string]string{
	"bash": `_spvnode() {
	local IFS=$'\n'
	COMPREPLY=($(spvnode __complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null))
}
complete -o default -F _spvnode spvnode
`,
	"zsh": `#compdef spvnode
_spvnode() {
	local -a found
	found=(${(f)"$(spvnode __complete "${(@)words[2,CURRENT]}" 2>/dev/null)"})
	if (( $#found )); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _spvnode ]]; then _spvnode "$@"; else compdef _spvnode spvnode; fi
`,
	"fish": `function __spvnode_complete
	set -l before (commandline -opc)
	set -e before[1]
	set -l current (commandline -ct)
	set -l found (spvnode __complete $before "$current" 2>/dev/null)
	if set -q found[1]
		printf '%s\n' $found
	else
		__fish_complete_path "$current"
	end
end
complete -c spvnode -f -a '(__spvnode_complete)'
`,
}

func completionCommand() *cli.Command {
	return &cli.Command{
		Name:      "completion",
		ArgsUsage: "bash|zsh|fish",
		Usage:     "print a script that completes commands and flags",
		Description: `Add one of these lines to the shell's start-up file:

   source <(spvnode completion bash)
   source <(spvnode completion zsh)
   spvnode completion fish | source`,
		// Not an action: a mistake in the config file should not break a new shell.
		Action: func(c *cli.Context) error {
			script, known := completionScripts[c.Args().First()]
			if !known || c.NArg() > 1 {
				return usagef("name one shell: bash, zsh or fish")
			}
			_, err := io.WriteString(c.App.Writer, script)
			return err
		},
	}
}

// complete prints what the last of the words could become.
func complete(w io.Writer, root *cli.Command, words []string) error {
	if len(words) == 0 {
		words = []string{""}
	}
	before := slices.Clone(words[:len(words)-1])
	partial := words[len(words)-1]
	// --flag=value is one word to zsh and fish, and three to bash.
	prefix := ""
	if flag, value, ok := strings.Cut(partial, "="); ok && strings.HasPrefix(flag, "--") {
		before = append(before, flag)
		partial = value
		prefix = flag + "="
	} else if partial == "=" {
		partial = ""
	}
	before = slices.DeleteFunc(before, func(word string) bool { return word == "=" })
	for _, candidate := range candidates(sortLine(root, before), partial) {
		if strings.HasPrefix(candidate, partial) {
			if _, err := fmt.Fprintln(w, prefix+candidate); err != nil {
				return err
			}
		}
	}
	return nil
}

// flagChoices returns the values of a flag that has a fixed set of them.
func flagChoices(name string) []string {
	switch name {
	case "network":
		return []string{"mainnet", "testnet3", "testnet4", "signet", "regtest"}
	case "mode":
		return []string{"auto", "bloom", "compact", "full"}
	case "mempool":
		return []string{"auto", "all", "off"}
	case "scope":
		return []string{"metrics", "read", "orders", "all"}
	case "type":
		return label.Types
	case "kind":
		return filtercmd.KindNames()
	}
	return nil
}

// candidates returns the words that may follow the line.
func candidates(line commandLine, partial string) (words []string) {
	var lastFlag flagUse
	if len(line.flags) > 0 {
		lastFlag = line.flags[len(line.flags)-1]
	}
	switch {
	case line.literal:
		return nil
	case lastFlag.missingValue:
		return flagChoices(lastFlag.name)
	case strings.HasPrefix(partial, "-"):
		for _, name := range append(flagNames(line.command), "help") {
			words = append(words, "--"+name)
		}
		return words
	case line.command.Name == "completion":
		return strings.Split(line.command.ArgsUsage, "|")
	}
	return commandNames(line.command)
}
