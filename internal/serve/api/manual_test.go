package api

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const manualPath = "../../../docs/api.md"

var updateManual = flag.Bool("update", false, "rewrite the table of routes in docs/api.md")

func routeTable() string {
	var routes []route
	for _, op := range allOperations() {
		routes = append(routes, op.route())
	}
	slices.SortFunc(routes, func(a, b route) int {
		return cmp.Or(cmp.Compare(a.path, b.path), cmp.Compare(a.method, b.method))
	})
	var table strings.Builder
	table.WriteString("| Route | Scope | Does |\n|---|---|---|\n")
	for _, rt := range routes {
		target := rt.path
		var names []string
		for _, p := range parametersOf(rt.queryType) {
			names = append(names, p.name)
		}
		if len(names) > 0 {
			target += "?" + strings.Join(names, "&")
		}
		needs := string(rt.scope)
		if rt.scope == scopePublic {
			needs = "none"
		}
		fmt.Fprintf(&table, "| `%s %s` | %s | %s |\n", rt.method, target, needs, rt.summary)
	}
	return table.String()
}

func TestManualListsEveryRouteAndKindOfError(t *testing.T) {
	manual, err := os.ReadFile(manualPath)
	require.NoError(t, err)
	table := regexp.MustCompile(`\| Route \| Scope \| Does \|\n(\|.*\n)*`)
	if *updateManual {
		manual = table.ReplaceAllLiteral(manual, []byte(routeTable()))
		require.NoError(t, os.WriteFile(manualPath, manual, 0o644))
	}
	assert.Equal(t, routeTable(), string(table.Find(manual)), "go test ./internal/serve/api -run Manual -update")
	for _, m := range meanings {
		assert.Regexp(t, fmt.Sprintf("(?m)^\\|.*%d.*`%s`", m.status, m.kind), string(manual))
	}
}
