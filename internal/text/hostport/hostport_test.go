package hostport

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestOnlyAMissingPortIsFilledIn(t *testing.T) {
	for text, want := range map[string]struct{ host, port, whole string }{
		"node.example":    {host: "node.example", port: "8333", whole: "node.example:8333"},
		"node.example:80": {host: "node.example", port: "80", whole: "node.example:80"},
		"::1":             {host: "::1", port: "8333", whole: "[::1]:8333"},
		"[::1]":           {host: "::1", port: "8333", whole: "[::1]:8333"},
		"[::1]:80":        {host: "::1", port: "80", whole: "[::1]:80"},
	} {
		host, port := Split(text, "8333")
		assert.Equal(t, want.host, host, text)
		assert.Equal(t, want.port, port, text)
		assert.Equal(t, want.whole, WithPort(text, "8333"), text)
	}
}
