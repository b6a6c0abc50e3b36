package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Every run checks its own result, so this shows that both sides still get the right ones.
func TestBothSidesOnASmallChain(t *testing.T) {
	var table strings.Builder
	small := options{chains: "long", pairs: 1, scale: 0.01, window: 20, mode: "compact"}
	require.NoError(t, run(t.Context(), small, &table, t.Output()))
	for _, task := range tasks {
		assert.Contains(t, table.String(), "| "+task.name+" | 300 blocks of 2 |")
	}
}
