package bloom

import (
	"fmt"
	"io"

	"github.com/spvnode/spvnode/bloom/internal/bitset"
	"github.com/spvnode/spvnode/bloom/internal/file"
)

// Write stores f in the package's file format, which is the same on every
// processor and which later versions will keep reading.
func Write(w io.Writer, f Filter) error { return write(w, f.parts(), false) }

// WriteCompressed is [Write] for a sparse filter: it stores a block as the gaps
// between its set bits wherever that is shorter. A full filter does not shrink.
func WriteCompressed(w io.Writer, f Filter) error { return write(w, f.parts(), true) }

func write(w io.Writer, p parts, compress bool) error {
	if err := p.checkMade(); err != nil {
		return err
	}
	return file.Write(w, p.contents(), compress)
}

// Read returns the filter that [Write] or [WriteCompressed] stored, and reads
// nothing past its end. Input that is not a whole filter file is [ErrFormat],
// and a failed checksum [ErrDamaged].
//
// Memory is taken as blocks arrive, never on a header's word. An empty
// compressed block still grows 450-fold, so read strangers' files with
// [ReadLimited].
func Read(r io.Reader) (Filter, error) { return ReadLimited(r, maxFileBytes) }

// maxFileBytes is what the largest chain could hold.
const maxFileBytes = maxLayers * (bitset.MaxBits / 8)

// ReadLimited is [Read] that fails with [ErrSize], before it allocates them, if
// the filter's bits would take more than maxBytes.
func ReadLimited(r io.Reader, maxBytes int64) (Filter, error) {
	return read(&file.Reader{In: r, MaxBytes: maxBytes})
}

// Salvage is [Read] that takes a damaged block as all ones, which adds false
// positives and loses no key, and returns how many blocks it took so. It can
// mend [BIP37], [Classic], [Partitioned], [Blocked], [MultiSet], [Counting],
// [Scalable] and [Rolling] filters, but not a damaged header or a file that is
// cut short.
//
// A block that r fails to read is damaged too, for that is how a disk reports a
// bad sector. Pass an [io.Seeker], such as the [os.File] itself, so that Salvage
// can step over it; otherwise all the blocks that follow may be lost as well.
// A cancelled, timed-out or closed reader is still an error.
func Salvage(r io.Reader) (f Filter, damagedBlocks int, err error) {
	return SalvageLimited(r, maxFileBytes)
}

// SalvageLimited is [Salvage] with the limit of [ReadLimited].
func SalvageLimited(r io.Reader, maxBytes int64) (f Filter, damagedBlocks int, err error) {
	in := file.Reader{In: r, MaxBytes: maxBytes, Salvage: true}
	f, err = read(&in)
	return f, in.Damaged, err
}

func read(in *file.Reader) (Filter, error) {
	in.Kinds = func(number uint16) (file.Kind, bool) {
		if k := kind(number); k > 0 && k < kindEnd {
			return file.Kind{Name: k.String(), Salvageable: k.salvageable()}, true
		}
		return file.Kind{}, false
	}
	contents, err := in.Read()
	if err != nil {
		return nil, err
	}
	p := parts{kind: kind(contents.Kind), params: contents.Params, arrays: contents.Arrays}
	f, ok := p.restore()
	if !ok {
		return nil, fmt.Errorf("%w: the file's sizes and contents do not make a %v filter", ErrFormat, p.kind)
	}
	return f, nil
}

func (p parts) contents() file.Contents {
	version := uint16(1)
	if p.version2 {
		version = 2
	}
	return file.Contents{Version: version, Kind: uint16(p.kind), Params: p.params, Arrays: p.arrays}
}
