package p2p

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func TestFullHeadersDecodeAsWireDecodesThem(t *testing.T) {
	rng := rand.NewChaCha8([32]byte{})
	payload := []byte{0xfd, 0xd0, 0x07}
	for range wire.MaxBlockHeadersPerMsg {
		item := make([]byte, wire.MaxBlockHeaderPayload+1)
		_, _ = rng.Read(item[:wire.MaxBlockHeaderPayload])
		payload = append(payload, item...)
	}
	var want wire.MsgHeaders
	require.NoError(t, want.BtcDecode(bytes.NewReader(payload), protocolVersion, wire.WitnessEncoding))
	require.Equal(t, &want, decodeFullHeaders(payload))

	for _, at := range []int{0, 1, len(payload) - 1} {
		spoilt := bytes.Clone(payload)
		spoilt[at]++
		require.Nil(t, decodeFullHeaders(spoilt), "byte %d", at)
	}
	require.Nil(t, decodeFullHeaders(payload[:len(payload)-1]))
}
