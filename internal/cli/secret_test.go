package cli

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/wallet"
)

func TestAnErrorMayQuoteAHashOnlyWhereOneWasAskedFor(t *testing.T) {
	hash := strings.Repeat("b1", 32)
	message := "transaction " + hash + " was replaced"
	require.Equal(t, message, withoutSecrets(message, []string{hash}, waitCommand()))
	require.Equal(t, message, withoutSecrets(message, []string{hash}, blockCommand()))
	require.Equal(t, message, withoutSecrets(message, []string{hash}, txCommand()))
	require.Equal(t, wallet.ErrSecret.Error(), withoutSecrets(message, []string{hash}, broadcastCommand()))
}
