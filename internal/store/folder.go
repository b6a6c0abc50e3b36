package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/syndtr/goleveldb/leveldb/storage"
)

// What a store's folder holds.
const (
	databaseDir    = "ledger"
	newDatabaseDir = "ledger.new" // being written by a repair
	oldDatabaseDir = "ledger.old" // being replaced by that
	filtersDir     = "filters"
	lockDir        = "lock"
	secondCopyFile = "watches.backup"
	repairFile     = "needs-repair" // left when damage shows after Open
)

func (c settings) path(name string) string { return filepath.Join(c.dir, name) }

// lockFolder makes sure that the folder is a store's, and locks it.
func (c settings) lockFolder() (io.Closer, error) {
	if err := os.MkdirAll(c.dir, 0o700); err != nil {
		return nil, err
	}
	if err := c.refuseForeignFolder(); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(c.path(lockDir), 0o700); err != nil {
		return nil, err
	}
	// An empty LevelDB folder is a portable lock, and one that stays held
	// while a repair replaces the database.
	lock, err := storage.OpenFile(c.path(lockDir), false)
	if isAmong(err, c.system.lockHeld) {
		return nil, fmt.Errorf("%w: stop that one, or use another folder", ErrLocked)
	}
	return lock, err
}

// refuseForeignFolder passes a folder that is a store, or that holds only what
// may be put there ahead of one.
func (c settings) refuseForeignFolder() error {
	files, err := os.ReadDir(c.dir)
	if err != nil {
		return err
	}
	foreign := ""
	for _, file := range files {
		if c.marksStore(file) {
			return nil
		}
		if !mayPrecedeStore(file.Name()) {
			foreign = file.Name()
		}
	}
	if foreign != "" {
		return fmt.Errorf("%w (%q): choose an empty or new folder", ErrNotStore, foreign)
	}
	return nil
}

func (c settings) marksStore(file fs.DirEntry) bool {
	switch file.Name() {
	case secondCopyFile:
		return true
	case lockDir, newDatabaseDir:
		return file.IsDir()
	case databaseDir:
		return file.IsDir() && exists(filepath.Join(c.path(databaseDir), "CURRENT"))
	}
	return false
}

// mayPrecedeStore passes hidden files, settings and logs.
func mayPrecedeStore(name string) bool {
	extension := filepath.Ext(name)
	return strings.HasPrefix(name, ".") || name == "lost+found" || extension == ".toml" || extension == ".log"
}

// nextKeptPath returns an unused name for user data that the store does not take.
func (c settings) nextKeptPath() string {
	for number := 1; ; number++ {
		path := c.path(fmt.Sprintf("kept-%d.backup", number))
		if _, err := os.Lstat(path); err != nil {
			return path
		}
	}
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

func hasContents(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Size() > 0
}
