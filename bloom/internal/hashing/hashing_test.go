package hashing

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestIntegersHashAsTheirBytesAndBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for i := range 2000 {
		key := random.Uint64() >> (i % 65)
		require.Equal(t, Key(binary.LittleEndian.AppendUint64(nil, key)), Uint64(key))
		require.Equal(t, key, Uint64Of(Uint64(key)))
	}
}

func TestShortKeysHashAsInTheLibrary(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	for i := range 1000 {
		key := make([]byte, LeastShort+i%(MostShort+1-LeastShort))
		_, _ = source.Read(key)
		require.True(t, IsShort(key))
		require.Equal(t, Key(key), Finish(Head(key)+Tail(key)))
	}
}
