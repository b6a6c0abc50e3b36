package cli

import "github.com/urfave/cli/v2"

// Commands returns every command with its help, for writing the reference.
func Commands() *cli.Command {
	app := newApp()
	root := commandTree(app)
	root.Usage = app.Usage
	root.UsageText = app.UsageText
	root.Description = app.Description
	return root
}
