package walletfile

import (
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

	"github.com/spvnode/spvnode/internal/text/advice"
)

const (
	byteOrderMark = "\ufeff"

	sparrowAdvice = "Sparrow's own wallet database; export the wallet as Output Descriptor instead"
	psbtAdvice    = "a transaction to sign (PSBT); export the wallet's descriptor instead"
)

var (
	errTooLarge = errors.New("the file is over the limit of 256 MiB; split it")
	errCodePage = advice.Add(errors.New("the text is not UTF-8, and the file does not say which code page it is in"), "name it, like --encoding windows-1252, or save the file as UTF-8")

	// otherFiles tells files that are given by mistake from their first bytes.
	otherFiles = []struct{ magic, description string }{
		{"QklFM", "an encrypted Electrum wallet; give its master public key (Wallet > Information), or a watch-only copy without a password"},
		{"{'", "a wallet of Electrum 1, whose keys no descriptor can express; export its addresses and import those"},
		{"BEB\x01", "an encrypted Liana descriptor; export the wallet, or copy its descriptor, from Liana's settings instead"},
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

// readText returns a file as text with \n line endings. Bytes of an unnamed
// code page stay as they are: items are ASCII, so they matter only in labels.
func readText(r io.Reader, encodingName string) (string, error) {
	text, err := readLimited(r)
	if err != nil {
		return "", err
	}
	for _, other := range otherFiles {
		if strings.HasPrefix(text, other.magic) {
			return "", errors.New("the file is " + other.description)
		}
	}
	if text, err = decode(text, encodingName); err != nil {
		return "", err
	}
	text = strings.TrimSuffix(strings.TrimLeft(text, byteOrderMark), "\x1a") // DOS's end of file
	text = strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")
	if before, _, found := strings.Cut(text, "\x00"); found {
		return "", atLine(1+strings.Count(before, "\n"), advice.Add(errors.New("the file is not text, or is damaged: it holds a zero byte"), "if it is UTF-16, pass --encoding utf-16le or utf-16be"))
	}
	return withoutFence(text), nil
}

func readLimited(r io.Reader) (string, error) {
	var text strings.Builder
	if file, ok := r.(fs.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			if info.Size() > maxFileBytes {
				return "", errTooLarge
			}
			text.Grow(int(info.Size()))
		}
	}
	if _, err := io.Copy(&text, io.LimitReader(r, maxFileBytes+1)); err != nil {
		return "", fmt.Errorf("reading the file: %w", err)
	}
	if text.Len() > maxFileBytes {
		return "", errTooLarge
	}
	return text.String(), nil
}

// decode lets a byte-order mark overrule the name given.
func decode(raw, name string) (string, error) {
	named, err := encodingNamed(name)
	if err != nil {
		return "", err
	}
	var charset encoding.Encoding
	unit := 2
	switch {
	case strings.HasPrefix(raw, byteOrderMark):
		return raw, nil
	case strings.HasPrefix(raw, "\xff\xfe\x00\x00"), strings.HasPrefix(raw, "\x00\x00\xfe\xff"):
		charset, unit = utf32.UTF32(utf32.LittleEndian, utf32.ExpectBOM), 4
	case strings.HasPrefix(raw, "\xff\xfe"), strings.HasPrefix(raw, "\xfe\xff"):
		charset = utf.UTF16(utf.LittleEndian, utf.ExpectBOM)
	case named == utf.UTF8:
		return raw, nil // its decoder would paper over wrong bytes
	case named != nil:
		charset, unit = named, 1
	default:
		if charset = unmarkedUTF16(raw); charset == nil {
			return raw, nil
		}
	}
	if len(raw)%unit != 0 {
		return "", errors.New("the file ends in the middle of a character; it was cut short or joined to one in another encoding")
	}
	return charset.NewDecoder().String(raw)
}

func encodingNamed(name string) (encoding.Encoding, error) {
	if name == "" {
		return nil, nil
	}
	spellings := []string{name, strings.NewReplacer("-", "", "_", "").Replace(name), "windows-" + strings.TrimPrefix(strings.ToLower(name), "cp")}
	for _, spelling := range spellings {
		if charset, err := htmlindex.Get(spelling); err == nil && charset != encoding.Replacement {
			return charset, nil
		}
		if charset, err := ianaindex.IANA.Encoding(spelling); err == nil && charset != nil {
			return charset, nil
		}
	}
	return nil, advice.Add(errors.New("the encoding is no known character set"), "examples for --encoding are utf-8, utf-16le, windows-1252, windows-1251, macintosh, cp850, shift_jis and gbk")
}

// unmarkedUTF16 knows UTF-16 by the zero half of each ASCII character.
func unmarkedUTF16(raw string) encoding.Encoding {
	sample := raw[:min(len(raw), 4096)]
	var zeros [2]int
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
	return unicode.IsSpace(r) || r > unicode.MaxASCII && unicode.Is(unicode.Cf, r)
}

// withoutFence empties the lines of a Markdown code fence around the whole text.
func withoutFence(text string) string {
	const fence = "```"
	opening, _, _ := strings.Cut(text, "\n")
	if !strings.HasPrefix(opening, fence) || len(opening) > len(fence+"plaintext") {
		return text
	}
	return strings.TrimSuffix(strings.TrimRightFunc(text[len(opening):], isBlank), fence)
}

func (im *intake) lineAt(offset int) int {
	return 1 + strings.Count(im.text[:min(offset, len(im.text))], "\n")
}
