package p2p

import (
	"encoding/binary"

	"github.com/btcsuite/btcd/wire/v2"
)

// wire's decoders allocate for a count before they read the items, so a few
// bytes can ask for over 100 MB. The walks in this file check first that each
// count is backed by payload. They judge nothing else.

// cursor steps through a payload. After an overrun it yields only zeros.
type cursor struct {
	payload []byte
	offset  int // moving it is cheaper than reslicing, which the collector must be told of
	overrun bool
}

func (c *cursor) left() int { return len(c.payload) - c.offset }

// atWitnessMarker reports whether the transaction at the cursor, past its version, has witnesses.
func (c *cursor) atWitnessMarker() bool {
	return c.left() > 0 && c.payload[c.offset] == wire.TxFlagMarker
}

func (c *cursor) fail() {
	c.offset = len(c.payload)
	c.overrun = true
}

func (c *cursor) skip(n int) {
	if n > c.left() {
		c.fail()
		return
	}
	c.offset += n
}

// count reads the length of a list whose items take at least itemSize bytes.
func (c *cursor) count(itemSize int) int {
	if c.left() == 0 {
		c.fail()
		return 0
	}
	n := uint64(c.payload[c.offset])
	width := 1
	if n >= 0xfd {
		width += 2 << (n - 0xfd)
		var number [8]byte
		copy(number[:], c.payload[c.offset+1:c.offset+min(width, c.left())])
		n = binary.LittleEndian.Uint64(number[:])
	}
	c.skip(width)
	if n > maxPayload || int(n)*itemSize > c.left() {
		c.fail()
		return 0
	}
	return int(n)
}

func (c *cursor) skipList(itemSize int) { c.skip(c.count(itemSize) * itemSize) }

// list walks a message whose one list starts at a fixed offset.
func list(offset, itemSize int) func(*cursor) {
	return func(c *cursor) {
		c.skip(offset)
		c.count(itemSize)
	}
}

func walkVersion(c *cursor) {
	const userAgentOffset = 80
	if c.left() > userAgentOffset {
		c.skip(userAgentOffset)
		c.count(1)
	}
}

func walkReject(c *cursor) {
	c.skipList(1) // command
	c.skip(1)     // code
	c.skipList(1) // reason
}

func walkMerkleBlock(c *cursor) {
	c.skip(wire.MaxBlockHeaderPayload + 4)
	c.skipList(32) // hashes
	c.skipList(1)  // flags
}

// The fewest bytes that each can take.
const (
	minTxSize     = 10
	minInputSize  = 41
	minOutputSize = 9
)

func walkBlock(c *cursor) {
	c.skip(wire.MaxBlockHeaderPayload)
	for n := c.count(minTxSize); n > 0 && !c.overrun; n-- {
		walkTx(c)
	}
}

// walkLooseTx also refuses more witness items than a transaction of standard
// weight can have, since an empty item grows 24-fold when decoded.
func walkLooseTx(c *cursor) {
	const maxStandardWeight = 400_000
	if walkTx(c) > maxStandardWeight {
		c.fail()
	}
}

func walkTx(c *cursor) (witnessItems int) {
	c.skip(4) // version
	hasWitness := c.atWitnessMarker()
	if hasWitness {
		c.skip(2)
	}
	inputs := c.count(minInputSize)
	for range inputs {
		c.skip(36) // outpoint
		c.skipList(1)
		c.skip(4) // sequence
	}
	for range c.count(minOutputSize) {
		c.skip(8) // value
		c.skipList(1)
	}
	for i := 0; hasWitness && i < inputs; i++ {
		items := c.count(1)
		for range items {
			c.skipList(1)
		}
		witnessItems += items
	}
	c.skip(4) // lock time
	return witnessItems
}
