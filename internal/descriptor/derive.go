package descriptor

import (
	"crypto/hmac"
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"math/big"
	"sync/atomic"

	"github.com/btcsuite/btcd/btcec/v2"
)

const firstHardened = 1 << 31

var errUnusableKey = errors.New("the derived key is not on the curve")

// A keyExpr is a public key in a descriptor, with its fixed path already
// walked. The point stays decompressed, which hdkeychain would redo per child.
type keyExpr struct {
	point     btcec.JacobianPoint // affine and normalised
	chainCode []byte              // nil unless extended

	written []byte   // the key as the descriptor has it, before any step: 78 bytes if extended
	origin  *Origin  // of the written key; nil if the descriptor gives none
	steps   []uint32 // from the written key to point

	ranged       bool
	uncompressed bool
	xOnly        bool // serialised in 32 bytes, as taproot does
}

// descend replaces k with its unhardened BIP32 child.
func (k *keyExpr) descend(index uint32) error {
	mac := hmac.New(sha512.New, k.chainCode)
	mac.Write(binary.BigEndian.AppendUint32(compressPoint(&k.point), index))
	sum := mac.Sum(nil)
	child, err := tweakPoint(&k.point, sum[:32])
	k.point = child
	k.chainCode = sum[32:]
	return err
}

func (k *keyExpr) pointAt(index uint32) (btcec.JacobianPoint, error) {
	if !k.ranged {
		return k.point, nil
	}
	child := *k
	err := child.descend(index)
	return child.point, err
}

// bytesAt returns the key at index as its script holds it.
func (k *keyExpr) bytesAt(index uint32) ([]byte, error) {
	point, err := k.pointAt(index)
	switch {
	case err != nil:
		return nil, err
	case k.xOnly:
		return point.X.Bytes()[:], nil
	case k.uncompressed:
		return btcec.NewPublicKey(&point.X, &point.Y).SerializeUncompressed(), nil
	default:
		return compressPoint(&point), nil
	}
}

func compressPoint(point *btcec.JacobianPoint) []byte {
	return btcec.NewPublicKey(&point.X, &point.Y).SerializeCompressed()
}

// tweakPoint returns point + tweak·G in affine form.
func tweakPoint(point *btcec.JacobianPoint, tweak []byte) (btcec.JacobianPoint, error) {
	var scalar btcec.ModNScalar
	var offset, sum btcec.JacobianPoint
	if overflow := scalar.SetByteSlice(tweak); overflow {
		return sum, errUnusableKey
	}
	multiplyGenerator(&scalar, &offset)
	btcec.AddNonConst(&offset, point, &sum)

	// ToAffine inverts in constant time. Nothing here is secret, and Euclid's
	// algorithm is several times quicker.
	z := new(big.Int).SetBytes(sum.Z.Normalize().Bytes()[:])
	if z.ModInverse(z, btcec.Params().P) == nil {
		return sum, errUnusableKey
	}
	var inverse, squared btcec.FieldVal
	inverse.SetByteSlice(z.Bytes())
	squared.SquareVal(&inverse)
	sum.X.Mul(&squared).Normalize()
	sum.Y.Mul(squared.Mul(&inverse)).Normalize()
	sum.Z.SetInt(1)
	return sum, nil
}

// multiplicationsWithoutTable is enough to read a few descriptors.
const multiplicationsWithoutTable = 16

// multiplications counts the process's calls of multiplyGenerator.
var multiplications atomic.Int64

// multiplyGenerator sets product to scalar·G. btcec's table for that makes it several
// times quicker, but unpacking the table would take a third of a short command's time.
func multiplyGenerator(scalar *btcec.ModNScalar, product *btcec.JacobianPoint) {
	if multiplications.Add(1) > multiplicationsWithoutTable {
		btcec.ScalarBaseMultNonConst(scalar, product)
	} else {
		multiplyWithoutTable(scalar, product)
	}
}

func multiplyWithoutTable(scalar *btcec.ModNScalar, product *btcec.JacobianPoint) {
	var generator btcec.JacobianPoint // btcec.GeneratorJacobian would unpack the table
	generator.X.SetByteSlice(btcec.Params().Gx.Bytes())
	generator.Y.SetByteSlice(btcec.Params().Gy.Bytes())
	generator.Z.SetInt(1)
	btcec.ScalarMultNonConst(scalar, &generator, product)
}
