package bip157

import (
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/stretchr/testify/assert"
)

func TestASearchOfThePastLeavesTheHighestFiltersInMemory(t *testing.T) {
	filter := make([]byte, maxRecentBytes/10)
	hash := chainhash.DoubleHashH(filter)
	var f Cache
	f.add(1000, filter, true)
	for height := range int32(100) {
		f.add(height, filter, true)
	}
	assert.NotNil(t, f.find(1000, hash))
	assert.NotNil(t, f.find(99, hash))
	assert.Nil(t, f.find(0, hash))
	assert.LessOrEqual(t, f.recentBytes, maxRecentBytes)
}
