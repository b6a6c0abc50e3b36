package cli

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/internal/serve/api"
	"github.com/spvnode/spvnode/internal/testkit/world"
)

// holdStoreUntilPosted stands for a command that shares the store, and ends just as
// another asks it for a change.
func holdStoreUntilPosted(t *testing.T, config spvnode.Config) {
	holder := world.Must(spvnode.Open(config))
	server := world.Must(api.Start(holder, api.Config{Addr: api.AnyPort, Transient: true}))
	relay := httputil.NewSingleHostReverseProxy(world.Must(url.Parse(server.URL())))
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodPost {
			relay.ServeHTTP(w, r)
			return
		}
		assert.NoError(t, server.Close())
		assert.NoError(t, holder.Close())
		panic(http.ErrAbortHandler)
	}))
	t.Cleanup(front.Close)
	require.NoError(t, os.WriteFile(filepath.Join(world.Must(config.Dir()), ".url"), []byte(front.URL), 0o600))
}

func TestWatchIsAddedThoughTheCommandThatHadTheStoreEnds(t *testing.T) {
	config := spvnode.Config{Network: "regtest", DataDir: t.TempDir()}
	holdStoreUntilPosted(t, config)

	address := world.Real().Wallet.Address(0, 0)
	args := []string{"watch", "add", "--network", "regtest", "--datadir", config.DataDir, address}
	var output strings.Builder
	require.Equal(t, exitOK, Main(args, nil, &output, &output), output.String())

	node := world.Must(spvnode.Open(config))
	defer node.Close()
	require.Len(t, world.Must(node.Watches("")), 1)
}
