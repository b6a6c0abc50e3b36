package p2p

import (
	"bytes"
	"fmt"

	"github.com/btcsuite/btcd/wire/v2"
)

const (
	protocolVersion = wire.ProtocolVersion
	maxPayload      = wire.MaxProtocolMessageLength
)

// command is what we know of one message type.
type command struct {
	name    string
	shortID byte                // BIP324's one-byte name, or 0
	limit   int                 // the largest payload; wire's own if zero
	empty   func() wire.Message // nil if the message is skipped
	fits    func(*cursor)       // walks the counts that wire would allocate for
}

// kind is an index into commands.
type kind uint8

// unknown stands for every command that is not in the table.
const unknown kind = 0

var commands = [...]command{
	unknown: {name: "other", limit: maxPayload},
	{name: wire.CmdVersion, limit: 1024, empty: empty[wire.MsgVersion], fits: walkVersion},
	{name: wire.CmdVerAck, empty: empty[wire.MsgVerAck]},
	{name: wire.CmdSendAddrV2, empty: empty[wire.MsgSendAddrV2]},
	{name: wire.CmdSendHeaders, empty: empty[wire.MsgSendHeaders]},
	{name: wire.CmdGetAddr, empty: empty[wire.MsgGetAddr]},
	{name: wire.CmdReject, limit: 16 << 10, empty: empty[wire.MsgReject], fits: walkReject},
	{name: wire.CmdAddr, shortID: 1, empty: empty[wire.MsgAddr], fits: list(0, 30)},
	{name: wire.CmdBlock, shortID: 2, empty: empty[wire.MsgBlock], fits: walkBlock},
	{name: wire.CmdFeeFilter, shortID: 5, empty: empty[wire.MsgFeeFilter]},
	{name: wire.CmdFilterAdd, shortID: 6, empty: empty[wire.MsgFilterAdd]},
	{name: wire.CmdFilterClear, shortID: 7, empty: empty[wire.MsgFilterClear]},
	{name: wire.CmdFilterLoad, shortID: 8, empty: empty[wire.MsgFilterLoad], fits: list(0, 1)},
	{name: wire.CmdGetBlocks, shortID: 9, empty: empty[wire.MsgGetBlocks], fits: list(4, 32)},
	{name: wire.CmdGetData, shortID: 11, empty: empty[wire.MsgGetData], fits: list(0, 36)},
	{name: wire.CmdGetHeaders, shortID: 12, empty: empty[wire.MsgGetHeaders], fits: list(4, 32)},
	{name: wire.CmdHeaders, shortID: 13, empty: empty[wire.MsgHeaders], fits: list(0, 81)},
	{name: wire.CmdInv, shortID: 14, empty: empty[wire.MsgInv], fits: list(0, 36)},
	{name: wire.CmdMemPool, shortID: 15, empty: empty[wire.MsgMemPool]},
	// A block has at most 16,666 transactions, and its proof a hash for each.
	{name: wire.CmdMerkleBlock, shortID: 16, limit: 1_000_000, empty: empty[wire.MsgMerkleBlock], fits: walkMerkleBlock},
	{name: wire.CmdNotFound, shortID: 17, empty: empty[wire.MsgNotFound], fits: list(0, 36)},
	{name: wire.CmdPing, shortID: 18, empty: empty[wire.MsgPing]},
	{name: wire.CmdPong, shortID: 19, empty: empty[wire.MsgPong]},
	{name: wire.CmdTx, shortID: 21, empty: empty[wire.MsgTx], fits: walkLooseTx},
	{name: wire.CmdGetCFilters, shortID: 22, empty: empty[wire.MsgGetCFilters]},
	{name: wire.CmdCFilter, shortID: 23, empty: empty[wire.MsgCFilter], fits: list(33, 1)},
	{name: wire.CmdGetCFHeaders, shortID: 24, empty: empty[wire.MsgGetCFHeaders]},
	{name: wire.CmdCFHeaders, shortID: 25, empty: empty[wire.MsgCFHeaders], fits: list(65, 32)},
	{name: wire.CmdGetCFCheckpt, shortID: 26, empty: empty[wire.MsgGetCFCheckpt]},
	{name: wire.CmdCFCheckpt, shortID: 27, empty: empty[wire.MsgCFCheckpt], fits: list(33, 32)},
	{name: wire.CmdAddrV2, shortID: 28, empty: empty[wire.MsgAddrV2], fits: list(0, 9)},
}

func empty[T any, P interface {
	*T
	wire.Message
}]() wire.Message {
	return P(new(T))
}

// The table's indexes. A name or ID that is missing gives unknown.
var kindByName, kindByShortID, payloadLimit = indexCommands()

func indexCommands() (byName map[string]kind, byShortID [256]kind, limits [len(commands)]int) {
	byName = make(map[string]kind)
	for i, c := range commands {
		byName[c.name] = kind(i)
		if c.shortID != 0 {
			byShortID[c.shortID] = kind(i)
		}
		limits[i] = c.limit
		if c.limit == 0 {
			limits[i] = int(c.empty().MaxPayloadLength(protocolVersion))
		}
	}
	return byName, byShortID, limits
}

// kindOf reads a command name that is padded with zeros.
func kindOf(padded []byte) kind { return kindByName[string(bytes.TrimRight(padded, "\x00"))] }

func (k kind) checkSize(size int64) error {
	if size > int64(payloadLimit[k]) {
		return fmt.Errorf("it sent an oversized message (%s, %d bytes; the limit is %d)",
			commands[k].name, size, payloadLimit[k])
	}
	return nil
}

// decoder turns payloads into messages that share no memory with them. Its
// fields are reused to spare two allocations a message.
type decoder struct {
	cursor cursor
	buffer bytes.Buffer
}

// decode returns nil for a message that is skipped.
func (d *decoder) decode(k kind, payload []byte) (wire.Message, error) {
	c := &commands[k]
	if c.empty == nil {
		return nil, nil
	}
	if c.name == wire.CmdHeaders {
		if msg := decodeFullHeaders(payload); msg != nil {
			return msg, nil
		}
	}
	if c.name == wire.CmdBlock {
		if msg := decodeBlock(payload); msg != nil {
			return msg, nil
		}
	}
	if c.fits != nil {
		d.cursor = cursor{payload: payload}
		c.fits(&d.cursor)
		if d.cursor.overrun {
			return nil, fmt.Errorf("it sent a malformed %s message: it counts more items than it can hold", c.name)
		}
	}
	if c.name == wire.CmdTx {
		if msg := decodeTx(payload); msg != nil {
			return msg, nil
		}
	}
	msg := c.empty()
	d.buffer = *bytes.NewBuffer(payload)
	if err := msg.BtcDecode(&d.buffer, protocolVersion, wire.WitnessEncoding); err != nil {
		// Not wrapped: this io.EOF would pass for the end of the connection.
		return nil, fmt.Errorf("it sent a malformed %s message: %s", c.name, printable(err.Error()))
	}
	// Later protocol versions may add fields to the version message.
	if extra := d.buffer.Len(); extra > 0 && c.name != wire.CmdVersion {
		return nil, fmt.Errorf("it sent a malformed %s message: %d bytes are left over", c.name, extra)
	}
	return msg, nil
}
