package btcwallet

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/btcsuite/btcwallet/chain"

	"github.com/spvnode/spvnode"
)

const (
	// verdictTimeout is how long peers get to take or refuse a transaction. The node goes on
	// announcing one of which they have said nothing.
	verdictTimeout = 5 * time.Second
	verdictPoll    = 20 * time.Millisecond
)

// SendRawTransaction has the node announce tx until it is mined. It fails only if the node
// or all its peers refuse tx, which is then no longer announced.
func (c *Client) SendRawTransaction(tx *wire.MsgTx, allowHighFees bool) (*chainhash.Hash, error) {
	id := tx.TxHash()
	if delivery, err := c.node.Delivery(id.String()); err == nil && delivery.State == spvnode.TxConfirmed {
		return nil, chain.ErrTxAlreadyConfirmed
	}
	var raw bytes.Buffer
	if err := tx.Serialize(&raw); err != nil {
		return nil, err
	}
	_, err := c.node.Send(c.ctx, spvnode.SendRequest{Tx: raw.Bytes(), AllowHighFee: allowHighFees})
	if err != nil {
		return nil, c.MapRPCErr(err)
	}
	refusal := c.awaitRefusal(id.String())
	if refusal == nil {
		return &id, nil
	}
	// The wallet forgets a transaction that fails, and may then pay again with other coins.
	return nil, errors.Join(c.MapRPCErr(refusal), c.node.Abandon(id.String()))
}

// awaitRefusal returns nil unless the transaction is known to have failed.
func (c *Client) awaitRefusal(txid string) error {
	deadline := time.After(verdictTimeout)
	for {
		delivery, err := c.node.Delivery(txid)
		if err != nil {
			return nil //nolint:nilerr // the transaction is stored, so the wallet must keep it too
		}
		switch delivery.State {
		case spvnode.TxInMempool, spvnode.TxConfirmed:
			return nil
		case spvnode.TxRefused:
			return fmt.Errorf("peers refused the transaction: %s", delivery.Reason)
		case spvnode.TxReplaced, spvnode.TxConflicted:
			return fmt.Errorf("%w: it loses to transaction %s", chain.ErrMempoolConflict, delivery.LostTo)
		}
		select {
		case <-time.After(verdictPoll):
		case <-deadline:
			return nil
		case <-c.ctx.Done():
			return nil
		}
	}
}

// MapRPCErr finds btcwallet's error for the words of a peer that refused a transaction.
func (*Client) MapRPCErr(err error) error {
	if _, mapped := errors.AsType[chain.RPCErr](err); mapped || err == nil {
		return err
	}
	text := plainWords(err.Error())
	for _, errorByWords := range []map[string]error{chain.BtcdErrMap, chain.BtcdErrMapPre2402} {
		for words, known := range errorByWords {
			if strings.Contains(text, plainWords(words)) {
				return fmt.Errorf("%w: %w", known, err)
			}
		}
	}
	return fmt.Errorf("%w: %w", chain.ErrUndefined, err)
}

// plainWords makes alike the ways in which full nodes spell one reason.
func plainWords(text string) string { return strings.ToLower(strings.ReplaceAll(text, "-", " ")) }
