package spend

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/spvnode/spvnode/internal/descriptor"
	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/spend/fee"
	"github.com/spvnode/spvnode/internal/text/units"
)

const uriScheme = "bitcoin:"

// A Payment is one recipient of a transaction.
type Payment struct {
	Script []byte
	Value  int64
	All    bool // it takes all that is left, and Value is zero
	Label  string
}

// A Recipient is a payment as the user gave it.
type Recipient struct {
	To    string // an address or a BIP21 URI
	Value int64  // may be zero where All is set, or where the URI has an amount
	All   bool
	Label string // in place of the URI's
}

// IsURI reports whether text has the scheme of BIP21.
func IsURI(text string) bool {
	return strings.HasPrefix(strings.ToLower(strings.TrimSpace(text)), uriScheme)
}

// ParsePayee returns the script that an address or a URI pays.
func ParsePayee(text string, net *chaincfg.Params) ([]byte, error) {
	script, err := descriptor.Payee(text, net)
	if err != nil {
		return nil, withoutAdvice{err}
	}
	return script, nil
}

// withoutAdvice hides what suits an item to watch, such as to use another network.
type withoutAdvice struct{ cause error }

func (e withoutAdvice) Error() string        { return e.cause.Error() }
func (e withoutAdvice) Is(target error) bool { return errors.Is(e.cause, target) }

// Payment checks r.
func (r Recipient) Payment(net *chaincfg.Params) (Payment, error) {
	script, err := ParsePayee(r.To, net)
	if err != nil {
		return Payment{}, err
	}
	request, err := parseRequest(r.To)
	if err != nil {
		return Payment{}, err
	}
	p := Payment{
		Script: script,
		Value:  cmp.Or(r.Value, request.amount),
		All:    r.All,
		Label:  cmp.Or(r.Label, request.label),
	}
	switch {
	case r.All && r.Value != 0:
		return Payment{}, errors.New("a payment takes an amount or all, not both")
	case request.amount != 0 && (p.All || p.Value != request.amount):
		return Payment{}, fmt.Errorf("the URI asks for %s BTC, and another amount was given: "+
			"leave that out, or give the address alone",
			units.BTC(request.amount))
	case !p.All && p.Value <= 0:
		return Payment{}, fmt.Errorf("the payment to %s needs an amount above zero, such as 100000sat, 0.001btc or all",
			descriptor.Address(script, net))
	}
	return p, label.CheckText(p.Label)
}

func (p Payment) checkDust(net *chaincfg.Params) error {
	least := fee.Dust(p.Script, fee.DustRate)
	if p.All || p.Value >= least {
		return nil
	}
	return fmt.Errorf("%s to %s is dust, which nodes do not relay: the least for that address is %s",
		sat(p.Value), descriptor.Address(p.Script, net), sat(least))
}

// A request is what a URI says beside its address.
type request struct {
	amount int64 // zero if it names none
	label  string
}

// parseRequest returns the zero request if text is no URI.
func parseRequest(text string) (request, error) {
	if !IsURI(text) {
		return request{}, nil
	}
	values := make(map[string]string)
	_, query, _ := strings.Cut(strings.TrimSpace(text), "?")
	for parameter := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(parameter, "=")
		// A URI copied from a page may still have its ampersands escaped.
		name = strings.TrimPrefix(strings.ToLower(unescape(name)), "amp;")
		if strings.HasPrefix(name, "req-") {
			return request{}, fmt.Errorf("the URI requires %.40q, which spvnode does not support, "+
				"so it must not be paid this way", name)
		}
		_, repeated := values[name]
		if repeated && (name == "amount" || name == "label" || name == "message" || name == "pop") {
			return request{}, fmt.Errorf("the URI has two %ss: ask for a new one", name)
		}
		values[name] = unescape(value)
	}

	r := request{label: strings.ToValidUTF8(cmp.Or(values["label"], values["message"]), "\uFFFD")}
	bitcoins, hasAmount := values["amount"]
	isZero := strings.Contains(bitcoins, "0") && strings.Trim(strings.Replace(bitcoins, ".", "", 1), "0") == ""
	if !hasAmount || isZero {
		return r, nil
	}
	amount, err := units.ParseAmount(bitcoins + "btc")
	if err != nil || strings.Trim(bitcoins, "0123456789.") != "" {
		return request{}, fmt.Errorf("the URI's amount %.40q is not a number of bitcoins with at most 8 decimals",
			bitcoins)
	}
	r.amount = amount
	return r, nil
}

// unescape leaves text that is not well escaped as it is.
func unescape(text string) string {
	if decoded, err := url.PathUnescape(text); err == nil {
		return decoded
	}
	return text
}

// AmountOf returns what a BIP21 URI asks for, and 0 if it names no amount or text is no URI.
func AmountOf(text string) (int64, error) {
	r, err := parseRequest(text)
	return r.amount, err
}
