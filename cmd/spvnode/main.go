// Command spvnode follows a watch-only Bitcoin wallet without a full node.
// Run `spvnode --help` for its commands, or `spvnode demo` to see it work.
package main

import (
	"os"

	"github.com/spvnode/spvnode/internal/cli"
)

func main() {
	os.Exit(cli.Main(os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
