package ur

import (
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/testkit/clients"
)

func randomFile(size int) []byte {
	file := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(file) // it never fails
	return file
}

func frames(e *Encoder, from, to int) (texts []string) {
	for number := from; number <= to; number++ {
		texts = append(texts, e.Frame(uint32(number)))
	}
	return texts
}

func readPSBT(t *testing.T, texts []string) []byte {
	t.Helper()
	var d Decoder
	for _, text := range texts {
		require.NoError(t, d.Add(text))
	}
	require.NoError(t, d.Finish())
	file, err := d.Messages[0].PSBT()
	require.NoError(t, err)
	return file
}

func TestAPSBTComesBackFromItsFrames(t *testing.T) {
	for _, size := range []int{1, 98, 99, 1000, 70_000} {
		file := randomFile(size)
		e, err := EncodePSBT(file, 100)
		require.NoError(t, err)
		require.Equal(t, file, readPSBT(t, frames(e, 1, e.Count())), size)
		require.Equal(t, file, readPSBT(t, frames(e, 3, 2*e.Count()+20)), "a reader that starts late, %d", size)
	}
	_, err := EncodePSBT(randomFile(100*maxFragments), 100)
	require.ErrorContains(t, err, "too large")
	_, err = Message{Type: "crypto-output", CBOR: []byte{0x40}}.PSBT()
	require.ErrorContains(t, err, "not a transaction")
}

func TestAnotherLibraryReadsAndWritesTheSameFrames(t *testing.T) {
	bcur := func(input string, args ...string) string {
		cmd := clients.Node(t, "testdata/bcur.js", args...)
		cmd.Stdin = strings.NewReader(input)
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s", out)
		return strings.TrimSpace(string(out))
	}
	for _, size := range []int{60, 1500} {
		file := randomFile(size)
		e, err := EncodePSBT(file, 100)
		require.NoError(t, err)
		last := 6 * e.Count()

		theirs := strings.Fields(bcur(hex.EncodeToString(file), "encode", "100", fmt.Sprint(last)))
		require.Equal(t, strings.ToUpper(strings.Join(theirs, " ")), strings.Join(frames(e, 1, last), " "))
		require.Equal(t, file, readPSBT(t, theirs[e.Count():]))

		mixedOnly := strings.Join(frames(e, e.Count()+1, last), "\n")
		require.Equal(t, "crypto-psbt "+hex.EncodeToString(file), bcur(mixedOnly, "decode"))
	}
}
