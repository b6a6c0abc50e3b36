package spvnode

import (
	"context"
	"errors"
	"net/url"
	"strings"

	"github.com/btcsuite/btcd/btcutil/v2"

	"github.com/spvnode/spvnode/internal/label"
	"github.com/spvnode/spvnode/internal/node"
	"github.com/spvnode/spvnode/internal/store"
	"github.com/spvnode/spvnode/internal/text/units"
)

// An AddressRequest asks for an address that nobody else is given.
type AddressRequest struct {
	Wallet string `json:"wallet,omitempty"`     // as for [Node.NextAddress]
	Label  string `json:"label,omitempty"`      // stored for the address, and put in the URI
	Amount int64  `json:"amount_sat,omitempty"` // put in the URI

	// RequireScan asks for an address that is known never to have been paid. If the
	// wallet is not scanned yet, a running node waits up to ten seconds for that, and
	// the call then fails with [ErrNotScanned].
	RequireScan bool `json:"require_scan,omitempty"`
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
// Until the wallet's past is scanned, the address may be one that was paid before, and
// [Node.Wait] would count that payment. So sync first, set RequireScan, or use
// [Node.NewOrder]. An address that has another label is passed over.
func (n *Node) NewAddress(request AddressRequest) (Reservation, error) {
	if request.Amount < 0 || request.Amount > btcutil.MaxSatoshi {
		return Reservation{}, invalid(errors.New("an amount lies between 0 and 21,000,000 BTC"))
	}
	if err := label.CheckShortText(request.Label); err != nil {
		return Reservation{}, invalid(err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), node.ScanTimeout)
	defer cancel()
	reserve := func(s *node.State, b *store.Batch) (node.Reserved, error) {
		return s.Reserve(b, node.Reservation{Wallet: request.Wallet, Label: request.Label, RequireScan: request.RequireScan})
	}
	reserved, err := node.UpdateOnceScanned(ctx, n.engine, request.Wallet, reserve)
	if err != nil {
		return Reservation{}, err
	}
	return Reservation{
		Address: reserved.Text,
		Index:   reserved.Place.Index,
		URI:     paymentURI(reserved.Text, request.Amount, request.Label),
	}, nil
}

// paymentURI leaves out an amount of zero and an empty label.
func paymentURI(address string, amount int64, text string) string {
	query := make(url.Values)
	if amount > 0 {
		query.Set("amount", strings.TrimSuffix(strings.TrimRight(units.BTC(amount), "0"), "."))
	}
	if text != "" {
		query.Set("label", text)
	}
	// In BIP21 a plus sign is not a space.
	uri := url.URL{Scheme: "bitcoin", Opaque: address, RawQuery: strings.ReplaceAll(query.Encode(), "+", "%20")}
	return uri.String()
}

// Addresses lists those of the named wallet, or of all: single addresses, receiving
// addresses up to the next unused one, and change addresses that were paid.
func (n *Node) Addresses(name string) ([]Address, error) {
	addresses, _, err := n.AddressPage(name, 0, -1)
	return addresses, err
}
