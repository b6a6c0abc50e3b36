package api

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func readManual(t *testing.T) string {
	manual, err := os.ReadFile("../../../docs/api.md")
	require.NoError(t, err)
	return string(manual)
}

func TestManualNamesRealRoutes(t *testing.T) {
	named := regexp.MustCompile(`(?:(GET|POST) )?(/v1/[\w/.]*\w)`).FindAllStringSubmatch(readManual(t), -1)
	require.NotEmpty(t, named)
	for _, match := range named {
		method := match[1]
		path := match[2]
		exists := slices.ContainsFunc(allOperations(), func(op anyOperation) bool {
			rt := op.route()
			return rt.path == path && (method == "" || rt.method == method)
		})
		assert.True(t, exists, match[0])
	}
}

func TestManualListsEveryKindOfError(t *testing.T) {
	manual := readManual(t)
	for _, m := range meanings {
		assert.Regexp(t, fmt.Sprintf("(?m)^\\|.*%d.*`%s`", m.status, m.kind), manual)
	}
}
