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
	full          []syscall.Errno
	readOnly      []syscall.Errno
	unreadable    []syscall.Errno
	lockHeld      []syscall.Errno // another program keeps the file from being opened
	renameBlocked []syscall.Errno // or from being replaced

	openFile func(name string, flag int, mode fs.FileMode) (*os.File, error)
}

var (
	unix = system{
		full:       []syscall.Errno{syscall.ENOSPC, syscall.EDQUOT},
		readOnly:   []syscall.Errno{syscall.EROFS},
		unreadable: []syscall.Errno{syscall.EIO},
		lockHeld:   []syscall.Errno{syscall.EWOULDBLOCK},
		openFile:   os.OpenFile,
	}
	windows = system{
		full:          []syscall.Errno{39, 112, 1295}, // HANDLE_DISK_FULL, DISK_FULL, DISK_QUOTA_EXCEEDED
		readOnly:      []syscall.Errno{19},            // WRITE_PROTECT
		unreadable:    []syscall.Errno{23, 1392},      // CRC, FILE_CORRUPT
		lockHeld:      []syscall.Errno{32},            // SHARING_VIOLATION
		renameBlocked: []syscall.Errno{5, 32},         // ACCESS_DENIED too
		openFile:      os.OpenFile,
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
		return fmt.Errorf("%w; the folder must be writable, even to read from it: "+
			"run as its owner, or use another folder", err)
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

// unlessDamage returns err if a rebuild would not cure it, and else nil.
func unlessDamage(err error) error {
	if isDamage(err) {
		return nil
	}
	return err
}
