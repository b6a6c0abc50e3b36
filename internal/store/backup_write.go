package store

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"slices"
)

// A backup, like the second copy, is backupMagic and the head as a field, then frames,
// and ends in a CRC-32 of all before it. Every format keeps that outline, so that a
// newer backup is never mistaken for a damaged one.
//
// The frames are a start, the entries, and an end. Each later commit appends its
// changes, another end and another CRC-32.
const backupMagic = "spvnode backup\n"

// The first byte of a frame's payload.
const (
	frameStart  = 'S' // the head
	framePut    = 'P' // a key as a field, and its value
	frameDelete = 'D' // a key
	frameEnd    = 'E' // the file's size when it was last written whole, and the head
)

// A backupPosition is what it takes to append to a file.
type backupPosition struct {
	size      int64
	sum       uint32 // the CRC-32 of all of it
	wholeSize int64  // about the size at which it was last written whole
}

// A backupWriter writes a backup, or the next part of one. Only end reports failures.
type backupWriter struct {
	backupPosition
	out     *bufio.Writer
	payload []byte
}

func appendingWriter(w io.Writer, at backupPosition) *backupWriter {
	return &backupWriter{backupPosition: at, out: bufio.NewWriterSize(w, 64<<10)}
}

// startBackup begins a file of the user data that h describes.
func startBackup(out io.Writer, h *head) *backupWriter {
	w := appendingWriter(out, backupPosition{})
	w.write(appendField([]byte(backupMagic), h.encode()))
	w.writeFrame(append([]byte{frameStart}, h.encode()...))
	return w
}

func (w *backupWriter) write(data []byte) {
	w.size += int64(len(data))
	w.sum = crc32.Update(w.sum, crc32.IEEETable, data)
	_, _ = w.out.Write(data) // Flush reports failures
}

func (w *backupWriter) writeFrame(payload []byte) {
	w.write(appendFrame(w.out.AvailableBuffer(), payload))
}

// Put and Delete implement leveldb.BatchReplay, and pass over all but user data.
func (w *backupWriter) Put(key, value []byte) {
	if !isUserKind(key[0]) {
		return
	}
	w.payload = append(w.payload[:0], framePut)
	w.payload = appendField(w.payload, key)
	w.payload = append(w.payload, value...)
	w.writeFrame(w.payload)
}

func (w *backupWriter) Delete(key []byte) {
	if isUserKind(key[0]) {
		w.writeFrame(append([]byte{frameDelete}, key...))
	}
}

// end leaves the file a whole backup of what h describes.
func (w *backupWriter) end(h *head) (backupPosition, error) {
	if w.wholeSize == 0 {
		w.wholeSize = w.size
	}
	payload := appendNumbers([]byte{frameEnd}, uint64(w.wholeSize))
	w.writeFrame(append(payload, h.encode()...))
	w.write(binary.BigEndian.AppendUint32(nil, w.sum))
	return w.backupPosition, w.out.Flush()
}

// writeBackup writes the user data in a database or a snapshot, which h must describe.
func writeBackup(out io.Writer, from iterable, h *head) (backupPosition, error) {
	w := startBackup(out, h)
	var copied digests
	copyEntry := func(key, value []byte) error {
		copied.add(string(key), value)
		w.Put(key, value)
		return nil
	}
	// The watches come first, since a file that is cut short is of little use without them.
	watchKeys := kinds(kindWatch, kindWatch)
	otherKeys := keyRange{start: userKeys.start, limit: watchKeys.start}
	for _, keys := range []keyRange{watchKeys, otherKeys} {
		if err := each(from, keys, copyEntry); err != nil {
			return backupPosition{}, err
		}
	}
	if !copied.sameUserData(h.digests) {
		return backupPosition{}, fmt.Errorf("%w: the watches and labels do not match their digest", ErrDamaged)
	}
	return w.end(h)
}

// writeBackup writes the user data among e.
func (e entries) writeBackup(out io.Writer, h *head) error {
	w := startBackup(out, h)
	for _, key := range slices.Sorted(maps.Keys(e)) {
		w.Put([]byte(key), e[key])
	}
	_, err := w.end(h)
	return err
}
