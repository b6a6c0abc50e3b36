package file

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/fault"
	"github.com/spvnode/spvnode/bloom/internal/rice"
)

const (
	magic = "\x89BLOOM\r\n"
	// A file has the oldest version that can say what it holds.
	newestVersion = 2

	flagCompressed = 1

	blockBytes = 4096
	blockBits  = 8 * blockBytes
	blockWords = blockBytes / 8

	// MaxArrays is the most arrays that a file may hold.
	MaxArrays = 255
	maxParams = 1 + 3*MaxArrays
)

// Contents is what a file holds.
type Contents struct {
	Version uint16
	Kind    uint16
	Params  []uint64
	Arrays  []bitset.Array
}

type header struct {
	Magic   [len(magic)]byte
	Version uint16
	Kind    uint16
	Flags   uint32
	Params  uint16
	Arrays  uint16
	// Stamp depends on the filter's bits. Through the header's checksum it ties
	// each block to its file, so that one from a like filter does not pass.
	Stamp uint32
}

const (
	headerBytes   = 24
	checksumBytes = 4
)

// checksummer computes the checksums of a file's frames, in order: CRC-32C that
// starts from 0 for the header, and for the i-th frame after it from the
// header's checksum plus i, so that frames cannot change places.
type checksummer struct {
	base, frames uint32
}

func (s *checksummer) checksum(frame []byte) uint32 {
	sum := crc32.Update(s.base+s.frames, crc32.MakeTable(crc32.Castagnoli), frame)
	if s.frames == 0 {
		s.base = sum
	}
	s.frames++
	return sum
}

// blockOf returns the i-th block of a, sharing its words.
func blockOf(a bitset.Array, i uint64) bitset.Array {
	size := min(blockBits, a.Size-i*blockBits)
	return bitset.Array{Words: a.Words[i*blockWords:][:bitset.CeilDiv(size, 64)], Size: size}
}

func blocksOf(a bitset.Array) uint64 { return bitset.CeilDiv(a.Size, blockBits) }

// A sparse block is stored as its number of set bits in 2 bytes, a Rice shift in
// one, and the Rice-coded positions of those bits. It is told from a raw block
// by being shorter.
const sparseHeaderBytes = 3

// appendCompressed appends block in the shorter of its two forms.
func appendCompressed(data []byte, block bitset.Array) []byte {
	start := len(data)
	ones := block.Ones()
	// At half density no coding can win.
	if 2*ones < block.Size {
		codes := rice.Writer{Shift: rice.BestShift(float64(block.Size) / float64(ones+1))}
		codes.Data = append(binary.LittleEndian.AppendUint16(data, uint16(ones)), byte(codes.Shift))
		for position := range block.Positions() {
			codes.Write(position)
		}
		if data = codes.Data; uint64(len(data)-start) < bitset.CeilDiv(block.Size, 8) {
			return data
		}
	}
	return block.AppendBytes(data[:start])
}

// decodeBlock fills block, which is all zeros, from either form.
func decodeBlock(block bitset.Array, data []byte) error {
	if uint64(len(data)) == bitset.CeilDiv(block.Size, 8) {
		bitset.ReadWords(block.Words, data)
		block.Trim()
		return nil
	}
	if len(data) < sparseHeaderBytes || data[2] > rice.MaxShift {
		return fmt.Errorf("%w: a compressed block has no valid header", fault.ErrFormat)
	}
	codes := rice.Reader{Data: data[sparseHeaderBytes:], Shift: uint64(data[2])}
	var buffer [64]uint64
	for left := int(binary.LittleEndian.Uint16(data)); left > 0; left -= len(buffer) {
		positions := buffer[:min(left, len(buffer))]
		if err := codes.Fill(positions, block.Size); err != nil {
			return err
		}
		for _, position := range positions {
			block.Set(position)
		}
	}
	return codes.Finish()
}

// ExpectedBytes returns the size of a file with one array, of so many bits. A
// density below 1 is for a compressed file, in which that share is set at random.
func ExpectedBytes(params int, bits uint64, density float64) uint64 {
	blocks := bitset.CeilDiv(bits, blockBits)
	data := bitset.CeilDiv(bits, 8)
	frames := uint64(headerBytes+8*(params+1)) + checksumBytes*(2+blocks)
	if density >= 1 {
		return frames + data
	}
	// A gap takes its low bits, a zero, and a one for each multiple of 2^shift.
	shift := float64(rice.BestShift(1 / density))
	longer := math.Exp(math.Exp2(shift) * math.Log1p(-density))
	gapBits := shift + 1 + longer/(1-longer)/(1-density)
	coded := uint64(float64(bits)*density*gapBits/8 + float64(blocks)*(sparseHeaderBytes+0.5))
	return frames + checksumBytes + 2*blocks + min(coded, data)
}
