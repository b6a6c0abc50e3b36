package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"

	"github.com/syndtr/goleveldb/leveldb"

	"github.com/spvnode/spvnode/internal/atomicfile"
)

// The second copy is written whole again once it has doubled and grown by this much.
// Over time, a change then costs a few times its own size.
const compactionSlack = 64 << 10

// A secondCopy is the file beside the database that also holds the user data. It is
// written after the database, so a kill leaves it at most one generation behind.
type secondCopy struct {
	settings
	position backupPosition

	// behind is set while Windows keeps the file from being written, because another
	// program is reading it. The database has the changes, so that is no failure.
	behind bool
}

// resume reports whether the file is sound and holds the user data that h describes,
// and if so prepares to append to it. It does not hold the file in memory.
func (c *secondCopy) resume(h *head) (bool, error) {
	file, err := os.Open(c.path(secondCopyFile))
	if err != nil {
		return false, unlessDamage(err)
	}
	defer file.Close()
	sum := crc32.NewIEEE()
	size, err := io.Copy(sum, file)
	if err != nil {
		return false, unlessDamage(err)
	}
	tail := make([]byte, min(size, 4096))
	if _, err := file.ReadAt(tail, size-int64(len(tail))); err != nil {
		return false, unlessDamage(err)
	}
	if !endsInChecksum(tail, sum.Sum32()) {
		return false, nil
	}
	frames := bytes.TrimSuffix(tail[:len(tail)-crc32.Size], []byte{frameMark})
	payload, _ := decodeFrame(frames[bytes.LastIndexByte(frames, frameMark)+1:]) // a bad one has no head
	end := decoder{rest: payload}
	end.require(end.byte() == frameEnd)
	c.position = backupPosition{size: size, sum: sum.Sum32(), wholeSize: end.int64()}
	last, _ := decodeHead(end.rest, c.network) // a bad one matches no other
	return h.sameGeneration(&last), nil
}

// endsInChecksum reports whether a file with that tail and that CRC-32 ends in the
// CRC-32 of what comes before.
func endsInChecksum(tail []byte, sum uint32) bool {
	if len(tail) < crc32.Size {
		return false
	}
	trailer := tail[len(tail)-crc32.Size:]
	return crc32.Update(binary.BigEndian.Uint32(trailer), crc32.IEEETable, trailer) == sum
}

// read returns nil if the file is missing or nothing in it can be read.
func (c *secondCopy) read() (*backupContents, error) {
	file, err := os.Open(c.path(secondCopyFile))
	if err != nil {
		return nil, unlessDamage(err)
	}
	defer file.Close()
	contents, err := readBackupContents(file, c.network)
	if err := unlessDamage(err); err != nil {
		return nil, fmt.Errorf("%s: %w", secondCopyFile, err)
	}
	return contents, nil
}

// rewrite replaces the file with the user data in db, which h must describe.
func (c *secondCopy) rewrite(db *database, h *head) error {
	var written backupPosition
	err := atomicfile.Write(c.path(secondCopyFile), atomicfile.Private, func(file *os.File) (err error) {
		written, err = writeBackup(c.disk(file), db, h)
		return err
	})
	_, renaming := errors.AsType[*os.LinkError](err)
	c.behind = renaming && isAmong(err, c.system.renameBlocked)
	if c.behind {
		return nil
	}
	c.position = written
	return err
}

// Why nothing was appended.
var (
	errReplaced   = errors.New("the second copy is not as the store left it")
	errRewriteDue = errors.New("the second copy is to be written whole")
)

// append adds the user data among changes, after which h describes it.
func (c *secondCopy) append(changes *leveldb.Batch, h *head) error {
	file, err := c.system.openFile(c.path(secondCopyFile), os.O_RDWR|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	defer file.Close() // after a sync, that cannot lose anything
	if !c.isAsLeft(file) {
		return errReplaced
	}
	if c.behind || c.isOutgrownBy(changes) {
		return errRewriteDue
	}
	out := c.disk(file)
	w := appendingWriter(out, c.position)
	if err := changes.Replay(w); err != nil {
		return err
	}
	c.position, err = w.end(h)
	if err != nil {
		return err
	}
	return out.Sync()
}

func (c *secondCopy) isAsLeft(file *os.File) bool {
	tail := make([]byte, crc32.Size+1) // one more shows that it has grown
	count, _ := file.ReadAt(tail, c.position.size-crc32.Size)
	return count == crc32.Size && endsInChecksum(tail[:count], c.position.sum)
}

func (c *secondCopy) isOutgrownBy(changes *leveldb.Batch) bool {
	return c.position.size+int64(len(changes.Dump())) > 2*c.position.wholeSize+compactionSlack
}

// setAside moves the file to a name that is never written again, and returns that.
func (c *secondCopy) setAside() (string, error) {
	kept := c.nextKeptPath()
	return kept, atomicfile.Rename(c.path(secondCopyFile), kept)
}

// updateSecondCopy follows a write to the database. changes may be nil if the copy is behind.
func (s *Store) updateSecondCopy(changes *leveldb.Batch) error {
	c := &s.secondCopy
	err := c.append(changes, &s.head)
	switch {
	case isAmong(err, s.system.lockHeld):
		c.behind = true
		return nil
	case errors.Is(err, errReplaced):
		kept, err := c.setAside()
		if err != nil {
			return err
		}
		s.warn(fmt.Sprintf(reportSetAside, kept))
	case errors.Is(err, fs.ErrNotExist):
		s.warn(reportSecondCopy)
	case !errors.Is(err, errRewriteDue):
		return err
	}
	return c.rewrite(s.db, &s.head)
}
