package atomicfile

import (
	"io"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
)

func contents(t *testing.T, dir string) map[string]string {
	files, err := os.ReadDir(dir)
	require.NoError(t, err)
	found := make(map[string]string)
	for _, file := range files {
		data, err := os.ReadFile(filepath.Join(dir, file.Name()))
		require.NoError(t, err)
		found[file.Name()] = string(data)
	}
	return found
}

func TestFailedWriteLeavesTheOldFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	require.NoError(t, WritePrivate(path, []byte("old")))
	err := Write(path, Private, func(file *os.File) error {
		_, _ = file.WriteString("half")
		return io.ErrShortWrite
	})
	require.ErrorIs(t, err, io.ErrShortWrite)
	require.Equal(t, map[string]string{"file": "old"}, contents(t, dir))

	require.NoError(t, os.WriteFile(filepath.Join(dir, temporaryPrefix(path)+"X"), nil, Private))
	require.NoError(t, RemoveLeftovers(path))
	require.Equal(t, map[string]string{"file": "old"}, contents(t, dir))
}

func TestOnlyOutputFollowsALink(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("links need a privilege on Windows")
	}
	dir := t.TempDir()
	link := filepath.Join(dir, "link")
	require.NoError(t, WritePrivate(filepath.Join(dir, "target"), nil))
	require.NoError(t, os.Symlink("target", link))
	require.NoError(t, WriteOutput(link, Private, func(w io.Writer) error {
		_, err := io.WriteString(w, "output")
		return err
	}))
	require.NoError(t, WritePrivate(link, []byte("secret")))
	require.Equal(t, map[string]string{"link": "secret", "target": "output"}, contents(t, dir))
}
