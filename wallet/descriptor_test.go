package wallet

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"testing"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/stretchr/testify/require"
)

func TestDescriptorVectors(t *testing.T) {
	data, err := os.ReadFile("../../shared/vectors/descriptors.json")
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("the BIP381-386 vectors are absent")
	}
	require.NoError(t, err)
	var vectors []struct {
		Descriptor string
		Scripts    []string
	}
	require.NoError(t, json.Unmarshal(data, &vectors))
	require.NotEmpty(t, vectors)
	for _, vector := range vectors {
		descriptors, _, err := ParseItem(vector.Descriptor, &chaincfg.MainNetParams)
		require.NoError(t, err, vector.Descriptor)
		require.Len(t, descriptors, 1)
		var got []string
		for index := uint32(0); index == 0 || descriptors[0].Ranged() && index < 3; index++ {
			scripts, err := descriptors[0].Scripts(index)
			require.NoError(t, err)
			for _, script := range scripts {
				got = append(got, hex.EncodeToString(script))
			}
		}
		require.Equal(t, vector.Scripts, got, vector.Descriptor)
	}
}
