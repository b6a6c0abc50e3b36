package webhook

import (
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/text/lazy"
)

// minSecretBytes is the shortest secret that Standard Webhooks allows.
const minSecretBytes = 24

// EventTypes are those that a webhook can ask for.
var EventTypes = []spvnode.EventType{
	"order", "seen", "confirmed", "settled", "conflicted", "dropped", "removed", "reorg", "tip",
}

// A Config is one webhook.
type Config struct {
	Name    string // empty if the user gave none
	URL     string
	Secrets [][]byte            // each signs every post, so that one can replace another
	Types   []spvnode.EventType // all, if there are none
}

// HasShortSecret reports whether a secret is shorter than Standard Webhooks allows.
// Such a secret still signs, as receivers have been set up with them.
func (c Config) HasShortSecret() bool {
	return slices.ContainsFunc(c.Secrets, func(secret []byte) bool { return len(secret) < minSecretBytes })
}

func (c Config) takes(eventType spvnode.EventType) bool {
	return len(c.Types) == 0 || slices.Contains(c.Types, eventType)
}

// Settings collects URLs, secrets and event types. Each may have NAME= in front, to say
// which webhook it is for. The zero value has no webhook. No error repeats a URL or a
// secret.
type Settings struct {
	targets []Config
	secrets map[string][][]byte            // by name; "" for those without their own
	types   map[string][]spvnode.EventType // likewise
}

// A name begins with a letter, since webhooks without one are numbered.
const namePattern = `[A-Za-z][\w-]{0,39}`

var (
	// In base64 an equals sign is followed by no more than another.
	namedValue = lazy.Regexp(`^(` + namePattern + `)=([^=].*)$`)
	urlStart   = lazy.Regexp(`(?i)([,\s]+)(?:` + namePattern + `=)?https?://`)
)

func cutName(text string) (name, value string) {
	if parts := namedValue().FindStringSubmatch(text); parts != nil {
		return parts[1], parts[2]
	}
	return "", text
}

// AddURLs adds a webhook for each [NAME=]URL in the text.
func (s *Settings) AddURLs(text string) error {
	for _, item := range splitURLs(text) {
		name, target := cutName(item)
		if err := checkURL(target); err != nil {
			return err
		}
		if slices.ContainsFunc(s.targets, func(c Config) bool { return c.Name == name && c.URL == target }) {
			continue
		}
		if name != "" && s.hasName(name) {
			return fmt.Errorf("two webhooks are named %s", name)
		}
		s.targets = append(s.targets, Config{Name: name, URL: target})
	}
	return nil
}

// splitURLs cuts where spaces or commas are followed by another URL. In a query, a comma
// alone belongs to the URL.
func splitURLs(text string) []string {
	var items []string
	start := 0
	for _, match := range urlStart().FindAllStringSubmatchIndex(text, -1) {
		item := text[start:match[2]]
		separator := text[match[2]:match[3]]
		if separator == "," && strings.Contains(item, "?") {
			continue
		}
		items = append(items, item)
		start = match[3]
	}
	return append(items, text[start:])
}

func checkURL(text string) error {
	refusal := errors.New("give a URL that begins with http:// or https://, such as http://127.0.0.1:8080/bitcoin")
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || !slices.Contains([]string{"http", "https"}, u.Scheme) {
		return refusal
	}
	if strings.HasSuffix(u.Host, ":") {
		return refusal // an unset $PORT must not mean port 80
	}
	return nil
}

func (s *Settings) hasName(name string) bool {
	return slices.ContainsFunc(s.targets, func(c Config) bool { return c.Name == name })
}

// AddSecrets adds each [NAME=]SECRET in the text. Spaces or commas part them.
func (s *Settings) AddSecrets(text string) error {
	// A line break parts nothing: base64(1) wraps a long secret.
	for _, item := range strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ' ' }) {
		name, encoded := cutName(strings.NewReplacer("\n", "", "\r", "").Replace(item))
		secret, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(encoded, "whsec_"))
		if err != nil || len(secret) == 0 {
			return errNotASecret
		}
		if s.secrets == nil {
			s.secrets = make(map[string][][]byte)
		}
		s.secrets[name] = append(s.secrets[name], secret)
	}
	if len(s.secrets) == 0 {
		return errNotASecret
	}
	return nil
}

var errNotASecret = errors.New("the secret must be base64, with or without whsec_ in front: " +
	"`openssl rand -base64 32` makes one")

// AddTypes adds each [NAME=]TYPE,TYPE... in the text. Spaces part them.
func (s *Settings) AddTypes(text string) error {
	for item := range strings.FieldsSeq(strings.ReplaceAll(text, ", ", ",")) {
		name, list := cutName(item)
		for word := range strings.SplitSeq(list, ",") {
			eventType := spvnode.EventType(strings.ToLower(word))
			if !slices.Contains(EventTypes, eventType) {
				return fmt.Errorf("%.20q is not a type of event: use %s", word, strings.Trim(fmt.Sprint(EventTypes), "[]"))
			}
			if s.types == nil {
				s.types = make(map[string][]spvnode.EventType)
			}
			s.types[name] = append(s.types[name], eventType)
		}
	}
	return nil
}

// Configs returns the webhooks in the order given.
func (s *Settings) Configs() ([]Config, error) {
	if len(s.targets) == 0 {
		return nil, nil
	}
	// A mistyped name would leave a webhook unsigned, or unfiltered.
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(s.secrets)), slices.Sorted(maps.Keys(s.types))) {
		if name != "" && !s.hasName(name) {
			return nil, errors.New("a secret or a list of event types has NAME= in front, but no webhook has that name: " +
				"give the webhook as NAME=URL")
		}
	}
	configs := slices.Clone(s.targets)
	for i, c := range configs {
		configs[i].Secrets = ownOrShared(s.secrets, c.Name)
		configs[i].Types = ownOrShared(s.types, c.Name)
	}
	return configs, nil
}

func ownOrShared[T any](byName map[string][]T, name string) []T {
	if own, ok := byName[name]; ok {
		return own
	}
	return byName[""]
}
