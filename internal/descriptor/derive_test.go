package descriptor

import (
	"crypto/sha256"
	"testing"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/stretchr/testify/require"
)

func TestProductsAreTheSameWithoutTheTable(t *testing.T) {
	var zero, one, largest btcec.ModNScalar
	one.SetInt(1)
	largest.NegateVal(&one)
	scalars := []btcec.ModNScalar{zero, one, largest}
	for seed := range byte(100) {
		var scalar btcec.ModNScalar
		sum := sha256.Sum256([]byte{seed})
		scalar.SetBytes(&sum)
		scalars = append(scalars, scalar)
	}
	for _, scalar := range scalars {
		var expected, product btcec.JacobianPoint
		btcec.ScalarBaseMultNonConst(&scalar, &expected)
		multiplyWithoutTable(&scalar, &product)
		expected.ToAffine()
		product.ToAffine()
		require.Equal(t, expected, product, "%v", scalar)
	}
}
