// Command reference writes the command line's reference from the texts of its --help.
//
//	go run ./internal/cli/reference markdown > docs/cli.md
//	go run ./internal/cli/reference man > spvnode.1
package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spvnode/spvnode/internal/cli"
)

func main() {
	var write func(manual) string
	switch strings.Join(os.Args[1:], " ") {
	case "markdown":
		write = markdown
	case "man":
		write = manPage
	default:
		fmt.Fprintln(os.Stderr, "usage: reference markdown|man")
		os.Exit(2)
	}
	if _, err := os.Stdout.WriteString(write(readManual(cli.Commands()))); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
