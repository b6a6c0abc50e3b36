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
	command   *cli.Command
	path      []string // the names that lead to it
	flags     []flagUse
	arguments []string
	help      bool
	version   bool
	literal   bool // "--" was seen, so the rest are arguments
}

// A flagUse is one flag as it was typed.
type flagUse struct {
	name         string
	value        string
	hasValue     bool
	missingValue bool
}

// parseLine sorts the arguments, and checks that they name a command and its flags.
func parseLine(root *cli.Command, args []string) (commandLine, error) {
	line := sortLine(root, args)
	if line.version {
		return line, nil
	}
	// Words after a group that name none of its commands are a mistake, even with --help.
	unknownCommand := isGroup(line.command) && len(line.arguments) > 0
	if line.help && !unknownCommand {
		return line, nil
	}
	if err := line.checkFlags(root); err != nil {
		return line, err
	}
	names := commandNames(line.command)
	if unknownCommand {
		typed := line.arguments[0]
		return line, usagef("unknown command %.40q%s", typed, suggest(typed, "", names))
	}
	if isGroup(line.command) {
		return line, usagef("name a command: %s", strings.Join(names, ", "))
	}
	return line, nil
}

func (l *commandLine) checkFlags(root *cli.Command) error {
	for _, f := range l.flags {
		if isGroup(l.command) && findFlagBelow(root, f.name) != nil {
			continue // the missing command is the mistake to report
		}
		if findFlag(l.command, f.name) == nil {
			return usagef("unknown flag --%s%s", f.name, suggest(f.name, "--", flagNames(l.command)))
		}
		if f.missingValue {
			return usagef("--%s needs a value", f.name)
		}
	}
	return nil
}

func sortLine(root *cli.Command, args []string) commandLine {
	line := commandLine{command: root}
	for len(args) > 0 {
		arg := args[0]
		args = args[1:]
		switch {
		case line.literal || arg == "-" || !strings.HasPrefix(arg, "-"):
			line.addWord(arg)
		case arg == "--":
			line.literal = true
		case arg == "-h" || arg == "-help" || arg == "--help":
			line.help = true
		case arg == "-version" || arg == "--version":
			line.version = true
		default:
			args = line.addFlag(arg, args)
		}
	}
	return line
}

// addFlag records a flag. It takes the flag's value from the following arguments if
// it must, and returns those that are left.
func (l *commandLine) addFlag(arg string, following []string) []string {
	var f flagUse
	withoutDashes := strings.TrimPrefix(arg[1:], "-")
	f.name, f.value, f.hasValue = strings.Cut(withoutDashes, "=")
	if !f.hasValue && takesValue(findFlagBelow(l.command, f.name)) {
		// "--wallet --json" is a forgotten value, far more often than a name.
		f.missingValue = len(following) == 0 || strings.HasPrefix(following[0], "--")
		if !f.missingValue {
			f.value = following[0]
			f.hasValue = true
			following = following[1:]
		}
	}
	l.flags = append(l.flags, f)
	return following
}

// addWord records what is not a flag: a command's name, until the first argument.
func (l *commandLine) addWord(word string) {
	subcommand := l.command.Command(word)
	switch {
	case len(l.arguments) > 0:
		l.arguments = append(l.arguments, word)
	case subcommand != nil:
		l.command = subcommand
		l.path = append(l.path, subcommand.Name)
	case word == "help" && len(l.command.Subcommands) > 0:
		l.help = true
	case word == "version" && len(l.path) == 0:
		l.version = true
	default:
		l.arguments = append(l.arguments, word)
	}
}

// ordered returns the line as urfave/cli needs it: command, flags, arguments.
func (l *commandLine) ordered() []string {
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
	args = append(args, "--")
	return append(args, l.arguments...)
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
	if f := findFlag(c, name); f != nil {
		return f
	}
	for _, subcommand := range c.Subcommands {
		if f := findFlagBelow(subcommand, name); f != nil {
			return f
		}
	}
	return nil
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

// suggest offers the known name that is a typo away from the typed one, if any is.
func suggest(typed, prefix string, known []string) string {
	best := ""
	bestDistance := min(3, len(typed)/2+1)
	for _, name := range known {
		if len(typed) > 2*len(name) {
			continue
		}
		distance := smetrics.WagnerFischer(strings.ToLower(typed), name, 1, 1, 1)
		if distance < bestDistance {
			best = name
			bestDistance = distance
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
