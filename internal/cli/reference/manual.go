package main

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// A manual is the help of every command, with the options that many share listed once.
type manual struct {
	program     command // its options are those of every command
	peerOptions []option
	commands    []command // each group before its own
}

type command struct {
	name         string // without the program's, such as "watch add"
	summary      string
	synopsis     string
	description  []block
	options      []option
	reachesPeers bool // it also takes the manual's peerOptions
}

// A block is a paragraph on one line, or lines that are laid out by hand.
type block struct {
	text     string
	verbatim bool
}

type option struct {
	name string // such as "--network"
	form string // such as "--network NAME"
	help string
}

func readManual(root *cli.Command) manual {
	m := manual{program: readCommand(root)}
	m.peerOptions = without(readCommand(root.Command("sync")).options, m.program.options)
	m.addCommands(root)
	return m
}

func (m *manual) addCommands(parent *cli.Command) {
	for _, subcommand := range parent.VisibleCommands() {
		c := readCommand(subcommand)
		c.options = without(c.options, m.program.options)
		c.reachesPeers = hasAllNames(c.options, m.peerOptions)
		if c.reachesPeers {
			c.options = without(c.options, m.peerOptions) // leaves those that it describes anew
		}
		m.commands = append(m.commands, c)
		m.addCommands(subcommand)
	}
}

func readCommand(c *cli.Command) command {
	_, name, _ := strings.Cut(c.HelpName, " ")
	read := command{name: name, summary: c.Usage, synopsis: c.UsageText, description: blocks(c.Description)}
	for _, flag := range c.VisibleFlags() {
		form, help, _ := strings.Cut(flag.String(), "\t")
		form, _, _ = strings.Cut(form, " [ ") // a list's help gives its form twice
		read.options = append(read.options, option{name: "--" + flag.Names()[0], form: form, help: help})
	}
	return read
}

func without(options, unwanted []option) []option {
	return slices.DeleteFunc(options, func(o option) bool { return slices.Contains(unwanted, o) })
}

func hasAllNames(options, wanted []option) bool {
	for _, w := range wanted {
		if !slices.ContainsFunc(options, func(o option) bool { return o.name == w.name }) {
			return false
		}
	}
	return true
}

// blocks splits a description. Its indented lines are examples or tables.
func blocks(description string) []block {
	var all []block
	continues := false
	for line := range strings.SplitSeq(description, "\n") {
		if strings.TrimSpace(line) == "" {
			continues = false
			continue
		}
		verbatim := strings.HasPrefix(line, "  ")
		separator := " "
		if verbatim {
			separator = "\n"
			line = strings.TrimPrefix(line[2:], " ")
		}
		if continues && all[len(all)-1].verbatim == verbatim {
			all[len(all)-1].text += separator + line
		} else {
			all = append(all, block{text: line, verbatim: verbatim})
		}
		continues = true
	}
	return all
}

// sentence turns a command's summary into one.
func sentence(summary string) string {
	if summary == "" {
		return ""
	}
	return strings.ToUpper(summary[:1]) + summary[1:] + "."
}
