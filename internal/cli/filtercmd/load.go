package filtercmd

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/urfave/cli/v2"

	"github.com/spvnode/spvnode/bloom"
)

const (
	// leastPayloadDigits is a filterload with no bits: a length, hashes, tweak and flag.
	leastPayloadDigits = 2 * 10
	// maxPayloadText leaves room for spaces between the digits of the largest.
	maxPayloadText = 1 << 18

	// Without --max-size, a filter may take leastLimit bytes, or mostGrowth times
	// those of its file. Only a compressed one can be larger than that.
	leastLimit = 64 << 20
	mostGrowth = 16
	// headerBytes is enough of a file to tell the filter's size.
	headerBytes = 16 << 10
)

type loaded struct {
	bloom.Filter
	name       string
	update     string // a filterload payload's flag
	compressed bool   // the file is smaller than the filter
}

// load reads a filter file, or a filterload payload in hex: in a file, or as
// the argument itself.
func load(c *cli.Context, argument string) (loaded, error) {
	in, err := openInput(c, argument)
	if err != nil {
		if isPayload(argument) {
			return parsePayload("the payload", hexDigits(argument))
		}
		return loaded{}, err
	}
	defer func() { in.close() }()
	unbuffered := *in
	file := bufio.NewReaderSize(&unbuffered, 64<<10)
	start, err := file.Peek(8 * leastPayloadDigits)
	if err != nil && !errors.Is(err, io.EOF) && len(start) == 0 {
		return loaded{}, err
	}
	if digits, _ := readHexDigits(bytes.NewReader(start)); digits != "" && isHex(digits) {
		if digits, err = readHexDigits(file); err != nil {
			return loaded{}, err
		}
		return parsePayload(in.name, digits)
	}
	in.reader = file
	f, err := readFilter(c, in, file)
	if errors.Is(err, bloom.ErrSize) {
		err = fmt.Errorf("%w; if you trust the file, raise --max-size", err)
	}
	if err != nil {
		return loaded{}, fmt.Errorf("%s: %w", in.name, err)
	}
	compressed := in.size >= 0 && uint64(in.size) < f.Stats().Bits/8
	return loaded{Filter: f, name: in.name, compressed: compressed}, nil
}

// readFilter reads the filter at the start of in, which is read through buffer.
func readFilter(c *cli.Context, in *input, buffer *bufio.Reader) (f bloom.Filter, err error) {
	limit := c.Int64("max-size")
	if limit == 0 {
		if limit, err = defaultLimit(in, buffer); err != nil {
			return nil, err
		}
	}
	if in.file != nil {
		// Salvage steps over a bad sector by seeking, which a buffer would hide.
		if _, err := in.Seek(0, io.SeekStart); err != nil {
			return nil, err
		}
	}
	damaged := 0
	if c.Bool("salvage") {
		f, damaged, err = bloom.SalvageLimited(in, limit)
	} else {
		f, err = bloom.ReadLimited(in, limit)
	}
	if err != nil {
		return nil, err
	}
	if damaged > 0 {
		warn(c, "%s: damaged blocks read as all ones: %d; the rate is now %.3g", in.name, damaged, f.Stats().Rate)
	}
	if _, err := io.ReadFull(in, make([]byte, 1)); err == nil {
		return nil, errors.New("there are bytes after the end of the filter; to join filters use merge")
	} else if err != io.EOF && damaged == 0 {
		return nil, err
	}
	return f, nil
}

// defaultLimit may spool a pipe, to learn its size.
func defaultLimit(in *input, buffer *bufio.Reader) (int64, error) {
	if in.file == nil {
		header, _ := buffer.Peek(headerBytes) // reading the filter reports any error
		if _, err := bloom.ReadLimited(bytes.NewReader(header), leastLimit); errors.Is(err, bloom.ErrSize) {
			if err := in.spool(nil); err != nil {
				return 0, fmt.Errorf("keeping a copy to learn its size, which --max-size would avoid: %w", err)
			}
		}
	}
	return max(leastLimit, mostGrowth*in.size), nil
}

func readHexDigits(r io.Reader) (string, error) {
	text, err := decodeText(r)
	if err != nil {
		return "", err
	}
	data, err := io.ReadAll(io.LimitReader(text, maxPayloadText))
	return hexDigits(string(data)), err
}

func hexDigits(text string) string {
	text = strings.TrimPrefix(text, byteOrderMark)
	text = strings.Join(strings.Fields(text), "")
	return strings.TrimPrefix(text, "0x")
}

func isPayload(argument string) bool {
	digits := hexDigits(argument)
	return len(digits) >= leastPayloadDigits/2 && isHex(digits)
}

func isHex(digits string) bool { return strings.Trim(digits, "0123456789abcdefABCDEF") == "" }

func parsePayload(name, digits string) (loaded, error) {
	fail := func(err error) (loaded, error) {
		return loaded{}, fmt.Errorf("%s is not a filter file, nor a BIP37 filterload payload in hex: %w", name, err)
	}
	data, err := hex.DecodeString(digits)
	if err != nil {
		return fail(err)
	}
	var message wire.MsgFilterLoad
	rest := bytes.NewReader(data)
	err = message.BtcDecode(rest, wire.ProtocolVersion, wire.BaseEncoding)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fail(errors.New("it is truncated"))
	}
	if err != nil {
		return fail(err)
	}
	if rest.Len() > 0 {
		return fail(fmt.Errorf("%d bytes follow its end; give the payload alone, without the message header", rest.Len()))
	}
	f, err := bloom.LoadBIP37(message.Filter, int(message.HashFuncs), message.Tweak)
	if err != nil {
		return loaded{}, fmt.Errorf("%s: %w", name, err)
	}
	update := fmt.Sprintf("unknown (%d)", message.Flags)
	if names := []string{"none", "all", "p2pubkey-only"}; int(message.Flags) < len(names) {
		update = names[message.Flags]
	}
	return loaded{Filter: f, name: name, update: update}, nil
}
