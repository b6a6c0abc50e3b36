package api

import (
	"cmp"

	"github.com/skip2/go-qrcode"

	"github.com/spvnode/spvnode"
	"github.com/spvnode/spvnode/wallet"
)

type addressBackend interface {
	NextAddress(name string) (string, error)
	NewAddress(request spvnode.AddressRequest) (spvnode.Reservation, error)
	Addresses(name string) ([]spvnode.Address, error)
	AddressPage(name string, skip, limit int) (page []spvnode.Address, total int, err error)
}

var addressOperations = []anyOperation{getNextAddress, getAddressQR, reserveAddress, listAddresses}

// receiverQuery names the wallet that is to give an address.
type receiverQuery struct {
	Wallet string `query:"wallet" doc:"the wallet's name; without it, the only wallet or else the default one"`
}

type nextAddress struct {
	Address string `json:"address"`
}

var getNextAddress = operation[receiverQuery, none, nextAddress]{
	name:    "getNextAddress",
	method:  get,
	path:    "/v1/address",
	summary: "Get the next unused address, which stays the same until it is paid or reserved",
	scope:   scopeRead,
	serve: func(r *request, q receiverQuery, _ none) (nextAddress, error) {
		address, err := r.node.NextAddress(q.Wallet)
		return nextAddress{Address: address}, err
	},
}

// NextAddress is [spvnode.Node.NextAddress].
func (c *Client) NextAddress(name string) (string, error) {
	next, err := getNextAddress.get(c, receiverQuery{Wallet: name})
	return next.Address, err
}

type qrQuery struct {
	receiverQuery
	URI *string `query:"uri" doc:"a bitcoin: URI to draw in place of the next address"`
}

var getAddressQR = operation[qrQuery, none, raw]{
	name:        "getAddressQR",
	method:      get,
	path:        "/v1/address/qr",
	summary:     "Draw a QR code of a URI, or of the next address, which the header X-Address then names",
	scope:       scopeRead,
	contentType: "image/png",
	serve: func(r *request, q qrQuery, _ none) (raw, error) {
		if q.URI != nil {
			if _, _, err := wallet.ParseItem(*q.URI, r.server.params); err != nil {
				return nil, failf(kindInvalid, "uri: %v", err)
			}
			return drawQR(*q.URI)
		}
		address, err := r.node.NextAddress(q.Wallet)
		if err != nil {
			return nil, err
		}
		// Asked for apart, the address and its picture could differ.
		r.w.Header().Set("X-Address", address)
		return drawQR("bitcoin:" + address)
	},
}

func drawQR(uri string) (raw, error) {
	const pixelsPerModule = 8
	image, err := qrcode.Encode(uri, qrcode.Medium, -pixelsPerModule)
	if err != nil {
		return nil, failf(kindInvalid, "the URI is too long for a QR code")
	}
	return rawBytes(image), nil
}

var reserveAddress = operation[receiverQuery, spvnode.AddressRequest, spvnode.Reservation]{
	name:         "reserveAddress",
	method:       post,
	path:         "/v1/addresses",
	summary:      "Reserve an address, which is never given again",
	scope:        scopeOrders,
	optionalBody: true,
	serve: func(r *request, q receiverQuery, body spvnode.AddressRequest) (spvnode.Reservation, error) {
		if q.Wallet != "" && body.Wallet != "" && q.Wallet != body.Wallet {
			return spvnode.Reservation{}, failf(kindInvalid, "the query and the body name different wallets")
		}
		body.Wallet = cmp.Or(body.Wallet, q.Wallet)
		return r.node.NewAddress(body)
	},
}

// NewAddress is [spvnode.Node.NewAddress].
func (c *Client) NewAddress(request spvnode.AddressRequest) (spvnode.Reservation, error) {
	return reserveAddress.post(c, request)
}

var listAddresses = operation[walletPageQuery, none, page[spvnode.Address]]{
	name:    "listAddresses",
	method:  get,
	path:    "/v1/addresses",
	summary: "List addresses, with what each has received",
	scope:   scopeRead,
	queue:   queueLists,
	serve: func(r *request, q walletPageQuery, _ none) (page[spvnode.Address], error) {
		return pageFrom(r.node.AddressPage(q.Wallet, q.Skip, q.limit()))
	},
}

// Addresses is [spvnode.Node.Addresses].
func (c *Client) Addresses(name string) ([]spvnode.Address, error) {
	addresses, _, err := c.AddressPage(name, 0, -1)
	return addresses, err
}

// AddressPage is [spvnode.Node.AddressPage].
func (c *Client) AddressPage(name string, skip, limit int) (page []spvnode.Address, total int, err error) {
	addresses, err := listAddresses.get(c, walletPageQueryOf(name, skip, limit))
	return addresses.entries, addresses.total, err
}
