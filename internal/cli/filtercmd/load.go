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
)

type loaded struct {
	bloom.Filter
	name   string
	update string // a filterload payload's flag
}

// load reads a filter file, or a filterload payload in hex: in a file, or as
// the argument itself.
func load(c *cli.Context, argument string) (loaded, error) {
	in, err := openInput(c, argument)
	if err != nil {
		if digits := hexDigits(argument); len(digits) >= leastPayloadDigits/2 && isHex(digits) {
			return parsePayload("the payload", digits)
		}
		return loaded{}, err
	}
	defer in.close()
	file := bufio.NewReaderSize(in, 64<<10)
	start, err := file.Peek(8 * leastPayloadDigits)
	if err != nil && !errors.Is(err, io.EOF) {
		return loaded{}, err
	}
	if digits, _ := readHexDigits(bytes.NewReader(start)); digits != "" && isHex(digits) {
		if digits, err = readHexDigits(file); err != nil {
			return loaded{}, err
		}
		return parsePayload(in.name, digits)
	}
	f, err := readFilter(c, in.name, file)
	if err != nil {
		return loaded{}, fmt.Errorf("%s: %w", in.name, err)
	}
	return loaded{Filter: f, name: in.name}, nil
}

func readFilter(c *cli.Context, name string, file *bufio.Reader) (f bloom.Filter, err error) {
	damaged := 0
	if c.Bool("salvage") {
		f, damaged, err = bloom.Salvage(file)
	} else {
		f, err = bloom.Read(file)
	}
	if err != nil {
		return nil, err
	}
	if _, err := file.ReadByte(); err == nil {
		return nil, errors.New("there are bytes after the end of the filter; to join filters use merge")
	} else if err != io.EOF {
		return nil, err
	}
	if damaged > 0 {
		warn(c, "%s: damaged blocks read as all ones: %d; the rate is now %.3g", name, damaged, f.Stats().Rate)
	}
	return f, nil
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
	return strings.TrimPrefix(strings.Join(strings.Fields(strings.TrimPrefix(text, byteOrderMark)), ""), "0x")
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
	if err := message.BtcDecode(rest, wire.ProtocolVersion, wire.BaseEncoding); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fail(errors.New("it is truncated"))
	} else if err != nil {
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
	return loaded{f, name, update}, nil
}
