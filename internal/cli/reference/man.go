package main

import (
	"fmt"
	"strings"

	"github.com/spvnode/spvnode"
)

// manPage has no date, so that it is the same whenever it is written.
func manPage(m manual) string {
	var w roffWriter
	w.request(`.TH SPVNODE 1 "" "spvnode %s" "User Commands"`, spvnode.Version)
	w.request(".nh")
	w.request(".ad l")
	w.request(".SH NAME")
	w.text("spvnode - " + m.program.summary)
	w.request(".SH SYNOPSIS")
	w.text(m.program.synopsis)
	w.request(".SH DESCRIPTION")
	w.blocks(m.program.description)
	w.request(".SH OPTIONS OF EVERY COMMAND")
	w.options(m.program.options)
	w.request(".SH OPTIONS FOR REACHING PEERS")
	w.options(m.peerOptions)
	w.request(".SH COMMANDS")
	for _, c := range m.commands {
		w.command(c)
	}
	w.request(".SH SEE ALSO")
	w.text("The manual, which the Debian package puts in /usr/share/doc/spvnode.")
	return w.String()
}

type roffWriter struct{ strings.Builder }

func (w *roffWriter) request(format string, a ...any) { fmt.Fprintf(w, format+"\n", a...) }

// Left as they are, these would be typeset, and an example could not be pasted into a shell.
var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`)

// text hides a dot at the start of a line, which would make the line a request.
func (w *roffWriter) text(text string) {
	for line := range strings.SplitSeq(text, "\n") {
		if strings.HasPrefix(line, ".") {
			w.WriteString(`\&`)
		}
		w.WriteString(roffEscapes.Replace(line) + "\n")
	}
}

func (w *roffWriter) command(c command) {
	w.request(".SS %s", roffEscapes.Replace(c.name))
	w.text(sentence(c.summary))
	w.blocks([]block{{text: c.synopsis, verbatim: true}})
	w.blocks(c.description)
	w.options(c.options)
	if c.reachesPeers {
		w.blocks([]block{{text: "It takes the options for reaching peers."}})
	}
}

func (w *roffWriter) blocks(blocks []block) {
	for _, b := range blocks {
		w.request(".PP")
		if !b.verbatim {
			w.text(b.text)
			continue
		}
		w.request(".RS 4\n.EX")
		w.text(b.text)
		w.request(".EE\n.RE")
	}
}

func (w *roffWriter) options(options []option) {
	for _, o := range options {
		w.request(".TP\n.B %s", roffEscapes.Replace(o.form))
		w.text(o.help)
	}
}
