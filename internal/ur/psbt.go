package ur

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"hash/crc32"
	"strings"

	"github.com/fxamacker/cbor/v2"
)

// psbtType is the name that every signer knows. Later papers call it "psbt".
const psbtType = "crypto-psbt"

// PSBT returns the file that a message holds. Some signers answer with the finished
// transaction, in a message of type bytes.
func (m Message) PSBT() ([]byte, error) {
	if m.Type != psbtType && m.Type != "psbt" && m.Type != "bytes" {
		return nil, fmt.Errorf("the code is of type %s, and not a transaction: scan the signer's %s", m.Type, psbtType)
	}
	var file []byte
	if cbor.Unmarshal(m.CBOR, &file) != nil {
		return nil, errDamaged
	}
	return file, nil
}

// An Encoder writes a message as the frames of an animated QR code.
type Encoder struct {
	message   []byte
	checksum  uint32
	fragments [][]byte // all of one length
}

// EncodePSBT splits a PSBT into fragments of at most fragmentSize bytes.
func EncodePSBT(file []byte, fragmentSize int) (*Encoder, error) {
	message, err := cbor.Marshal(file)
	if err != nil {
		return nil, err
	}
	count := (len(message) + fragmentSize - 1) / fragmentSize
	if count > maxFragments {
		return nil, errors.New("the PSBT is too large for an animated QR code: carry it as a file")
	}
	e := &Encoder{message: message, checksum: crc32.ChecksumIEEE(message)}
	size := (len(message) + count - 1) / count
	padded := make([]byte, count*size)
	copy(padded, message)
	for i := range count {
		e.fragments = append(e.fragments, padded[i*size:][:size])
	}
	return e, nil
}

// Count returns the number of frames that hold the whole message.
func (e *Encoder) Count() int { return len(e.fragments) }

// Frame returns the text of a frame, counted from 1. Those after [Encoder.Count] mix
// fragments, so that a reader which missed one need not wait for it to come round.
// The text is in capitals, which a QR code holds more densely.
func (e *Encoder) Frame(number uint32) string {
	if e.Count() == 1 {
		return strings.ToUpper("ur:" + psbtType + "/" + encodeBytewords(e.message))
	}
	p := part{
		Number:   number,
		Count:    uint16(e.Count()),
		Length:   uint32(len(e.message)),
		Checksum: e.checksum,
		Data:     make([]byte, len(e.fragments[0])),
	}
	for _, fragment := range fragmentsOf(number, e.Count(), e.checksum) {
		subtle.XORBytes(p.Data, p.Data, e.fragments[fragment])
	}
	encoded, _ := cbor.Marshal(p) // numbers and bytes always can be
	return strings.ToUpper(fmt.Sprintf("ur:%s/%d-%d/%s", psbtType, number, e.Count(), encodeBytewords(encoded)))
}
