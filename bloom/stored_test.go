package bloom

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Files in testdata are never rewritten: they prove that old files still open,
// and that every processor and build puts keys in the same places.

var addFiles = flag.String("add-files", "", "write the filters that no stored file equals to this folder of testdata")

func storedKeys() [][]byte {
	keys := make([][]byte, 100)
	for i := range keys {
		keys[i] = fmt.Appendf(nil, "key %d%*s", i, i*i%300, "")
	}
	return keys
}

// samples are named by their kind, and then by what sets them apart.
func samples() map[string]Filter {
	all := map[string]Filter{
		"blocked-two-lines": must(builders["blocked"](400, 1e-6, storedKeys())),
		"classic-mixed":     must(builders["classic"](100, 1e-9, storedKeys())),
	}
	for name, build := range builders {
		if name != "concurrent" {
			all[name] = must(build(400, 0.001, storedKeys()))
		}
	}
	return all
}

func TestEveryFilterIsWrittenAsAStoredOne(t *testing.T) {
	forLevels(t, func(t *testing.T) {
		for name, f := range samples() {
			for encoding, write := range writers {
				file := name + "." + encoding + ".bloom"
				data := written(t, f, write)
				stored := slices.ContainsFunc(must(filepath.Glob(filepath.Join("testdata", "v*", file))), func(path string) bool {
					return bytes.Equal(must(os.ReadFile(path)), data)
				})
				if !stored && *addFiles != "" {
					folder := filepath.Join("testdata", *addFiles)
					require.NoError(t,
						errors.Join(os.MkdirAll(folder, 0o755), os.WriteFile(filepath.Join(folder, file), data, 0o644)))
					continue
				}
				require.True(t, stored, file)
			}
		}
	})
}

func TestStoredFilesStillOpen(t *testing.T) {
	paths := must(filepath.Glob(filepath.Join("testdata", "v*", "*.bloom")))
	require.Greater(t, len(paths), 26)
	for _, path := range paths {
		name := strings.Split(filepath.Base(path), ".")
		data := must(os.ReadFile(path))
		f := must(Read(bytes.NewReader(data)))
		require.Equal(t, strings.Split(name[0], "-")[0], f.Stats().Kind)
		requireHolds(t, f, storedKeys())
		require.Less(t, countFound(f, numberedKeys(1, 1000)), 10)
		require.Equal(t, data, written(t, f, writers[name[1]]), path)
	}
}

func TestFirstVersionsFilesMergeWithNewFilters(t *testing.T) {
	forKinds(t, mergingKinds, func(t *testing.T, name string, build builder) {
		stored := must(Read(bytes.NewReader(must(os.ReadFile(filepath.Join("testdata", "v1", name+".raw.bloom"))))))
		require.NoError(t, Union(stored, must(build(400, 0.001, numberedKeys(1, 100)))))
		requireHolds(t, stored, append(storedKeys(), numberedKeys(1, 100)...))
	})
}
