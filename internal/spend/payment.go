package spend

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/text/units"
)

const uriScheme = "bitcoin:"

// A Payment is one recipient of a transaction.
type Payment struct {
	Script []byte
	Value  int64
	All    bool   // it takes all that is left, and Value is zero
	Label  string // what a URI says of it
}

// IsURI reports whether text has the scheme of BIP21.
func IsURI(text string) bool {
	return strings.HasPrefix(strings.ToLower(strings.TrimSpace(text)), uriScheme)
}

// NewPayment reads an address or a BIP21 URI. The value may be zero where all is
// set, or where the URI has an amount.
func NewPayment(to string, value int64, all bool, net *chaincfg.Params) (Payment, error) {
	script, err := descriptor.Payee(to, net)
	if err != nil {
		return Payment{}, err
	}
	p := Payment{Script: script, Value: value, All: all}
	if all && value != 0 {
		return p, errors.New("a payment takes an amount or all, not both")
	}
	err = p.readQuery(to)
	if err == nil && !p.All && p.Value <= 0 {
		err = fmt.Errorf("the payment to %s needs an amount above zero, such as 100000sat, 0.001btc or all", descriptor.Address(script, net))
	}
	return p, err
}

// readQuery takes the amount and label of text, if it is a URI.
func (p *Payment) readQuery(text string) error {
	if !IsURI(text) {
		return nil
	}
	_, query, _ := strings.Cut(strings.TrimSpace(text), "?")
	amounts := 0
	for parameter := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(parameter, "=")
		if decoded, err := url.PathUnescape(name); err == nil {
			name = decoded
		}
		if decoded, err := url.PathUnescape(value); err == nil {
			value = decoded
		}
		// A URI copied from a page may still have its ampersands escaped.
		switch name = strings.TrimPrefix(strings.ToLower(name), "amp;"); {
		case strings.HasPrefix(name, "req-"):
			return fmt.Errorf("the URI requires %.40q, which spvnode does not support, so it must not be paid this way", name)
		case name == "label" || name == "message" && p.Label == "":
			p.Label = value
		case name != "amount":
		case amounts > 0:
			return errors.New("the URI has two amounts: ask for a new one")
		default:
			amounts++
			if err := p.askFor(value); err != nil {
				return err
			}
		}
	}
	return nil
}

// askFor takes a URI's amount, which is in bitcoins.
func (p *Payment) askFor(bitcoins string) error {
	asked, err := units.ParseAmount(bitcoins + "btc")
	switch {
	case err != nil || strings.Trim(bitcoins, "0123456789.") != "":
		return fmt.Errorf("the URI's amount %.40q is not a number of bitcoins with at most 8 decimals", bitcoins)
	case p.All || p.Value != 0 && p.Value != asked:
		return fmt.Errorf("the URI asks for %s BTC, and another amount was given: leave that out, or give the address alone", units.BTC(asked))
	}
	p.Value = asked
	return nil
}

// AmountOf returns what a BIP21 URI asks for, and 0 if it names no amount or text is no URI.
func AmountOf(text string) (int64, error) {
	var p Payment
	err := p.readQuery(text)
	return p.Value, err
}
