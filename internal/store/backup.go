package store

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
)

// The backup is the second copy of what the user gave: backupMagic, the head as
// a field, each entry as two fields, and a CRC-32 of all that. Every format
// keeps this frame, so that a newer backup is never mistaken for a damaged one.
const backupMagic = "spvnode backup\n"

var errBadBackup = fmt.Errorf("%w: the backup fails its checksum", ErrDamaged)

// renewBackup brings the backup up to date. Windows refuses to replace a file
// that is being copied or scanned. The database has the change, so that is no
// failure: it is tried again by a later commit, by Close and by the next Open.
func (s *Store) renewBackup() error {
	err := s.writeBackup(s.db, s.head)
	_, renaming := errors.AsType[*os.LinkError](err)
	if s.backupDue = renaming && isAmong(err, s.system.inUse); s.backupDue {
		return nil
	}
	return err
}

// retryBackup puts in place the backup that renewBackup had to leave beside it.
func (s *Store) retryBackup() {
	s.backupDue = s.replace(s.dir, s.path(backupFile+newSuffix), s.path(backupFile)) != nil
}

// writeBackup replaces the backup with what db holds, which h must describe.
func (s *Store) writeBackup(db *database, h head) error {
	temporary := s.path(backupFile + newSuffix)
	f, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	w := s.disk(f)
	if err = copyUserEntries(w, db, h); err == nil {
		err = w.Sync()
	}
	if err = errors.Join(err, w.Close()); err != nil {
		return errors.Join(err, os.Remove(temporary))
	}
	return s.replace(s.dir, temporary, s.path(backupFile))
}

func copyUserEntries(w io.Writer, db *database, h head) error {
	sum := crc32.NewIEEE()
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), 64<<10)
	_, _ = out.Write(appendField([]byte(backupMagic), h.encode())) // Flush reports failures

	var copied digests
	err := db.each(string(kindLabel), string(kindWatch+1), func(key, value []byte) error {
		copied.add(string(key), value)
		_, err := out.Write(appendField(appendField(out.AvailableBuffer(), key), value))
		return err
	})
	if err := cmp.Or(err, out.Flush()); err != nil {
		return err
	}
	if copied.user != h.user {
		return fmt.Errorf("%w: the watches and labels do not match their digest", ErrDamaged)
	}
	_, err = w.Write(sum.Sum(nil))
	return err
}

// readBackupHead checks the whole backup without holding it in memory.
func (s *Store) readBackupHead() (head, error) {
	f, err := os.Open(s.path(backupFile))
	if err != nil {
		return head{}, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return head{}, err
	}
	sum := crc32.NewIEEE()
	body := io.TeeReader(io.LimitReader(f, info.Size()-crc32.Size), sum)
	start, err := io.ReadAll(io.LimitReader(body, 4096))
	if err != nil {
		return head{}, err
	}
	if _, err := io.Copy(io.Discard, body); err != nil {
		return head{}, err
	}
	trailer, err := io.ReadAll(f)
	if err != nil {
		return head{}, err
	}
	rest, ok := bytes.CutPrefix(start, []byte(backupMagic))
	if !ok || !bytes.Equal(trailer, sum.Sum(nil)) {
		return head{}, errBadBackup
	}
	return decodeHead((&decoder{rest: rest}).field(), s.network)
}

// decodeBackup returns the entries of a backup, its head among them.
func decodeBackup(data []byte) (entries, error) {
	end := len(data) - crc32.Size
	if end < len(backupMagic) || crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return nil, errBadBackup
	}
	d := decoder{rest: data[len(backupMagic):end]}
	found := entries{headKey: d.field()}
	for len(d.rest) > 0 {
		key, value := d.string(), d.field()
		d.require(key != "" && userKind(key[0]))
		found[key] = value
	}
	return found, d.finish("the backup")
}
