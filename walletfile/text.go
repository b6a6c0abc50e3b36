package walletfile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"unicode"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"

	"github.com/spvnode/spvnode/internal/text/advice"
)

const (
	byteOrderMark = "\ufeff"

	sparrowAdvice = "Sparrow's own wallet database; export the wallet as Output Descriptor instead"
	psbtAdvice    = "a transaction to sign (PSBT); export the wallet's descriptor instead"
)

var (
	errTooLarge = errors.New("the file is over the limit of 256 MiB; split it")
	errCodePage = advice.Add(errors.New("the text is not UTF-8, and the file does not say which code page it is in"),
		"name it, like --encoding windows-1252, or save the file as UTF-8")
	errHalfCharacter = errors.New("the file ends in the middle of a character; " +
		"it was cut short or joined to one in another encoding")

	// otherFiles tells files that are given by mistake from their first bytes.
	otherFiles = []struct{ magic, description string }{
		{"QklFM", "an encrypted Electrum wallet; " +
			"give its master public key (Wallet > Information), or a watch-only copy without a password"},
		{"{'", "a wallet of Electrum 1, whose keys no descriptor can express; export its addresses and import those"},
		{"BEB\x01", "an encrypted Liana descriptor; " +
			"export the wallet, or copy its descriptor, from Liana's settings instead"},
		{"SPRW1", sparrowAdvice},
		{"U1BSVzE", sparrowAdvice},
		{"H2encrypt", sparrowAdvice},
		{"H:2,", sparrowAdvice},
		{"psbt\xff", psbtAdvice},
		{"cHNidP8", psbtAdvice},
		{"PK\x03\x04", "a workbook or zip archive; save the sheet as CSV, or unpack it"},
		{"\xd0\xcf\x11\xe0", "an Office document; save the sheet as CSV"},
		{"SQLite format 3\x00", "a wallet database; give the output of bitcoin-cli listdescriptors"},
		{"\x1f\x8b", "compressed; unpack it"},
		{"%PDF-", "a PDF; copy the descriptor or addresses into a text file"},
		{`{\rtf`, "rich text; save it as plain text"},
	}
)

// decodeFile returns a file's bytes as UTF-8. Those of an unnamed code page stay as
// they are: items are ASCII, so they matter only in labels.
func decodeFile(r io.Reader, encodingName string) (io.Reader, error) {
	if file, ok := r.(fs.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > maxFileBytes {
			return nil, errTooLarge
		}
	}
	const sampleBytes = 4096
	counted := &countingReader{r: r, unit: 1}
	buffered := bufio.NewReaderSize(counted, sampleBytes)
	sample, err := buffered.Peek(sampleBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	start := string(sample)
	for _, other := range otherFiles {
		if strings.HasPrefix(start, other.magic) {
			return nil, errors.New("the file is " + other.description)
		}
	}
	charset, unit, err := chooseEncoding(start, encodingName)
	if err != nil {
		return nil, err
	}
	if charset == nil {
		return buffered, nil
	}
	counted.unit = unit
	return transform.NewReader(buffered, charset.NewDecoder()), nil
}

// A countingReader fails on a file that is too large, or that ends inside a character.
// It goes on returning its first error, as a terminal does not repeat the end of input.
type countingReader struct {
	r     io.Reader
	unit  int // the bytes of a code unit
	count int
	err   error
}

func (c *countingReader) Read(p []byte) (n int, err error) {
	if c.err == nil {
		n, c.err = c.r.Read(p)
		c.count += n
	}
	switch {
	case c.count > maxFileBytes:
		return 0, errTooLarge
	case c.err == nil:
		return n, nil
	case !errors.Is(c.err, io.EOF):
		return n, fmt.Errorf("reading the file: %w", c.err)
	case c.count%c.unit != 0:
		return n, errHalfCharacter
	}
	return n, io.EOF
}

// chooseEncoding returns the encoding of a file with this start, and the bytes of its
// code unit. It is nil if the bytes are to stay as they are. A byte-order mark
// overrules the name given.
func chooseEncoding(start, name string) (charset encoding.Encoding, unit int, err error) {
	named, err := encodingNamed(name)
	switch {
	case err != nil:
		return nil, 0, err
	case strings.HasPrefix(start, byteOrderMark):
		return nil, 1, nil
	case strings.HasPrefix(start, "\xff\xfe\x00\x00"), strings.HasPrefix(start, "\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.ExpectBOM), 4, nil
	case strings.HasPrefix(start, "\xff\xfe"), strings.HasPrefix(start, "\xfe\xff"):
		return utf.UTF16(utf.LittleEndian, utf.ExpectBOM), 2, nil
	case named == utf.UTF8:
		return nil, 1, nil // its decoder would paper over wrong bytes
	case named != nil:
		return named, 1, nil
	}
	return unmarkedUTF16(start), 2, nil
}

func encodingNamed(name string) (encoding.Encoding, error) {
	if name == "" {
		return nil, nil
	}
	spellings := []string{
		name,
		strings.NewReplacer("-", "", "_", "").Replace(name),
		"windows-" + strings.TrimPrefix(strings.ToLower(name), "cp"),
	}
	for _, spelling := range spellings {
		if charset, err := htmlindex.Get(spelling); err == nil && charset != encoding.Replacement {
			return charset, nil
		}
		if charset, err := ianaindex.IANA.Encoding(spelling); err == nil && charset != nil {
			return charset, nil
		}
	}
	return nil, advice.Add(errors.New("the encoding is no known character set"),
		"examples for --encoding are utf-8, utf-16le, windows-1252, windows-1251, macintosh, cp850, shift_jis and gbk")
}

// unmarkedUTF16 knows UTF-16 by the zero half of each ASCII character.
func unmarkedUTF16(sample string) encoding.Encoding {
	var zeros [2]int // at even and at odd offsets
	for i := range len(sample) {
		if sample[i] == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case zeros[1] > len(sample)/8 && zeros[1] > 4*zeros[0]:
		return utf.UTF16(utf.LittleEndian, utf.IgnoreBOM)
	case zeros[0] > len(sample)/8 && zeros[0] > 4*zeros[1]:
		return utf.UTF16(utf.BigEndian, utf.IgnoreBOM)
	default:
		return nil
	}
}

// trim removes spaces, and the invisible marks that come with copied text.
func trim(text string) string { return strings.TrimFunc(text, isBlank) }

func isBlank(r rune) bool {
	return unicode.IsSpace(r) || (r > unicode.MaxASCII && unicode.Is(unicode.Cf, r))
}
