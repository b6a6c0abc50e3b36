package chain

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/big"

	"github.com/btcsuite/btcd/chainhash/v2"
)

// PageSize is the number of headers in a full page. Page i begins at height
// i*PageSize, or at the chain's base if that is higher.
const PageSize = 256

// A stored page is the hash before its first header, the hash of its last
// header, the work before its first header, and then each header without its
// previous hash. The store's format version covers this layout.
const (
	workSize   = 40
	prefixSize = 2*chainhash.HashSize + workSize
	packedSize = 48
)

// An entry is a header, with its own hash in place of its parent's.
type entry struct {
	packed [packedSize]byte // version, merkle root, time, bits, nonce
	hash   chainhash.Hash
}

func (e *entry) version() int32 { return int32(binary.LittleEndian.Uint32(e.packed[0:])) }
func (e *entry) time() int64    { return int64(binary.LittleEndian.Uint32(e.packed[36:])) }
func (e *entry) bits() uint32   { return binary.LittleEndian.Uint32(e.packed[40:]) }
func (e *entry) nonce() uint32  { return binary.LittleEndian.Uint32(e.packed[44:]) }

func (e *entry) merkleRoot() chainhash.Hash { return chainhash.Hash(e.packed[4:]) }

// link sets e's hash from that of its parent.
func (e *entry) link(parent *chainhash.Hash) {
	var raw [packedSize + chainhash.HashSize]byte
	copy(raw[:4], e.packed[:4])
	copy(raw[4:36], parent[:])
	copy(raw[36:], e.packed[4:])
	first := sha256.Sum256(raw[:])
	e.hash = sha256.Sum256(first[:])
}

// A page is a run of one to PageSize headers of the best chain.
type page struct {
	parent  chainhash.Hash // of the first entry
	work    *big.Int       // up to and including parent; never modified
	entries []entry
	used    uint64 // when the cache last served it
}

func (p *page) lastHash() chainhash.Hash { return p.entries[len(p.entries)-1].hash }

func (p *page) encode() []byte {
	data := make([]byte, prefixSize, prefixSize+len(p.entries)*packedSize)
	last := p.lastHash()
	copy(data, p.parent[:])
	copy(data[chainhash.HashSize:], last[:])
	p.work.FillBytes(data[2*chainhash.HashSize:])
	for i := range p.entries {
		data = append(data, p.entries[i].packed[:]...)
	}
	return data
}

func decodePage(data []byte) (*page, error) {
	count := (len(data) - prefixSize) / packedSize
	if count < 1 || count > PageSize || len(data) != prefixSize+count*packedSize {
		return nil, fmt.Errorf("%w: a page cannot be %d bytes long", ErrDamaged, len(data))
	}
	p := &page{
		parent:  chainhash.Hash(data),
		work:    new(big.Int).SetBytes(data[2*chainhash.HashSize : prefixSize]),
		entries: make([]entry, count),
	}
	if p.work.BitLen() >= 8*workSize {
		return nil, fmt.Errorf("%w: a page claims impossible work", ErrDamaged)
	}
	parent := &p.parent
	for i := range p.entries {
		e := &p.entries[i]
		copy(e.packed[:], data[prefixSize+i*packedSize:])
		e.link(parent)
		parent = &e.hash
	}
	if *parent != chainhash.Hash(data[chainhash.HashSize:]) {
		return nil, fmt.Errorf("%w: a page's headers do not lead to its last hash", ErrDamaged)
	}
	return p, nil
}

// VerifyPage checks that a stored page is whole and follows the block parent
// (the zero hash for page 0), and returns the hash of each of its headers.
func VerifyPage(data []byte, parent chainhash.Hash) ([]chainhash.Hash, error) {
	p, err := decodePage(data)
	if err != nil {
		return nil, err
	}
	if p.parent != parent {
		return nil, errUnlinked
	}
	hashes := make([]chainhash.Hash, len(p.entries))
	for i := range p.entries {
		hashes[i] = p.entries[i].hash
	}
	return hashes, nil
}
