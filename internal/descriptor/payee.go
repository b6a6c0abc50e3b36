package descriptor

import (
	"errors"

	"github.com/btcsuite/btcd/chaincfg/v2"
)

// Payee returns the script that an address or a bitcoin: URI pays. Like [Parse],
// it never repeats text that could be a secret.
func Payee(text string, net *chaincfg.Params) ([]byte, error) {
	descriptors, _, err := Parse(text, net)
	switch {
	case errors.Is(err, errUnrecognised):
		return nil, errors.New("not an address or a bitcoin: URI")
	case errors.Is(err, errSilentPayments):
		return nil, errors.New("a silent payment address cannot be paid: that takes the private keys of the coins")
	case err != nil:
		return nil, err
	case !IsAddress(descriptors[0].String()):
		return nil, errors.New("a key or a descriptor cannot be paid: give an address")
	}
	scripts, err := descriptors[0].Scripts(0)
	if err != nil {
		return nil, err
	}
	return scripts[0], nil
}
