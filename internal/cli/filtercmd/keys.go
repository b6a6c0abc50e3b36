package filtercmd

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/urfave/cli/v2"
	"github.com/zeebo/xxh3"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	maxLineBytes  = 1 << 20
	byteOrderMark = "\ufeff"
)

// entry is one line of a key file. Its slices are valid until the next line.
type entry struct {
	line  []byte // as UTF-8, without its ending
	key   []byte
	value uint64
}

// keyFile reads one key a line.
type keyFile struct {
	*input
	hex      bool
	valued   bool // each line ends in a tab and a number
	distinct bool // skip repeated keys
	terminal io.Writer
	// beforeRead, if set, runs whenever the next line may be long in coming.
	beforeRead func() error

	notUTF8, padded int // the first line that is so
	decoded         []byte
}

func openKeys(c *cli.Context, path string) (*keyFile, error) {
	in, err := openInput(c, path)
	if err != nil {
		return nil, err
	}
	return &keyFile{input: in, hex: c.Bool("hex"), terminal: progressTerminal(c)}, nil
}

func (f *keyFile) Read(p []byte) (int, error) {
	if f.beforeRead != nil {
		if err := f.beforeRead(); err != nil {
			return 0, err
		}
	}
	return f.input.Read(p)
}

// each visits the keys from the start, and returns how many there were.
func (f *keyFile) each(label string, visit func(entry) error) (count int, err error) {
	if f.file != nil {
		if _, err := f.file.Seek(0, io.SeekStart); err != nil {
			return 0, err
		}
	}
	meter := &progress{terminal: f.terminal, label: label, size: f.size}
	defer meter.finish()
	text, err := decodeText(io.TeeReader(f, meter))
	if err != nil {
		return 0, err
	}
	source := &errorKeeper{reader: text}
	lines := bufio.NewScanner(source)
	lines.Buffer(make([]byte, 64<<10), maxLineBytes+len("\r\n"))
	lines.Split(splitLines)
	seen := map[xxh3.Uint128]struct{}{}
	number := 1
	// After a failed read the scanner hands over what it has, which is half a line.
	for ; lines.Scan() && source.err == nil; number++ {
		// Files that were joined have a mark at the start of each part.
		line := bytes.TrimPrefix(lines.Bytes(), []byte(byteOrderMark))
		if len(line) == 0 {
			continue
		}
		e, err := f.parse(line, number)
		if err == nil && f.distinct {
			hash := xxh3.Hash128(e.key)
			if _, repeated := seen[hash]; repeated {
				continue
			}
			seen[hash] = struct{}{}
		}
		if err == nil {
			err = visit(e)
		}
		if err != nil {
			return count, fmt.Errorf("%s, line %d: %w", f.name, number, err)
		}
		count++
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return count, fmt.Errorf("%s, line %d: longer than 1 MiB; put one key on each line", f.name, number)
	}
	return count, lines.Err()
}

func (f *keyFile) parse(line []byte, number int) (e entry, err error) {
	if bytes.IndexByte(line, 0) >= 0 {
		return e, errors.New("a zero byte, as in a binary file or UTF-16 without a byte-order mark; " +
			"save the file as UTF-8, or give binary keys with --hex")
	}
	if f.notUTF8 == 0 && !utf8.Valid(line) {
		f.notUTF8 = number
	}
	e.line = line
	e.key = line
	if f.valued {
		tab := bytes.LastIndexByte(line, '\t')
		e.value, err = strconv.ParseUint(string(bytes.TrimSpace(line[tab+1:])), 10, 64)
		if tab < 0 || err != nil {
			return e, fmt.Errorf("%.80q is not a key, a tab and a whole number", line)
		}
		e.key = line[:tab]
	}
	if f.padded == 0 && len(bytes.TrimSpace(e.key)) < len(e.key) {
		f.padded = number
	}
	if f.hex {
		if f.decoded, err = hex.AppendDecode(f.decoded[:0], bytes.TrimSpace(e.key)); err != nil {
			return e, fmt.Errorf("%.80q is not an even number of hex digits; correct it, or leave out --hex", e.key)
		}
		e.key = f.decoded
	}
	return e, nil
}

// all returns a copy of every key.
func (f *keyFile) all() (keys [][]byte, err error) {
	_, err = f.each("reading", func(e entry) error {
		keys = append(keys, bytes.Clone(e.key))
		return nil
	})
	return keys, err
}

// finish closes the file, and warns of text that might not match as expected.
func (f *keyFile) finish(c *cli.Context) {
	f.close()
	if f.notUTF8 > 0 && !f.hex {
		warn(c, "%s, line %d: not UTF-8; its bytes are the key, and will not match the same text in another encoding",
			f.name, f.notUTF8)
	}
	if f.padded > 0 && !f.hex {
		warn(c, "%s, line %d: the key starts or ends with white space, which counts as part of it", f.name, f.padded)
	}
}

// errorKeeper remembers a read error other than the end.
type errorKeeper struct {
	reader io.Reader
	err    error
}

func (k *errorKeeper) Read(p []byte) (int, error) {
	n, err := k.reader.Read(p)
	if err != io.EOF {
		k.err = err
	}
	return n, err
}

// decodeText turns UTF-16 and UTF-32 that start with a byte-order mark into
// UTF-8, and leaves all else as it is.
func decodeText(r io.Reader) (io.Reader, error) {
	in := bufio.NewReader(r)
	// Peek no further than needed, or a short first line would wait for more.
	first, err := in.Peek(1)
	if err == nil && (first[0] == 0 || first[0] >= 0xfe) {
		first, err = in.Peek(4)
	}
	if err != nil && err != io.EOF {
		return nil, err
	}
	for _, form := range []struct {
		mark     string
		encoding encoding.Encoding
	}{
		{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)},
		{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.UseBOM)},
		{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)},
		{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.UseBOM)},
	} {
		if bytes.HasPrefix(first, []byte(form.mark)) {
			return form.encoding.NewDecoder().Reader(in), nil
		}
	}
	return in, nil
}

// splitLines ends a line at LF, CRLF or a lone CR.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := slices.IndexFunc(data, func(b byte) bool { return b == '\n' || b == '\r' })
	switch {
	case end < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case end < 0, !atEOF && end == len(data)-1 && data[end] == '\r':
		return 0, nil, nil
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	default:
		return end + 1, data[:end], nil
	}
}
