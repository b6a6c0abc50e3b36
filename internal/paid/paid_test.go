package paid

import (
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/stretchr/testify/assert"

	"github.com/spvnode/spvnode/internal/ledger"
)

func confirmed(id byte, value int64, depth int32) ledger.Receipt {
	return ledger.Receipt{ID: chainhash.Hash{id}, Value: value, Confirmations: depth}
}

func TestJudge(t *testing.T) {
	unseen := ledger.Receipt{ID: chainhash.Hash{9}, Value: 100}
	stored := ledger.Receipt{ID: chainhash.Hash{9}, Value: 100, InMempool: true}
	held := ledger.Receipt{ID: chainhash.Hash{9}, Value: 100, InMempool: true, Held: true}
	type receipts = []ledger.Receipt
	for name, c := range map[string]struct {
		terms          Terms
		receipts       receipts
		paid           bool
		received, deep int64
	}{
		"nothing, though any amount will do": {},
		"any amount":                         {receipts: receipts{confirmed(1, 1, 1)}, paid: true, received: 1, deep: 1},
		"one satoshi short": {
			terms: Terms{Amount: 101}, receipts: receipts{confirmed(1, 100, 1)}, received: 100, deep: 100,
		},
		"two parts": {
			terms:    Terms{Amount: 100, Confirmations: 3},
			receipts: receipts{confirmed(1, 60, 4), confirmed(2, 40, 3)},
			paid:     true, received: 100, deep: 100,
		},
		"one part too shallow": {
			terms:    Terms{Amount: 100, Confirmations: 3},
			receipts: receipts{confirmed(1, 60, 4), confirmed(2, 40, 2)},
			received: 100, deep: 60,
		},
		"pending, and in no mempool":       {receipts: receipts{unseen}},
		"pending, and held in an old run":  {receipts: receipts{stored}, received: 100, deep: 100},
		"pending, and held in this run":    {receipts: receipts{held}, paid: true, received: 100, deep: 100},
		"pending, but a block is required": {terms: Terms{Confirmations: 1}, receipts: receipts{held}, received: 100},
		"an unverified excess does no harm": {
			terms:    Terms{Amount: 50},
			receipts: receipts{confirmed(1, 50, 1), stored},
			paid:     true, received: 150, deep: 150,
		},
	} {
		t.Run(name, func(t *testing.T) {
			verdict := Judge(c.terms, Facts{Receipts: c.receipts, Current: true})
			assert.Equal(t, c.paid, verdict.Paid)
			assert.Equal(t, c.received, verdict.Received.Amount)
			assert.Equal(t, c.deep, verdict.Deep.Amount)

			verdict.Paid = false
			assert.Equal(t, verdict, Judge(c.terms, Facts{Receipts: c.receipts}), "while the scan is not current")
		})
	}
}

func TestTransactionWithTwoOutputsIsListedOnce(t *testing.T) {
	receipts := []ledger.Receipt{confirmed(1, 10, 5), confirmed(1, 20, 5), confirmed(2, 30, 2)}
	verdict := Judge(Terms{}, Facts{Receipts: receipts})
	assert.Equal(t, Tally{Amount: 60, TxIDs: []chainhash.Hash{{1}, {2}}}, verdict.Deep)
	assert.EqualValues(t, 2, verdict.Confirmations)
}

type fakeScan struct {
	following bool
	covered   string
}

func (s fakeScan) Following() bool             { return s.following }
func (s fakeScan) Searched(script []byte) bool { return string(script) == s.covered }

func TestIsCurrent(t *testing.T) {
	a := []byte("a")
	assert.True(t, IsCurrent(fakeScan{following: true, covered: "a"}, a))
	assert.False(t, IsCurrent(fakeScan{covered: "a"}, a))
	assert.False(t, IsCurrent(fakeScan{following: true, covered: "a"}, a, []byte("b")))
}
