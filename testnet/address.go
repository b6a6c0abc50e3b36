package testnet

import (
	"fmt"
	"strings"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

// PayAddress is like [Chain.Pay] for an address, or a bitcoin: URI's, given as
// text. Since that may be a user's, it returns an error where Pay would panic.
func (c *Chain) PayAddress(text string, value int64) (*wire.MsgTx, error) {
	text = strings.TrimPrefix(strings.TrimSpace(text), "bitcoin:")
	text, _, _ = strings.Cut(text, "?")
	decoded, err := address.DecodeAddress(text, c.Params())
	if err != nil || !decoded.IsForNet(c.Params()) || !strings.EqualFold(decoded.EncodeAddress(), text) {
		return nil, fmt.Errorf("that is not an address on %s", c.Params().Name)
	}
	script, err := txscript.PayToAddrScript(decoded)
	if err != nil {
		return nil, err
	}
	defer c.edit()()
	outs := []*wire.TxOut{wire.NewTxOut(value, script)}
	most := totalIn(c.faucet.coins) - fee(len(c.faucet.coins), len(outs)+1) - dust
	if value < dust || value > most {
		return nil, fmt.Errorf("the chain can pay from %d to %d sat now; mining its earlier payments may raise that",
			dust, max(most, 0))
	}
	coins := c.faucet.take(outs)
	return c.build(coins, outs, c.faucet.adopt(c.newOpenKey()), fee(len(coins), len(outs)+1)), nil
}
