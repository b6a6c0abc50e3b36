package spend

import (
	"encoding/base64"
	"encoding/hex"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/spend/psbtfile"
)

// vectors returns the tables of btcd's PSBT tests, which hold the vectors of
// BIP174 and BIP371, by the names of table and entry.
func vectors(t *testing.T) map[string]map[string][]byte {
	dir, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/btcsuite/btcd/psbt/v2").Output()
	require.NoError(t, err)
	source, err := os.ReadFile(filepath.Join(strings.TrimSpace(string(dir)), "psbt_test.go"))
	require.NoError(t, err)

	tables := make(map[string]map[string][]byte)
	entry := regexp.MustCompile(`(?m)^\t"?(\w+)"?: +"(.*)",$`)
	tablePattern := regexp.MustCompile(`(?ms)^var (\w+) = map\[\w+\]string\{$(.*?)^\}`)
	for _, table := range tablePattern.FindAllStringSubmatch(string(source), -1) {
		tables[table[1]] = make(map[string][]byte)
		for _, e := range entry.FindAllStringSubmatch(table[2], -1) {
			data, err := hex.DecodeString(e[2])
			if err != nil {
				data, _ = base64.StdEncoding.DecodeString(e[2]) // the tables also hold keys
			}
			tables[table[1]][e[1]] = data
		}
	}
	return tables
}

func TestBIP174AndBIP371(t *testing.T) {
	tables := vectors(t)
	f := emptyFixture(t)
	valid, invalid := 0, 0
	for _, table := range []string{"validPsbtHex", "validPsbtBase64"} {
		for name, file := range tables[table] {
			_, err := psbtfile.Read(t.Context(), file)
			require.NoError(t, err, "%s %s", table, name)
			valid++
		}
	}
	for _, table := range []string{"invalidPsbtHex", "invalidPsbtBase64"} {
		for name, file := range tables[table] {
			// One is a plain transaction, which is welcome here.
			if _, err := psbtfile.Read(t.Context(), file); psbtfile.IsPSBT(file) {
				require.Error(t, err, "%s %s", table, name)
				invalid++
			}
		}
	}
	require.Equal(t, [2]int{19, 31}, [2]int{valid, invalid})

	// BIP174's two signers, combiner, finaliser and extractor.
	signed, final := tables["signerPsbtData"], tables["finalizerPsbtData"]
	f.cannotFinish("lacks 1 signature", signed["signer1Result"])
	for _, files := range [][][]byte{{signed["signer1Result"], signed["signer2Result"]}, {final["finalize"]}, {final["result"]}} {
		tx, err := f.finish(files...)
		require.NoError(t, err)
		require.Equal(t, final["network"], serialised(t, tx))
	}

	// BIP371's key path and script path, unsigned and signed.
	taproot := tables["validPsbtBase64"]
	for name, complete := range map[string]bool{"1": false, "2": true, "4": false, "6": true} {
		require.Equal(t, complete, f.explain(taproot[name]).Complete, name)
	}
}
