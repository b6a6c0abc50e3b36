package cli

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/webhook"
	"github.com/spvnode/spvnode/internal/text/units"
)

// notifications are the settings for what a daemon tells others.
type notifications struct {
	webhook, secret string
	confirmations   *int32 // nil keeps the stored number
}

var (
	webhookSetting = setting{"webhook", "POST each event as JSON to `URL`, in order, until it answers with a 2xx", oneValue,
		func(s *settings, text string) error { s.notify.webhook = text; return webhook.CheckURL(text) }}
	webhookSecretSetting = setting{"webhook-secret", "sign those posts with this base64 `SECRET`; other users can see a flag, so prefer the variable", oneValue,
		func(s *settings, text string) error { s.notify.secret = text; return webhook.CheckSecret(text) }}
	confirmationsSetting = setting{"confirmations", "add an event of type settled when a transaction is `N` blocks deep; kept for later runs, and 0 ends it", oneValue,
		func(s *settings, text string) error {
			n, err := units.ParseCount(text, 0, maxConfirmations)
			s.notify.confirmations = new(int32(n))
			return err
		}}
)

// startNotifying must come before the node runs, so that a new webhook misses nothing.
func (in *invocation) startNotifying(node *spvnode.Node) (stop func(), err error) {
	if in.notify.webhook == "" {
		return func() {}, in.notify.setDepth(node)
	}
	sender, err := webhook.New(in.notify.webhook, in.notify.secret)
	if err != nil {
		return nil, err
	}
	consumer, err := node.Consumer(webhook.Name)
	if err == nil {
		err = in.notify.setDepth(node)
	}
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var posting sync.WaitGroup
	posting.Go(func() {
		defer sender.Close()
		if err := consumer.Run(ctx, sender.Post); err != nil {
			in.console.warnf("the webhook has stopped: %v", err)
		}
	})
	return func() {
		cancel()
		posting.Wait()
	}, nil
}

// setDepth leaves the stored number alone unless one is given, or else a run
// without the flag would cost the webhook the settled events of that time.
func (n notifications) setDepth(node *spvnode.Node) error {
	if n.confirmations == nil {
		return nil
	}
	return node.SetConfirmations(*n.confirmations)
}

func describeBacklogs(backlogs map[string]spvnode.Backlog) (texts []string) {
	for _, name := range slices.Sorted(maps.Keys(backlogs)) {
		b := backlogs[name]
		text := fmt.Sprintf("%s for the %s", units.Plural(int64(b.Events), "event"), name)
		if b.Problem != "" {
			text += ": " + b.Problem
		}
		texts = append(texts, text)
	}
	return texts
}
