package cli

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/spvnode/spvnode/internal/spend/psbtfile"
	"github.com/spvnode/spvnode/internal/text/units"
)

// maxBlobBytes holds the largest draft once it is signed, in hex or in base64 as UTF-16.
const maxBlobBytes = 3 * psbtfile.MaxDraftSize

// psbtStart is how every PSBT begins in base64.
const psbtStart = "cHNidP"

// inputs reads the files that arguments name.
type inputs struct {
	stdin io.Reader // what "-" names
}

// open opens a file, or standard input for "-".
func (in inputs) open(name string) (io.ReadCloser, error) {
	if name == "-" {
		return io.NopCloser(in.stdin), nil
	}
	if info, err := os.Stat(name); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%.200s is a folder: name a file", name)
	}
	f, err := os.Open(name)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("cannot read %.200s: %w", name, failure.Err)
	}
	return f, err
}

// readBlob returns the bytes that an argument spells, or that the file it names
// spells or holds as they are.
func (in inputs) readBlob(arg string) ([]byte, error) {
	if arg == "-" {
		return in.readBlobFile(arg)
	}
	info, statErr := os.Stat(arg)
	if statErr == nil && !info.IsDir() {
		return in.readBlobFile(arg)
	}
	blob, decodeErr := decodeBlob(arg)
	if decodeErr == nil {
		return blob, nil
	}
	// Neither worked. Report the failure of what the user most likely meant.
	tooLongForAName := len(arg) > 100 && !strings.Contains(arg, string(os.PathSeparator))
	switch {
	case statErr != nil && (tooLongForAName || errors.Is(decodeErr, errBrokenPSBT)):
		return nil, decodeErr
	case errors.Is(statErr, fs.ErrNotExist):
		return nil, fmt.Errorf("%.100q is neither hex nor the name of a file", arg)
	}
	return in.readBlobFile(arg)
}

// readAll reads all of a file, or of standard input for "-".
func (in inputs) readAll(name string, limit int64) ([]byte, error) {
	r, err := in.open(name)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return readLimited(r, limit)
}

func (in inputs) readBlobFile(name string) ([]byte, error) {
	data, err := in.readAll(name, maxBlobBytes)
	if err != nil {
		return nil, err
	}
	if psbtfile.IsPSBT(data) {
		return data, nil
	}
	// Transactions, proofs and PSBTs all have control characters near their start.
	text := decodeText(data)
	isBinary := strings.ContainsFunc(text, func(r rune) bool { return r < ' ' && !isFiller(r) })
	if isBinary {
		return data, nil
	}
	return decodeBlob(text)
}

var errBrokenPSBT = errors.New(
	"the PSBT is cut short, or has something beside its base64: copy all of it again, and nothing else")

// decodeBlob reads hex or a PSBT in base64, alone or in the JSON that wallets print, or
// the scanned text of a QR code.
func decodeBlob(text string) ([]byte, error) {
	var wrapped struct{ PSBT, Hex string }
	if json.Unmarshal([]byte(text), &wrapped) == nil {
		text = cmp.Or(wrapped.PSBT, wrapped.Hex, text)
	}
	if strings.Contains(text, ":") && urText().MatchString(text) {
		return decodeOneUR(text)
	}
	text = withoutFiller(text)
	if !strings.HasPrefix(text, psbtStart) {
		return decodeHex(text)
	}
	psbt, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
	if err != nil {
		return nil, errBrokenPSBT
	}
	return psbt, nil
}

func withoutFiller(text string) string {
	joined := strings.Join(strings.FieldsFunc(text, isFiller), "")
	return strings.Trim(joined, `"'`)
}

func decodeHex(text string) ([]byte, error) {
	digits := strings.TrimPrefix(withoutFiller(text), "0x")
	stray := strings.TrimLeft(digits, "0123456789abcdefABCDEF")
	switch {
	case digits == "":
		return nil, errors.New("the input is empty")
	case stray != "":
		r, _ := utf8.DecodeRuneInString(stray)
		goodDigits := units.Plural(len(digits)-len(stray), "digit")
		return nil, fmt.Errorf("the input is not hex: it has %q after %s; give the hex alone", r, goodDigits)
	case len(digits)%2 == 1:
		return nil, errors.New("the hex has an odd number of digits: copy all of it again")
	}
	return hex.DecodeString(digits)
}

// isFiller is true of spaces and of the invisible marks that come with copied text.
func isFiller(r rune) bool {
	const endOfFileMark = '\x1a' // from Windows' copy command
	return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == endOfFileMark
}

// decodeText reads UTF-8, or UTF-16 that has a byte-order mark or starts with
// ASCII, and ends every line with a line feed.
func decodeText(data []byte) string {
	decoder := textunicode.BOMOverride(decoderWithoutBOM(data))
	if decoded, _, err := transform.Bytes(decoder, data); err == nil {
		data = decoded
	}
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))
}

// decoderWithoutBOM tells UTF-16 by the zero bytes of its first two characters.
func decoderWithoutBOM(data []byte) transform.Transformer {
	if len(data) < 4 || bytes.Count(data[:4], []byte{0}) != 2 {
		return transform.Nop
	}
	switch {
	case data[1] == 0 && data[3] == 0:
		return textunicode.UTF16(textunicode.LittleEndian, textunicode.IgnoreBOM).NewDecoder()
	case data[0] == 0 && data[2] == 0:
		return textunicode.UTF16(textunicode.BigEndian, textunicode.IgnoreBOM).NewDecoder()
	}
	return transform.Nop
}

func readLimited(r io.Reader, limit int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, limit+1))
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("the file is over the limit of %d MiB", limit>>20)
	}
	return data, err
}
