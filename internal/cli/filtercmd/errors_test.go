package filtercmd

import (
	"io"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/spvnode/spvnode/internal/atomicfile"
)

func TestErrorsLeaveFilesAlone(t *testing.T) {
	t.Chdir(t.TempDir())
	put(t, "keys", lines("k%d", 12_020))
	succeed(t, "", "build --kind golomb --out f keys")
	before := get(t, "f") + get(t, "keys")
	for line, message := range map[string]string{
		"plan":                                        "needs --items",
		"plan --items 5 --fp 0":                       "not a rate",
		"plan --items 5 --fp NaN":                     "not a rate",
		"plan --items 5 --size big":                   "unknown",
		"build --fp 1 --out f keys":                   "not a rate",
		"build keys":                                  "needs --out",
		"build --out f":                               "usage:",
		"build --out . keys":                          "is a folder",
		"build --out ./keys keys":                     "overwrite the keys",
		"build --out - --json keys":                   "both want",
		"build --kind ribbon --out f keys":            "unknown",
		"build --tweak 1 --out f keys":                "only for --kind bip37",
		"build --kind cascade --out f keys":           "needs --except",
		"query - -":                                   "only one input",
		"merge --fp 2 --out f f f":                    "not a rate",
		"add f":                                       "usage:",
		"add - keys":                                  "give --out",
		"add keys keys":                               "overwrite the keys",
		"add 01ff010000000000000000 keys":             "give --out",
		"plan --items 5 --need speed":                 "unknown",
		"plan --items 5 --need delete,grow":           "no kind that grows",
		"plan --items 5 --need add,fixed":             "takes no more keys",
		"plan --items 5 --max-size 1MB":               "only for --need",
		"build --need add --kind cuckoo --out f keys": "leave out --kind",
		"merge --out f f":                             "usage:",
	} {
		fail(t, "", line, 2, message)
	}
	for line, message := range map[string]string{
		"build --kind bip37 --fp 0.00001 --out f keys":               "36,000 bytes hold 12019 keys",
		"build --kind bip37 --fp 0.00001 --items 12019 --out f keys": "36,000 bytes hold 12019 keys",
		"build --items 100 --out f keys":                             "raise --items",
		"build --kind cuckoo --items 100 --out f keys":               "raise --items",
		"build --kind bloomier --out f keys":                         "line 1: \"k0\" is not a key, a tab",
		"build --kind bloomier --out f -":                            "line 2: \"a\" already has the value 1",
		"build --kind multiset --sets 2 --out f -":                   "line 2: there is no set 2",
		"build --kind cascade --except keys --out f keys":            "both a member and an exception",
		"build --hex --out f keys":                                   "hex digits",
		"build --out f missing":                                      "missing",
		"build --out f .":                                            "is a folder",
		"build --out missing/f keys":                                 "folder that exists",
		"add f keys":                                                 "holds a fixed set",
		"add missing keys":                                           "missing",
		"remove f keys":                                              "cannot remove keys",
		"plan --items 1e6 --need add --max-size 1kB":                 "no kind fits",
		"query --values f keys":                                      "holds no values",
		"merge --out f f f":                                          "cannot be merged",
		"fold --out f f":                                             "cannot be folded",
	} {
		fail(t, "a\t1\na\t2\n", line, 1, message)
	}
	require.Error(t, atomicfile.WriteOutput("f", 0o666, func(io.Writer) error { return io.ErrShortWrite }))
	require.Equal(t, before, get(t, "f")+get(t, "keys"))
	left, err := filepath.Glob("*")
	require.NoError(t, err)
	require.Equal(t, []string{"f", "keys"}, left)
}
