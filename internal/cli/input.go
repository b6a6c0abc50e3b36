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

	"github.com/spvnode/spvnode/internal/text/units"
)

// maxBlobBytes holds a block-sized transaction, as spaced hex in UTF-16.
const maxBlobBytes = 32 << 20

// openInput opens a file, or standard input for "-".
func (in *invocation) openInput(name string) (io.ReadCloser, error) {
	if name == "-" {
		return io.NopCloser(in.App.Reader), nil
	}
	if info, err := os.Stat(name); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%.200s is a folder: name a file", name)
	}
	f, err := os.Open(name)
	if failure := new(fs.PathError); errors.As(err, &failure) {
		return nil, fmt.Errorf("cannot read %.200s: %w", name, failure.Err)
	}
	return f, err
}

// readBlob returns the bytes that an argument spells, or that the file it names
// spells or holds as they are.
func (in *invocation) readBlob(arg string) ([]byte, error) {
	blob, notHex := decodeBlob(arg)
	if info, err := os.Stat(arg); arg != "-" && (err != nil || info.IsDir() && notHex == nil) {
		switch {
		case notHex == nil:
			return blob, nil
		case len(arg) > 100 && !strings.Contains(arg, string(os.PathSeparator)) || errors.Is(notHex, errBrokenPSBT):
			return nil, notHex
		case errors.Is(err, fs.ErrNotExist):
			return nil, fmt.Errorf("%.100q is neither hex nor the name of a file", arg)
		}
	}
	r, err := in.openInput(arg)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	data, err := readLimited(r, maxBlobBytes)
	if err != nil {
		return nil, err
	}
	// Transactions, proofs and PSBTs all have control characters near their start.
	if text := decodeText(data); !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' && !isFiller(r) }) {
		return decodeBlob(text)
	}
	return data, nil
}

var errBrokenPSBT = errors.New("the PSBT is cut short, or has something beside its base64: copy all of it again, and nothing else")

// decodeBlob reads hex or a PSBT in base64, alone or in the JSON that wallets print.
func decodeBlob(text string) ([]byte, error) {
	var wrapped struct{ PSBT, Hex string }
	if json.Unmarshal([]byte(text), &wrapped) == nil {
		text = cmp.Or(wrapped.PSBT, wrapped.Hex, text)
	}
	if text = withoutFiller(text); !strings.HasPrefix(text, psbtStart) {
		return decodeHex(text)
	}
	psbt, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
	if err != nil {
		return nil, errBrokenPSBT
	}
	return psbt, nil
}

func withoutFiller(text string) string {
	return strings.Trim(strings.Join(strings.FieldsFunc(text, isFiller), ""), `"'`)
}

func decodeHex(text string) ([]byte, error) {
	digits := strings.TrimPrefix(withoutFiller(text), "0x")
	stray := strings.TrimLeft(digits, "0123456789abcdefABCDEF")
	switch r, _ := utf8.DecodeRuneInString(stray); {
	case digits == "":
		return nil, errors.New("the input is empty")
	case stray != "":
		return nil, fmt.Errorf("the input is not hex: it has %q after %s; give the hex alone", r, units.Plural(len(digits)-len(stray), "digit"))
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
	var decoder transform.Transformer = transform.Nop
	switch start := data[:min(len(data), 4)]; {
	case bytes.Count(start, []byte{0}) != 2 || len(start) < 4:
	case start[1] == 0 && start[3] == 0:
		decoder = textunicode.UTF16(textunicode.LittleEndian, textunicode.IgnoreBOM).NewDecoder()
	case start[0] == 0 && start[2] == 0:
		decoder = textunicode.UTF16(textunicode.BigEndian, textunicode.IgnoreBOM).NewDecoder()
	}
	if decoded, _, err := transform.Bytes(textunicode.BOMOverride(decoder), data); err == nil {
		data = decoded
	}
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))
}

func readLimited(r io.Reader, limit int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, limit+1))
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("the file is over the limit of %d MiB", limit>>20)
	}
	return data, err
}
