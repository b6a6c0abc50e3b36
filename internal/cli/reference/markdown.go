package main

import (
	"fmt"
	"strings"
)

func markdown(m manual) string {
	var w markdownWriter
	w.paragraph("<!-- Written from the commands' help: go run ./internal/cli/reference markdown > docs/cli.md -->")
	w.paragraph("# Command reference")
	w.blocks(m.program.description)

	w.WriteString("| Command | Does |\n|---|---|\n")
	for _, c := range m.commands {
		if !strings.Contains(c.name, " ") {
			fmt.Fprintf(&w, "| [`%s`](#%[1]s) | %s |\n", c.name, escapeMarkdown(sentence(c.summary)))
		}
	}
	w.WriteString("\n")

	w.paragraph("## Options of every command")
	w.options(m.program.options)
	w.paragraph("## Options for reaching peers")
	w.options(m.peerOptions)
	for _, c := range m.commands {
		w.command(c)
	}
	return strings.TrimSuffix(w.String(), "\n")
}

type markdownWriter struct{ strings.Builder }

func (w *markdownWriter) paragraph(text string) { w.WriteString(text + "\n\n") }

func (w *markdownWriter) command(c command) {
	level := 2 + strings.Count(c.name, " ")
	w.paragraph(strings.Repeat("#", level) + " " + c.name)
	w.paragraph(escapeMarkdown(sentence(c.summary)))
	w.blocks([]block{{text: c.synopsis, verbatim: true}})
	w.blocks(c.description)
	w.options(c.options)
	if c.reachesPeers {
		w.paragraph("It takes the [options for reaching peers](#options-for-reaching-peers).")
	}
}

func (w *markdownWriter) blocks(blocks []block) {
	for _, b := range blocks {
		if b.verbatim {
			w.paragraph("```\n" + b.text + "\n```")
		} else {
			w.paragraph(escapeMarkdown(b.text))
		}
	}
}

func (w *markdownWriter) options(options []option) {
	if len(options) == 0 {
		return
	}
	for _, o := range options {
		fmt.Fprintf(w, "- `%s`: %s\n", o.form, escapeMarkdown(o.help))
	}
	w.WriteString("\n")
}

var markdownEscapes = strings.NewReplacer(`\`, `\\`, "*", `\*`, "<", `\<`, "|", `\|`, "~", `\~`, "$", `\$`)

// escapeMarkdown leaves alone what stands between backticks.
func escapeMarkdown(text string) string {
	parts := strings.Split(text, "`")
	for i := 0; i < len(parts); i += 2 {
		parts[i] = markdownEscapes.Replace(parts[i])
	}
	return strings.Join(parts, "`")
}
