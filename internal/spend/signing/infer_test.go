package signing

import (
	"bytes"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/stretchr/testify/require"
)

func TestALeafWithMoreKeysThanAStackHoldsIsNotUnderstood(t *testing.T) {
	leaf := func(keys int) []byte {
		check := slices.Concat([]byte{txscript.OP_DATA_32}, bytes.Repeat([]byte{7}, 32), []byte{txscript.OP_CHECKSIGADD})
		script := append(bytes.Repeat(check, keys), txscript.OP_1, txscript.OP_NUMEQUAL)
		script[len(check)-1] = txscript.OP_CHECKSIG
		return script
	}
	require.Len(t, inputCopies(nil).leafCondition(leaf(999)).Keys, 999)
	require.Empty(t, inputCopies(nil).leafCondition(leaf(1000)).Keys)
}
