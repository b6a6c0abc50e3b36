package cli

import (
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/serve/token"
)

func tokenCommand() *cli.Command {
	return &cli.Command{
		Name:  "token",
		Usage: "make, list and revoke API tokens that outlast restarts",
		Subcommands: []*cli.Command{
			{
				Name:      "new",
				ArgsUsage: "NAME",
				Usage:     "make a token, and print it once",
				Description: `A program sends it as "Authorization: Bearer TOKEN". Only its hash is stored, so it
cannot be shown again. Each scope includes those above it:

   metrics   scrape /metrics
   read      see wallets, orders, events and the status, and change nothing
   orders    make orders and reserve addresses
   all       everything, with watches, broadcasts, backups and tokens

The status page takes a read or orders token in its link: ADDRESS/#token=TOKEN.`,
				Flags:  []cli.Flag{textFlag("scope", "what the token may do, as a `SCOPE`: metrics, read, orders or all")},
				Action: action(newToken),
			},
			{
				Name:   "list",
				Usage:  "show the tokens' names and scopes",
				Action: action(listTokens),
			},
			{
				Name:        "revoke",
				ArgsUsage:   "NAME",
				Usage:       "end a token at once",
				Description: `Revoking "` + token.PageName + `" locks every status page that was opened with a link from "run".`,
				Action:      action(revokeToken),
			},
		},
	}
}

func (b backend) tokens() api.TokenBackend {
	if b.local != nil {
		return token.StoreOf(b.local)
	}
	return b.remote
}

func newToken(in *invocation) error {
	name := in.Args().First()
	if err := token.CheckName(name); err != nil {
		return usageError{err}
	}
	if !in.IsSet("scope") {
		return usagef("say what the token may do, with --scope metrics, read, orders or all")
	}
	scope, err := flagValue(in, "scope", "", func(text string) (token.Scope, error) {
		scope := token.Scope(strings.ToLower(text))
		return scope, scope.Check()
	})
	if err != nil {
		return err
	}
	issued, err := withBackend(in, func(b backend) (token.Issued, error) { return b.tokens().NewToken(name, scope) })
	if err != nil {
		return err
	}
	return show(in, issued, func() {
		in.out.printf("%s", issued.Secret)
		in.console.notef("Keep this token: it cannot be shown again.")
	})
}

func listTokens(in *invocation) error {
	tokens, err := withBackend(in, func(b backend) ([]token.Token, error) { return b.tokens().Tokens() })
	if err != nil {
		return err
	}
	return show(in, tokens, func() {
		rows := [][]string{{"NAME", "SCOPE", "CREATED"}}
		for _, t := range tokens {
			rows = append(rows, []string{t.Name, string(t.Scope), formatTime(t.Created)})
		}
		in.out.printList(rows, "There is no token: make one with `spvnode token new`.")
	})
}

func revokeToken(in *invocation) error {
	name := in.Args().First()
	if err := useBackend(in, func(b backend) error { return b.tokens().RevokeToken(name) }); err != nil {
		return err
	}
	return show(in, struct{}{}, func() { in.out.printf("Revoked %s.", name) })
}
