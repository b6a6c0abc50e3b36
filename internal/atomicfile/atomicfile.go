// Package atomicfile replaces files so that a crash or a power cut leaves either
// the old contents or all of the new.
package atomicfile

import (
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
)

// Private is the mode of a file that only its owner can read.
const Private fs.FileMode = 0o600

// Write has fill write a temporary file of that mode, less the umask, and then
// puts it in place of path. What was there lends it no permissions, and a
// symbolic link is replaced and not followed.
func Write(path string, mode fs.FileMode, fill func(*os.File) error) error {
	name := filepath.Join(filepath.Dir(path), temporaryPrefix(path)+rand.Text())
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	defer os.Remove(name)
	err = fill(file)
	if err == nil {
		err = file.Sync()
	}
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	return Rename(name, path)
}

// WritePrivate is [Write] for data that only the owner may read.
func WritePrivate(path string, data []byte) error {
	return Write(path, Private, func(file *os.File) error {
		_, err := file.Write(data)
		return err
	})
}

// WriteOutput is [Write] for a path that the user named. It follows a symbolic link,
// keeps the mode of a file that is there, and writes straight to a device or a pipe.
func WriteOutput(path string, mode fs.FileMode, fill func(io.Writer) error) error {
	existing, err := os.Stat(path)
	if err != nil {
		return Write(path, mode, func(file *os.File) error { return fill(file) })
	}
	if !existing.Mode().IsRegular() {
		device, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(fill(device), device.Close())
	}
	target, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	mode = existing.Mode().Perm()
	return Write(target, mode, func(file *os.File) error {
		_ = file.Chmod(mode) // undoes the umask, on a file system that has modes
		return fill(file)
	})
}

// Rename is [os.Rename] within one folder, and waits for the disk.
func Rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	if runtime.GOOS == "windows" {
		return nil // it cannot sync a folder
	}
	folder, err := os.Open(filepath.Dir(to))
	if errors.Is(err, fs.ErrPermission) {
		return nil // nor can one who may write to it but not list it
	}
	if err != nil {
		return err
	}
	defer folder.Close()
	err = folder.Sync()
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil // nor can some file systems
	}
	return err
}

// RemoveLeftovers removes what killed processes left of their writes to path. No
// other write to path may be under way.
func RemoveLeftovers(path string) error {
	dir := filepath.Dir(path)
	files, err := os.ReadDir(dir)
	for _, file := range files {
		if strings.HasPrefix(file.Name(), temporaryPrefix(path)) {
			err = errors.Join(err, os.Remove(filepath.Join(dir, file.Name())))
		}
	}
	return err
}

// temporaryPrefix is short enough for any file system, however long path's name is.
func temporaryPrefix(path string) string {
	name := []rune(filepath.Base(path))
	return "." + string(name[:min(len(name), 32)]) + ".new-"
}
