package cli

import (
	"slices"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/webhook"
	"github.com/spvnode/spvnode/internal/text/units"
)

// notifications are the settings for what a daemon tells others.
type notifications struct {
	webhooks      webhook.Settings
	confirmations *int32 // nil keeps the stored number
}

var webhookSetting = setting{
	name:  "webhook",
	usage: "POST each event as JSON to `[NAME=]URL`, in order, until it answers with a 2xx; repeat for more",
	kind:  wholeValues,
	apply: func(s *settings, text string) error { return s.notify.webhooks.AddURLs(text) },
}

var webhookSecretSetting = setting{
	name: "webhook-secret",
	usage: "sign all posts, or one webhook's, with `[NAME=]SECRET`, 24 bytes or more in base64; repeat to sign with " +
		"two. Other users can see a flag, so prefer the variable",
	kind:  wholeValues,
	apply: func(s *settings, text string) error { return s.notify.webhooks.AddSecrets(text) },
}

var webhookEventsSetting = setting{
	name: "webhook-events",
	usage: "post only events of these `[NAME=]TYPES`, parted by commas, to all webhooks or to one: order, seen, " +
		"confirmed, settled, conflicted, dropped, removed, reorg, tip (default: all)",
	kind:  wholeValues,
	apply: func(s *settings, text string) error { return s.notify.webhooks.AddTypes(text) },
}

var confirmationsSetting = setting{
	name:  "confirmations",
	usage: "add an event of type settled when a transaction is `N` blocks deep; kept for later runs, and 0 ends it",
	kind:  oneValue,
	apply: func(s *settings, text string) error {
		n, err := units.ParseCount(text, 0, maxConfirmations)
		s.notify.confirmations = new(int32(n))
		return err
	},
}

func (in *invocation) webhookConfigs() ([]webhook.Config, error) {
	configs, err := in.notify.webhooks.Configs()
	if err != nil {
		return nil, usageError{err}
	}
	if slices.ContainsFunc(configs, webhook.Config.HasShortSecret) {
		in.console.warnf("a webhook's secret has under 24 bytes, which Standard Webhooks does not allow and a " +
			"stranger might guess: add one from `openssl rand -base64 32`, and drop the old one once the receiver has it")
	}
	return configs, nil
}

// setDepth leaves the stored number alone unless one is given, or else a run
// without the flag would cost the webhook the settled events of that time.
func (n notifications) setDepth(node *spvnode.Node) error {
	if n.confirmations == nil {
		return nil
	}
	return node.SetConfirmations(*n.confirmations)
}
