package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/serve/webhook"
	"github.com/spvnode/spvnode/internal/text/units"
)

func webhookCommand() *cli.Command {
	nameFlag := func() []cli.Flag {
		return []cli.Flag{textFlag("name", "the webhook's `NAME`, if there are several")}
	}
	return &cli.Command{
		Name:  "webhook",
		Usage: "list and test webhooks, and skip or replay their events",
		Description: `"spvnode run --webhook URL" starts a webhook. Each has its own place among the events.
One that was given as NAME=URL has that name, and the others are numbered.`,
		Subcommands: []*cli.Command{
			{
				Name:   "list",
				Usage:  "show each webhook's next event, how many wait, and why",
				Action: action(listWebhooks),
			},
			{
				Name:  "test",
				Usage: "post an event of type test, signed like any other",
				Description: `Tests the webhooks given with --webhook, or else those of the running daemon, or else
those of the variable or the config file. Exits with 1 unless each answers with a 2xx.`,
				Flags: append([]cli.Flag{textFlag("name", "test only the webhook with this `NAME`")},
					flagsOf(webhookSetting.described("test `[NAME=]URL`; repeat for more"), webhookSecretSetting)...),
				Action: action(testWebhooks),
			},
			{
				Name:      "skip",
				ArgsUsage: "ID",
				Usage:     "give up on the waiting events up to this one",
				Description: `An event that the receiver refuses holds up all later ones. "spvnode webhook list" shows
its ID. Skipped events stay stored, so they can be replayed.`,
				Flags:  nameFlag(),
				Action: action(func(in *invocation) error { return moveWebhook(in, api.WebhookBackend.SkipWebhook) }),
			},
			{
				Name:      "replay",
				ArgsUsage: "ID",
				Usage:     "post this event again, and all after it",
				Description: `Each has the same webhook-id header as the first time, so a receiver that drops repeats
takes only what it missed. "spvnode events --after 0" shows the IDs.`,
				Flags:  nameFlag(),
				Action: action(func(in *invocation) error { return moveWebhook(in, api.WebhookBackend.ReplayWebhook) }),
			},
			{
				Name:   "retry",
				Usage:  "try a failing webhook again now, also after it answered with status 410",
				Flags:  nameFlag(),
				Action: action(retryWebhook),
			},
			{
				Name:      "forget",
				ArgsUsage: "NAME",
				Usage:     "remove the place of a webhook that you no longer run",
				Action:    action(forgetWebhook),
			},
		},
	}
}

func (b backend) webhooks() api.WebhookBackend {
	if b.local != nil {
		return webhook.Stored(b.local)
	}
	return b.remote
}

func listWebhooks(in *invocation) error {
	webhooks, err := withBackend(in, func(b backend) ([]webhook.Webhook, error) { return b.webhooks().Webhooks() })
	if err != nil {
		return err
	}
	return show(in, webhooks, func() {
		rows := [][]string{{"NAME", "POSTS TO", "TYPES", "NEXT EVENT", "WAITING", "PROBLEM"}}
		for _, w := range webhooks {
			rows = append(rows, []string{
				w.Name, cmp.Or(w.Origin, "not running"), describeTypes(w),
				strconv.FormatUint(w.NextEvent, 10), units.Count(int64(w.Waiting)), w.Problem,
			})
		}
		in.out.printList(rows, "There is no webhook: start one with `spvnode run --webhook URL`.")
	})
}

func describeTypes(w webhook.Webhook) string {
	if !w.Running {
		return "-"
	}
	var names []string
	for _, eventType := range w.Types {
		names = append(names, string(eventType))
	}
	return cmp.Or(strings.Join(names, ","), "all")
}

func testWebhooks(in *invocation) error {
	ctx, stop := untilInterrupted()
	defer stop()
	results, err := in.postTestEvents(ctx, in.String("name"))
	if err != nil {
		return err
	}
	err = show(in, results, func() {
		for _, r := range results {
			in.out.printf("%s: %s", strings.TrimSpace(r.Name+" "+r.Origin), cmp.Or(r.Problem, "took the test event"))
		}
	})
	if err == nil && slices.ContainsFunc(results, func(r webhook.TestResult) bool { return !r.OK }) {
		return errors.New("a webhook did not take the test event")
	}
	return err
}

// postTestEvents leaves the store alone, as a slow receiver would keep it locked.
func (in *invocation) postTestEvents(ctx context.Context, name string) ([]webhook.TestResult, error) {
	dir, err := in.node.Dir()
	if err != nil {
		return nil, err
	}
	if !in.IsSet(webhookSetting.name) {
		if client, err := api.Dial(dir); err == nil {
			defer client.Close()
			if !client.Transient() {
				return client.TestWebhooks(ctx, name)
			}
		}
	}
	configs, err := in.webhookConfigs()
	if err != nil {
		return nil, err
	}
	return webhook.Test(ctx, configs, name)
}

func moveWebhook(in *invocation, move func(api.WebhookBackend, string, uint64) (webhook.Webhook, error)) error {
	id, err := units.ParseCount(strings.TrimPrefix(in.Args().First(), "#"), 1, math.MaxInt64)
	if err != nil {
		return usagef("the event's ID: %w", err)
	}
	moved, err := withBackend(in, func(b backend) (webhook.Webhook, error) {
		return move(b.webhooks(), in.String("name"), uint64(id))
	})
	if err != nil {
		return err
	}
	return in.showWebhookPlace(moved)
}

func retryWebhook(in *invocation) error {
	retried, err := withBackend(in, func(b backend) (webhook.Webhook, error) {
		return b.webhooks().RetryWebhook(in.String("name"))
	})
	if err != nil {
		return err
	}
	return in.showWebhookPlace(retried)
}

func (in *invocation) showWebhookPlace(w webhook.Webhook) error {
	return show(in, w, func() {
		when := ""
		if !w.Running {
			when = ", when it is next run"
		}
		in.out.printf("Webhook %s goes on with event %d%s.", w.Name, w.NextEvent, when)
	})
}

func forgetWebhook(in *invocation) error {
	name := in.Args().First()
	if name == "" {
		return usagef("the name is empty")
	}
	if err := useBackend(in, func(b backend) error { return b.webhooks().ForgetWebhook(name) }); err != nil {
		return err
	}
	return show(in, struct{}{}, func() { in.out.printf("Forgot webhook %s.", name) })
}

func describeBacklogs(backlogs map[string]spvnode.Backlog) (texts []string) {
	for _, name := range slices.Sorted(maps.Keys(backlogs)) {
		backlog := backlogs[name]
		text := fmt.Sprintf("%s for the %s", units.Plural(int64(backlog.Events), "event"), name)
		if backlog.Problem != "" {
			text += ": " + backlog.Problem
		}
		texts = append(texts, text)
	}
	return texts
}
