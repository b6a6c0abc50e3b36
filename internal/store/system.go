package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"syscall"
)

// A system names the error numbers that mean something to the store. Those of
// Windows are its own, and Go maps few of them to the names of Unix.
type system struct {
	full, readOnly, unreadable []syscall.Errno
	lockHeld                   []syscall.Errno
	inUse                      []syscall.Errno // another program has the file open
}

var (
	unix = system{
		full: []syscall.Errno{syscall.ENOSPC, syscall.EDQUOT}, readOnly: []syscall.Errno{syscall.EROFS},
		unreadable: []syscall.Errno{syscall.EIO}, lockHeld: []syscall.Errno{syscall.EWOULDBLOCK},
	}
	windows = system{
		full:       []syscall.Errno{39, 112, 1295}, // HANDLE_DISK_FULL, DISK_FULL, DISK_QUOTA_EXCEEDED
		readOnly:   []syscall.Errno{19},            // WRITE_PROTECT
		unreadable: []syscall.Errno{23, 1392},      // CRC, FILE_CORRUPT
		lockHeld:   []syscall.Errno{32},            // SHARING_VIOLATION
		inUse:      []syscall.Errno{5, 32},         // ACCESS_DENIED too, from a rename
	}
)

func host() *system {
	if runtime.GOOS == "windows" {
		return &windows
	}
	return &unix
}

func isAmong(err error, numbers []syscall.Errno) bool {
	errno, ok := errors.AsType[syscall.Errno](err)
	return ok && slices.Contains(numbers, errno)
}

func (sys *system) withAdvice(err error) error {
	switch {
	case isAmong(err, sys.full):
		return fmt.Errorf("%w; free some disk space and start again", err)
	case errors.Is(err, os.ErrPermission), isAmong(err, sys.readOnly):
		return fmt.Errorf("%w; the folder must be writable, even to read from it: run as its owner, or use another folder", err)
	}
	return err
}

// isDamage tells bad contents from trouble that a rebuild would not cure, such
// as a full disk or a missing permission. goleveldb has many errors for damage,
// even "closed" when it stops a compaction, so all but the system's count.
func isDamage(err error) bool {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return slices.Contains(host().unreadable, errno) || errors.Is(errno, fs.ErrNotExist)
	}
	return err != nil && !errors.Is(err, ErrNewerFormat) && !errors.Is(err, ErrWrongNetwork)
}

// rename replaces to with from, both in dir, durably.
func rename(dir, from, to string) error {
	if err := os.Rename(from, to); err != nil || runtime.GOOS == "windows" {
		return err // Windows cannot sync a folder
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := f.Sync(); !errors.Is(err, syscall.EINVAL) { // nor can some file systems
		return err
	}
	return nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}
