package spvnode

import (
	"errors"
	"net/url"
	"strings"
	"unicode/utf8"

	"github.com/btcsuite/btcd/btcutil/v2"

	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/units"
)

// An AddressRequest asks for an address that nobody else is given.
type AddressRequest struct {
	Wallet string `json:"wallet,omitempty"`     // as for [Node.NextAddress]
	Label  string `json:"label,omitempty"`      // stored for the address, and put in the URI
	Amount int64  `json:"amount_sat,omitempty"` // put in the URI
}

// A Reservation is an address that has been handed out.
type Reservation struct {
	Address string `json:"address"`
	Index   uint32 `json:"index"`
	URI     string `json:"uri"` // a BIP21 link for the payer
}

// An Address is one of a wallet's, with what it has received, spent or not.
type Address struct {
	Address  string `json:"address"`
	Index    uint32 `json:"index"`
	Wallet   string `json:"wallet"`
	Label    string `json:"label"`
	Change   bool   `json:"change"`
	Reserved bool   `json:"reserved"`

	Received    int64 `json:"received_sat"` // in confirmed transactions
	Unconfirmed int64 `json:"unconfirmed_sat"`

	// BeyondGap is set if it was paid, and a wallet that gives up after 20 unused
	// addresses would not find it.
	BeyondGap bool `json:"beyond_gap"`
}

// maxLabel is the length at which BIP329 lets other wallets cut a label.
const maxLabel = 255

// NextAddress returns the named wallet's next unused receiving address. It stays
// the same until it is paid or reserved. An empty name means the only wallet there
// is, or else the default one.
func (n *Node) NextAddress(name string) (string, error) {
	return node.Read(n.engine, func(s *node.State) (string, error) {
		next, err := s.NextAddress(name)
		return next.Text, err
	})
}

// NewAddress reserves the address that [Node.NextAddress] gives, for good: it is
// on the disk before it is returned, and never given again. A payment to it
// counts however many addresses before it go unpaid.
//
// Sync the wallet first. Until its past is scanned the address may be one that was
// paid before, and [Node.Wait] would count that payment.
func (n *Node) NewAddress(request AddressRequest) (Reservation, error) {
	switch {
	case request.Amount < 0 || request.Amount > btcutil.MaxSatoshi:
		return Reservation{}, invalid(errors.New("an amount lies between 0 and 21,000,000 BTC"))
	case !utf8.ValidString(request.Label) || utf8.RuneCountInString(request.Label) > maxLabel:
		return Reservation{}, invalid(errors.New("an address's label is UTF-8 text of at most 255 characters"))
	}
	return node.UpdateLazily(n.engine, func(s *node.State, b *store.Batch) (Reservation, error) {
		reserved, err := s.Reserve(b, request.Wallet, request.Label)
		uri := paymentURI(reserved.Text, request)
		return Reservation{Address: reserved.Text, Index: reserved.Place.Index, URI: uri}, err
	})
}

func paymentURI(address string, request AddressRequest) string {
	query := make(url.Values)
	if request.Amount > 0 {
		query.Set("amount", strings.TrimSuffix(strings.TrimRight(units.BTC(request.Amount), "0"), "."))
	}
	if request.Label != "" {
		query.Set("label", request.Label)
	}
	// In BIP21 a plus sign is not a space.
	uri := url.URL{Scheme: "bitcoin", Opaque: address, RawQuery: strings.ReplaceAll(query.Encode(), "+", "%20")}
	return uri.String()
}

// Addresses lists those of the named wallet, or of all: single addresses, receiving
// addresses up to the next unused one, and change addresses that were paid.
func (n *Node) Addresses(name string) ([]Address, error) {
	return readAccount(n, name, func(a account) ([]Address, error) { return a.addresses(), nil })
}
