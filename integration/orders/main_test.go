package orders_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/world"
)

var binDir string

func TestMain(m *testing.M) {
	binDir = world.Must(os.MkdirTemp("", "spvnode-orders-"))
	defer os.RemoveAll(binDir)
	m.Run()
}

var buildOnce = sync.OnceValues(func() ([]byte, error) {
	return exec.Command("go", "build", "-o", binDir, "../../cmd/spvnode").CombinedOutput()
})

// buildCommand returns the path of the built command.
func buildCommand(t *testing.T) string {
	out, err := buildOnce()
	require.NoError(t, err, "%s", out)
	return filepath.Join(binDir, "spvnode")
}
