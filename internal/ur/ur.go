// Package ur reads and writes Uniform Resources (BCR-2020-005), the text in the QR
// codes of air-gapped signers. They carry PSBTs, and wallets, which it turns into
// descriptors.
package ur

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"sync"

	"github.com/spvnode/spvnode/internal/text/lazy"
)

// A Message is a whole resource.
type Message struct {
	Type string // in lower case, such as "crypto-output"
	CBOR []byte
}

// A Decoder collects resources, each in one part or in many. The zero value is ready.
type Decoder struct {
	Messages []Message // those that are complete

	fountains map[fountainID]*fountain
}

var (
	codePattern  = lazy.Regexp(`^ur:([a-z0-9-]{1,40})/(\d+-\d+/)?([a-z]+)$`)
	firstVersion = lazy.Regexp(`^ur:bytes/(\d+of\d+/)?[0-9a-z/]*\d[0-9a-z/]*$`)

	errDamaged = errors.New("the code is damaged or cut short; scan it again")
)

// Add takes the text of one QR code. Parts may come in any order, and again.
func (d *Decoder) Add(text string) error {
	text = strings.ToLower(text)
	match := codePattern().FindStringSubmatch(text)
	if match == nil && firstVersion().MatchString(text) {
		return errors.New("the code is in the first version of UR, which is not supported; export a file instead")
	}
	if match == nil {
		return errDamaged
	}
	kind, sequence, words := match[1], match[2], match[3]
	body, err := decodeBytewords(words)
	if err != nil {
		return err
	}
	if sequence != "" {
		body, err = d.addPart(kind, body)
		if err != nil || body == nil {
			return err
		}
	}
	d.Messages = append(d.Messages, Message{Type: kind, CBOR: body})
	return nil
}

// Finish returns an error if a resource still lacks parts.
func (d *Decoder) Finish() error {
	missing := 0
	for _, f := range d.fountains {
		missing += f.missing
	}
	if missing > 0 {
		return fmt.Errorf("the animated code lacks at least %d of its parts; scan more of them, one to a line", missing)
	}
	return nil
}

// bytewords has the first and last letter of each byte's word (BCR-2020-012).
const bytewords = "" +
	"aeadaoaxaaahamatayasbkbdbnbtbabsbebybgbwbbbzcmchcscfcycwcecackct" +
	"cxclcpcndkdadsdidedtdrdndwdpdmdldyeheyeoeeecenemetesftfrfnfsfmfh" +
	"fzfpfwfxfyfefgflfdgagegrgsgtglgwgdgygmgughgohfhghdhkhthphhhlhyhe" +
	"hnhsidiaieihiyioisinimjejzjnjtjljojsjpjkjykpkoktkskkknkgkekikblb" +
	"lalylflslrlplnltloldlelulklgmnmymhmemomumwmdmtmsmknlnyndnsntnnne" +
	"nboyoeotoxonolospdptpkpypspmplpepfpaprqdqzrerprlrorhrdrkrfryrnrs" +
	"rtsesasrssskswstspsosgsbsfsntotktitttdtetytltbtstptatnuyuoutueur" +
	"vtvyvovlvevwvavdvswlwdwmwpwewywswtwnwzwfwkykynylyaytzszoztzczezm"

var byteOf = sync.OnceValue(func() map[string]byte {
	values := make(map[string]byte, 256)
	for i := range 256 {
		values[bytewords[2*i:2*i+2]] = byte(i)
	}
	return values
})

// encodeBytewords spells data and its checksum.
func encodeBytewords(data []byte) string {
	var text strings.Builder
	for _, value := range binary.BigEndian.AppendUint32(slices.Clip(data), crc32.ChecksumIEEE(data)) {
		text.WriteString(bytewords[2*int(value):][:2])
	}
	return text.String()
}

func decodeBytewords(text string) ([]byte, error) {
	var data []byte
	for ; len(text) >= 2; text = text[2:] {
		value, known := byteOf()[text[:2]]
		if !known {
			return nil, errDamaged
		}
		data = append(data, value)
	}
	end := len(data) - crc32.Size
	if text != "" || end < 1 || crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return nil, errDamaged
	}
	return data[:end], nil
}
