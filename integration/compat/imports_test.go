package compat

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const module = "github.com/spvnode/spvnode"

// layers are the packages, with those below them, from the top down. A package may
// import only its own layer and later ones. Those not listed come last.
var layers = [][]string{
	{"cmd"},
	{"internal/cli"},
	{"internal/serve"},
	{"."},
	{"internal/node"},
	{"internal/scan"},
	{"internal/events"},
	{"store", "internal/store", "p2p"},
}

// pure packages have no sockets and no disk, so that a simulation can run them.
var pure = []string{
	"internal/scan", "internal/chain", "internal/ledger", "internal/paid", "internal/orders",
	"internal/spend", "internal/descriptor", "internal/miniscript",
}

var (
	ourIO   = []string{"internal/store", "store", "p2p", "internal/events"}
	otherIO = []string{"os", "os/exec", "net/http", "github.com/syndtr/goleveldb/leveldb"}
)

// forTests are packages that may import anything, and that the product does not import.
var forTests = []string{"integration", "internal/testkit", "internal/scan/simulation", "internal/ledger/ledgertest"}

func TestImportsPointDown(t *testing.T) {
	out, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"/...").Output()
	require.NoError(t, err)
	lines := splitLines(string(out))
	require.Greater(t, len(lines), len(layers))
	for _, line := range lines {
		paths := strings.Fields(line)
		for _, imported := range paths[1:] {
			assert.NoError(t, checkImport(paths[0], imported))
		}
	}
}

func TestImportRulesCanFail(t *testing.T) {
	for from, to := range map[string]string{
		module + "/internal/node":      module,
		module + "/internal/ledger":    module + "/internal/scan/peers",
		module + "/internal/scan/plan": module + "/p2p",
		module + "/internal/orders":    "os",
		module + "/internal/serve/api": module + "/internal/testkit/memnet",
	} {
		assert.Error(t, checkImport(from, to), "%s imports %s", from, to)
	}
}

func checkImport(importer, imported string) error {
	from, _ := inModule(importer)
	to, isOurs := inModule(imported)
	doesIO := slices.Contains(otherIO, imported) || (isOurs && within(to, ourIO))
	switch {
	case within(from, forTests):
		return nil
	case within(from, pure) && doesIO:
		return fmt.Errorf("%s must do no I/O, but imports %s", from, imported)
	case !isOurs:
		return nil
	case within(to, forTests) && from != "testnet": // which is itself for users' tests
		return fmt.Errorf("%s imports %s, which is for tests", from, to)
	case layerOf(to) < layerOf(from):
		return fmt.Errorf("%s imports %s, which lies above it", from, to)
	}
	return nil
}

// inModule returns a package's folder, and whether it is one of this module's.
func inModule(path string) (string, bool) {
	if path == module {
		return ".", true
	}
	return strings.CutPrefix(path, module+"/")
}

func within(folder string, parents []string) bool {
	return slices.ContainsFunc(parents, func(parent string) bool {
		return folder == parent || strings.HasPrefix(folder, parent+"/")
	})
}

func layerOf(folder string) int {
	for i, layer := range layers {
		if within(folder, layer) {
			return i
		}
	}
	return len(layers)
}
