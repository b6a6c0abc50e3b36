package mempool

import (
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/stretchr/testify/require"
)

func TestOnlyAnAnchorMayBeSpentBare(t *testing.T) {
	segwit := append([]byte{txscript.OP_0, txscript.OP_DATA_20}, make([]byte, 20)...)
	require.False(t, needsWitness(txscript.PayToAnchorScript, nil, false))
	require.False(t, needsWitness(nil, nil, true), "an unknown output beside a signed input may be an anchor")
	require.True(t, needsWitness(nil, nil, false), "nothing is signed")
	require.True(t, needsWitness(segwit, nil, true))
}
