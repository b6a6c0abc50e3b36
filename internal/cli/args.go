package cli

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
	"github.com/xrash/smetrics"
)

// A commandLine is the arguments sorted by their role. urfave/cli stops reading
// flags at the first argument, and people do not stop typing them there.
type commandLine struct {
	command       *cli.Command
	path          []string // the names that lead to it
	flags         []flagUse
	arguments     []string
	help, version bool
	literal       bool // "--" was seen
}

// A flagUse is one flag as it was typed.
type flagUse struct {
	name, value  string
	hasValue     bool
	missingValue bool
}

// parseLine sorts the arguments, and checks that they name a command and its flags.
func parseLine(root *cli.Command, args []string) (commandLine, error) {
	line := sortLine(root, args)
	isGroup := len(line.command.Subcommands) > 0 && line.command.Action == nil
	switch {
	case line.version:
		return line, nil
	case line.help && (!isGroup || len(line.arguments) == 0):
		return line, nil
	}
	for _, f := range line.flags {
		switch {
		case isGroup && findFlagBelow(root, f.name) != nil:
		case findFlag(line.command, f.name) == nil:
			return line, usagef("unknown flag --%s%s", f.name, suggest(f.name, "--", flagNames(line.command)))
		case f.missingValue:
			return line, usagef("--%s needs a value", f.name)
		}
	}
	switch names := commandNames(line.command); {
	case !isGroup:
		return line, nil
	case len(line.arguments) > 0:
		return line, usagef("unknown command %.40q%s", line.arguments[0], suggest(line.arguments[0], "", names))
	default:
		return line, usagef("name a command: %s", strings.Join(names, ", "))
	}
}

func sortLine(root *cli.Command, args []string) commandLine {
	line := commandLine{command: root}
	for i := 0; i < len(args); i++ {
		switch arg := args[i]; {
		case line.literal || arg == "-" || !strings.HasPrefix(arg, "-"):
			line.addWord(arg)
		case arg == "--":
			line.literal = true
		case arg == "-h" || arg == "-help" || arg == "--help":
			line.help = true
		case arg == "-version" || arg == "--version":
			line.version = true
		default:
			var f flagUse
			f.name, f.value, f.hasValue = strings.Cut(strings.TrimPrefix(arg[1:], "-"), "=")
			if !f.hasValue && takesValue(findFlagBelow(line.command, f.name)) {
				// "--wallet --json" is a forgotten value, far more often than a name.
				if f.missingValue = i+1 == len(args) || strings.HasPrefix(args[i+1], "--"); !f.missingValue {
					i++
					f.value, f.hasValue = args[i], true
				}
			}
			line.flags = append(line.flags, f)
		}
	}
	return line
}

func (l *commandLine) addWord(word string) {
	switch next := l.command.Command(word); {
	case len(l.arguments) == 0 && next != nil:
		l.command, l.path = next, append(l.path, next.Name)
	case len(l.arguments) == 0 && len(l.command.Subcommands) > 0 && word == "help":
		l.help = true
	case len(l.arguments) == 0 && len(l.path) == 0 && word == "version":
		l.version = true
	default:
		l.arguments = append(l.arguments, word)
	}
}

// ordered returns the line as urfave/cli needs it: command, flags, arguments.
func (l commandLine) ordered() []string {
	args := append([]string{"spvnode"}, l.path...)
	if l.help {
		return append(args, "--help")
	}
	for _, f := range l.flags {
		if f.hasValue {
			args = append(args, "--"+f.name+"="+f.value)
		} else {
			args = append(args, "--"+f.name)
		}
	}
	return append(append(args, "--"), l.arguments...)
}

func findFlag(c *cli.Command, name string) cli.Flag {
	for _, f := range c.Flags {
		if slices.Contains(f.Names(), name) {
			return f
		}
	}
	return nil
}

// findFlagBelow also looks in c's subcommands, for a flag typed before its command.
func findFlagBelow(c *cli.Command, name string) cli.Flag {
	f := findFlag(c, name)
	for i := 0; f == nil && i < len(c.Subcommands); i++ {
		f = findFlagBelow(c.Subcommands[i], name)
	}
	return f
}

func takesValue(f cli.Flag) bool {
	described, ok := f.(cli.DocGenerationFlag)
	return ok && described.TakesValue()
}

func flagNames(c *cli.Command) (names []string) {
	for _, f := range c.Flags {
		names = append(names, f.Names()[0])
	}
	return names
}

func commandNames(c *cli.Command) (names []string) {
	for _, sub := range c.VisibleCommands() {
		names = append(names, sub.Name)
	}
	return names
}

// suggest offers the known name that is a slip away from the typed one, if any is.
func suggest(typed, prefix string, known []string) string {
	best, least := "", min(3, len(typed)/2+1)
	for _, name := range known {
		if len(typed) > 2*len(name) {
			continue
		}
		if distance := smetrics.WagnerFischer(strings.ToLower(typed), name, 1, 1, 1); distance < least {
			best, least = name, distance
		}
	}
	if best == "" {
		return ""
	}
	return ": did you mean " + prefix + best + "?"
}

// checkArity compares the number of arguments with a usage such as "REF LABEL",
// "ITEM..." or "[ITEM...]". Surplus ones are counted and not repeated.
func checkArity(usage string, given int) error {
	wanted := strings.Fields(usage)
	switch {
	case given < len(wanted) && !strings.HasPrefix(wanted[given], "["):
		return usagef("missing argument %s", wanted[given])
	case given <= len(wanted) || strings.Contains(usage, "..."):
		return nil
	case usage == "":
		return usagef("this command takes no arguments")
	}
	return usagef("expected %s, and got %d arguments: put quotes round text with spaces", usage, given)
}
