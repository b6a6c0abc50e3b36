package store

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"strings"
)

// ErrNotBackup is the error for a file of which nothing can be read as a backup.
var ErrNotBackup = errors.New("this is not a backup that spvnode made, or nothing is left of it")

var errDamagedOldBackup = fmt.Errorf("%w: this backup of spvnode 0.2.0 or earlier is damaged, and has "+
	"one checksum for all of it; use another copy", ErrNotBackup)

const (
	backupBuffer = 64 << 10

	// maxLeadingDamage is how far a file is searched for its first sound frame.
	maxLeadingDamage = 1 << 20

	// maxUnframedSize is how far a file without frames is searched for its checksum.
	maxUnframedSize = 1 << 30
)

// backupContents is what was read from a backup or a second copy.
type backupContents struct {
	head    head // the latest in it
	entries entries

	// damaged counts the stretches that could not be read, and an end that is missing.
	damaged int
}

// readBackupContents reads a backup of any format. Errors of r are returned as they are.
func readBackupContents(r io.Reader, network string) (*backupContents, error) {
	summed := &summingReader{reader: r}
	buffered := bufio.NewReaderSize(summed, backupBuffer)
	start, err := buffered.Peek(4096)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	h, headErr := decodeHead(headAfterMagic(start), network)
	if headErr == nil && h.version < 3 {
		return readOldBackup(buffered, h)
	}
	contents, err := readFrames(buffered, summed, network)
	if !errors.Is(err, ErrNotBackup) || headErr == nil || isDamage(headErr) {
		return contents, err
	}
	// It has no frames, and claims to be of another network or format. Only the
	// checksum at the end shows whether that claim is damage.
	if _, err := io.Copy(io.Discard, io.LimitReader(buffered, maxUnframedSize)); err != nil {
		return nil, err
	}
	if endsInChecksum(summed.tail, summed.sum) {
		return nil, headErr
	}
	return nil, ErrNotBackup
}

func headAfterMagic(start []byte) []byte {
	rest, hasMagic := bytes.CutPrefix(start, []byte(backupMagic))
	if !hasMagic {
		return nil
	}
	d := decoder{rest: rest}
	return d.field()
}

// A summingReader keeps the size, the CRC-32 and the end of what it has read.
type summingReader struct {
	reader io.Reader
	count  int64
	sum    uint32
	tail   []byte
}

func (r *summingReader) Read(p []byte) (int, error) {
	n, err := r.reader.Read(p)
	r.count += int64(n)
	r.sum = crc32.Update(r.sum, crc32.IEEETable, p[:n])
	r.tail = lastBytes(append(r.tail, lastBytes(p[:n], crc32.Size)...), crc32.Size)
	return n, err
}

func lastBytes(data []byte, count int) []byte { return data[max(len(data)-count, 0):] }

// readFrames applies every sound frame in order, also those after the last end.
func readFrames(r *bufio.Reader, read *summingReader, network string) (*backupContents, error) {
	c := &backupContents{entries: make(entries)}
	var previous byte // the type of the last sound frame
	inDamage := false
	for {
		payload, err := readFrame(r)
		if err == nil {
			err = c.apply(payload, network)
		}
		if errors.Is(err, io.EOF) {
			break
		}
		if errors.Is(err, errBadFrame) {
			if previous == 0 && read.count > maxLeadingDamage {
				return nil, ErrNotBackup
			}
			inDamage = true
			continue
		}
		if err != nil {
			return nil, err
		}
		previous = payload[0]
		if inDamage && previous != frameStart { // the magic and the first head are no frame
			c.damaged++
		}
		inDamage = false
		if previous == frameEnd {
			if _, err := r.Discard(crc32.Size); err != nil && !errors.Is(err, io.EOF) {
				return nil, err
			}
		}
	}
	if c.head.version == 0 {
		return nil, ErrNotBackup
	}
	if inDamage || previous != frameEnd {
		c.damaged++
	}
	return c, nil
}

// apply returns errBadFrame for a payload that no store can have written.
func (c *backupContents) apply(payload []byte, network string) error {
	d := decoder{rest: payload}
	switch d.byte() {
	case frameStart:
		return c.takeHead(d.rest, network)
	case frameEnd:
		d.uint64()
		return c.takeHead(d.rest, network)
	case frameDelete:
		delete(c.entries, string(d.rest))
		return nil
	case framePut:
		key := d.string()
		if isUserEntry(key, d.rest) {
			c.entries[key] = d.rest
			return nil
		}
	}
	return errBadFrame
}

func (c *backupContents) takeHead(value []byte, network string) error {
	h, err := decodeHead(value, network)
	if errors.Is(err, ErrDamaged) {
		return errBadFrame
	}
	c.head = h
	return err
}

// isUserEntry reports whether value is user data that belongs under key.
func isUserEntry(key string, value []byte) bool {
	if key == "" {
		return false
	}
	switch key[0] {
	case kindWatch:
		w, err := decodeWatch(value)
		return err == nil && key == watchKey(&w.Watch)
	case kindLabel:
		l, err := decodeLabel(value)
		return err == nil && key == labelKey(&l)
	case kindLocal:
		r, err := decodeRecord(value)
		return err == nil && key == recordKey(r)
	case kindUserItem:
		return strings.Contains(key, "/")
	}
	return false
}

// readOldBackup reads formats 1 and 2, in which each entry is two fields.
func readOldBackup(r *bufio.Reader, h head) (*backupContents, error) {
	fields := oldBackupReader{Reader: r}
	if _, err := fields.take(uint64(len(backupMagic))); err != nil {
		return nil, err
	}
	if _, err := fields.field(); err != nil { // the head
		return nil, err
	}
	c := &backupContents{head: h, entries: make(entries)}
	for {
		rest, err := r.Peek(crc32.Size + 1)
		if errors.Is(err, io.EOF) {
			if !bytes.Equal(rest, binary.BigEndian.AppendUint32(nil, fields.sum)) {
				return nil, errDamagedOldBackup
			}
			return c, nil
		}
		if err != nil {
			return nil, err
		}
		key, err := fields.field()
		if err != nil {
			return nil, err
		}
		value, err := fields.field()
		if err != nil {
			return nil, err
		}
		if !isUserEntry(string(key), value) {
			return nil, errDamagedOldBackup
		}
		c.entries[string(key)] = value
	}
}

// An oldBackupReader keeps the CRC-32 of what it has taken.
type oldBackupReader struct {
	*bufio.Reader
	sum uint32
}

func (r *oldBackupReader) field() ([]byte, error) {
	start, err := r.Peek(binary.MaxVarintLen64)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	length, lengthBytes := binary.Uvarint(start)
	if lengthBytes <= 0 || length > maxPayload {
		return nil, errDamagedOldBackup
	}
	field, err := r.take(uint64(lengthBytes) + length)
	if err != nil {
		return nil, err
	}
	return field[lengthBytes:], nil
}

// take makes room only for bytes that have come.
func (r *oldBackupReader) take(size uint64) ([]byte, error) {
	var data []byte
	for left := int(size); left > 0; left = int(size) - len(data) {
		piece, err := r.Peek(min(left, backupBuffer))
		if errors.Is(err, io.EOF) {
			return nil, errDamagedOldBackup
		}
		if err != nil {
			return nil, err
		}
		data = append(data, piece...)
		_, _ = r.Discard(len(piece)) // it is in the buffer
	}
	r.sum = crc32.Update(r.sum, crc32.IEEETable, data)
	return data, nil
}
